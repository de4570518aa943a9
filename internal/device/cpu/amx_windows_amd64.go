package cpu

import (
	"errors"
	"fmt"

	"golang.org/x/sys/windows"
)

// requestAMX asks for the tile registers, for every thread of the process.
func requestAMX() error {
	enable := windows.NewLazySystemDLL("kernel32.dll").NewProc("EnableProcessOptionalXStateFeatures")
	if enable.Find() != nil {
		return errors.New("AMX needs Windows 11, Windows Server 2022 or later")
	}
	if ok, _, err := enable.Call(1 << amxTileData); uint32(ok) == 0 {
		return fmt.Errorf("the system refused the use of AMX (%w): check that its firmware and hypervisor enable it", err)
	}
	return nil
}
