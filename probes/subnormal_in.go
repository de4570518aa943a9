package probes

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// subnormalIn multiplies the subnormal a = 2^(emin−1) by a power of two that makes the product a normal number, and
// then does the same with a and b exchanged. d is that product if the operand counts, and zero if it is flushed.
var subnormalIn = feature{
	name:   SubnormalIn,
	direct: true,
	vectors: func(l *cases.List, _ twin.Order) {
		pair := func(small, other mma.Format) (subnormal, large []uint64) {
			x, _ := cases.Number(small, 1, small.MinExponent()-1)
			y, _ := cases.Number(other, 1, min(1-small.MinExponent(), other.MaxExponent()))
			return []uint64{x}, []uint64{y}
		}
		l.Vectors = make([]mma.Vector, 2)
		l.Vectors[0].A, l.Vectors[0].B = pair(l.Op.In, l.Op.B())
		l.Vectors[1].B, l.Vectors[1].A = pair(l.Op.B(), l.Op.In)
	},
	read: func(s *session) Feature {
		out := s.op.Out
		a, b := s.asked[SubnormalIn][0], s.asked[SubnormalIn][1]
		counts := func(o fit.Observation) bool { return out.Float(o.D) == s.op.In.Float(o.A[0])*s.op.B().Float(o.B[0]) }
		switch {
		case counts(a) && counts(b):
			return exact(true, s.evidence(a, "a is subnormal, and d is the exact product."))
		case a.D == b.D && out.Float(a.D) == 0:
			return exact(false, s.evidence(a, "a is subnormal, and d is zero although the product is a normal number."))
		default:
			return unknown("a subnormal a gave %s and a subnormal b gave %s", out.Hex(a.D), out.Hex(b.D))
		}
	},
}
