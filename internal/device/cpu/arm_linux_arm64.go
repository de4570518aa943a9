package cpu

import (
	"fmt"
	"os"
	"strings"

	syscpu "golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

func hasBF16() bool {
	const atHWCAP2, hwcap2BF16 = 26, 1 << 14
	entries, _ := unix.Auxv()
	for _, e := range entries {
		if e[0] == atHWCAP2 {
			return e[1]&hwcap2BF16 != 0
		}
	}
	return false
}

// mainID reads MIDR_EL1, which the kernel allows if it announces CPUID.
func mainID() uint64

// identify names the design by its main ID register.
func identify() (name string, emulated bool) {
	// An emulator of single programs leaves the kernel's own account of the processor in view.
	arch, _ := os.ReadFile("/proc/sys/kernel/arch")
	alias, _ := os.ReadFile("/sys/devices/system/cpu/modalias")
	emulated = len(arch) > 0 && !strings.HasPrefix(string(arch), "aarch64") || strings.HasPrefix(string(alias), "cpu:type:x86")
	if !syscpu.ARM64.HasCPUID {
		return "arm64 CPU", emulated
	}
	// Arm reserves implementer 0 for software.
	id := mainID()
	implementer, part := id>>24&0xff, id>>4&0xfff
	return fmt.Sprintf("arm64 CPU, implementer %#x, part %#x", implementer, part), emulated || implementer == 0
}
