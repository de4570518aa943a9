package feature

import "github.com/tcprobe/tcprobe/probes/internal/infer"

// TF32Note says what the unit does with the spare bits of a tf32 container.
func TF32Note(s *infer.Findings) string {
	switch {
	case len(s.SpareBits) == 0:
		return ""
	case s.Op.Out.Float(s.SpareBits[0].D) == 1 && s.SpareBits[1].D == s.SpareBits[0].D:
		return "the low 13 bits of a tf32 operand are ignored, not rounded"
	default:
		return "the low 13 bits of a tf32 operand are not ignored, so the twin holds only where they are zero"
	}
}
