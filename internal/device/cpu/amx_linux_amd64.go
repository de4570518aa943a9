package cpu

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// requestAMX asks for the tile registers, for every thread of the process. Without leave, using one is fatal.
func requestAMX() error {
	const archReqXcompPerm = 0x1023
	if _, _, errno := unix.RawSyscall(unix.SYS_ARCH_PRCTL, archReqXcompPerm, amxTileData, 0); errno != 0 {
		return fmt.Errorf("the kernel refused the use of AMX (%w): it needs Linux 5.16 or later", errno)
	}
	return nil
}
