package vulkan

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// preserved lists the widths, in bits, in which shaders ask a device to keep subnormal numbers. A driver that is not
// asked may flush them though the unit can keep them, as Mesa does on Intel's cards.
func preserved(p driver.Properties) (widths []uint32) {
	// Some drivers take only one rule for several widths.
	together := [][]uint32{{16, 32, 64}}
	switch p.DenormIndependence {
	case driver.IndependentAll:
		together = [][]uint32{{16}, {32}}
	case driver.Independent32:
		together = [][]uint32{{16, 64}, {32}}
	}
	for _, group := range together {
		if !slices.ContainsFunc(group, func(width uint32) bool { return !slices.Contains(p.DenormPreserve, width) }) {
			widths = append(widths, group...)
		}
	}
	slices.Sort(widths)
	return widths
}

// floatControls names what is asked, as SPIR-V does.
func floatControls(widths []uint32) string {
	if widths == nil {
		return ""
	}
	return "DenormPreserve " + strings.ReplaceAll(strings.Trim(fmt.Sprint(widths), "[]"), " ", ", ")
}

// preserving returns a module that declares DenormPreserve for those widths. One built for each choice would multiply
// the embedded modules by five.
func preserving(spirv []byte, widths []uint32) []byte {
	const (
		header                                      = 5 * 4
		opEntryPoint, opExecutionMode, opCapability = 15, 16, 17
		mode, capability                            = 4459, 4464
	)
	if widths == nil {
		return spirv
	}
	word := binary.LittleEndian.Uint32
	instruction := func(to []byte, opcode uint32, operands ...uint32) []byte {
		to, _ = binary.Append(to, binary.LittleEndian, append([]uint32{uint32(len(operands)+1)<<16 | opcode}, operands...))
		return to
	}
	out := instruction(slices.Clone(spirv[:header]), opCapability, capability)
	for rest := spirv[header:]; len(rest) > 0; {
		next := rest[:word(rest)>>16*4]
		if out, rest = append(out, next...), rest[len(next):]; word(next)&0xffff == opEntryPoint {
			for _, width := range widths {
				out = instruction(out, opExecutionMode, word(next[8:]), mode, width)
			}
		}
	}
	return out
}
