package cpu

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Every 64-bit Arm processor has FMADD.
func instructions() []instruction {
	return []instruction{{mode: fp32FMA, run: fma32}, {mode: fp64FMA, run: fma64}}
}

// identify names the design by its main ID register, where Linux shows it.
func identify() (name string, emulated bool) {
	text, _ := os.ReadFile("/sys/devices/system/cpu/cpu0/regs/identification/midr_el1")
	id, err := strconv.ParseUint(strings.TrimSpace(string(text)), 0, 64)
	if err != nil {
		return "arm64 CPU", false
	}
	// Arm reserves implementer 0 for software.
	implementer, part := id>>24&0xff, id>>4&0xfff
	return fmt.Sprintf("arm64 CPU, implementer %#x, part %#x", implementer, part), implementer == 0
}
