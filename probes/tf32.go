package probes

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
)

// tf32Vectors multiplies 1 by a 1 that has the 13 spare bits of its container set, as a and then as b. No other
// vector sets those bits.
func (s *session) tf32Vectors() []mma.Vector {
	if s.op.In != mma.TF32 || s.op.InB != 0 {
		return nil
	}
	one := []uint64{uint64(math.Float32bits(1))}
	spare := []uint64{one[0] | 0x1fff}
	return []mma.Vector{{A: spare, B: one}, {A: one, B: spare}}
}

func (s *session) tf32Note() string {
	switch {
	case len(s.tf32) == 0:
		return ""
	case s.op.Out.Float(s.tf32[0].D) == 1 && s.tf32[1].D == s.tf32[0].D:
		return "the low 13 bits of a tf32 operand are ignored, not rounded"
	default:
		return "the low 13 bits of a tf32 operand are not ignored, so the twin holds only where they are zero"
	}
}
