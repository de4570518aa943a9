package cpu

import (
	"cmp"

	"golang.org/x/sys/unix"
)

func hasBF16() bool {
	present, _ := unix.SysctlUint32("hw.optional.arm.FEAT_BF16")
	return present != 0
}

func identify() (name string, emulated bool) {
	brand, _ := unix.Sysctl("machdep.cpu.brand_string")
	return cmp.Or(brand, "arm64 CPU"), false
}
