package feature

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// subnormalIn multiplies the subnormal a = 2^(emin−1) by a power of two that makes the product a normal number, and
// then does the same with a and b exchanged. d is that product if the operand counts, and zero if it is flushed.
var subnormalIn = row{
	name: "subnormal_in", title: "Subnormal inputs",
	direct: true,
	vectors: func(l *vectors.List, _ twin.Order) {
		pair := func(small, other mma.Format) (subnormal, large []uint64) {
			x, _ := vectors.Number(small, 1, small.MinExponent()-1)
			y, _ := vectors.Number(other, 1, min(1-small.MinExponent(), other.MaxExponent()))
			return []uint64{x}, []uint64{y}
		}
		l.Vectors = make([]mma.Vector, 2)
		l.Vectors[0].A, l.Vectors[0].B = pair(l.Op.In, l.Op.B())
		l.Vectors[1].B, l.Vectors[1].A = pair(l.Op.B(), l.Op.In)
	},
	recorded: (*reader).recordedSubnormalIn,
	directed: func(op mma.Op, d *direct.Readings) Reading {
		if !d.Subnormals.Uniform || noSubnormalInputs(op) {
			return Reading{}
		}
		return exact(d.Subnormals.Count, d.Subnormals.Evidence)
	},
	hidden: func(*reader, Reading, bool) bool { return true }, // the directed test tries every position
	read: func(s *reader) Reading {
		out := s.Op.Out
		a, b, name := s.own[0], s.own[1], "a"
		if s.Op.In.Precision() == 1 {
			a, name = b, "b"
		} else if s.Op.B().Precision() == 1 {
			b = a
		}
		product := func(o vectors.Observation) float64 { return s.Op.In.Float(o.A[0]) * s.Op.B().Float(o.B[0]) }
		switch {
		case noSubnormalInputs(s.Op):
			return notApplicable(noSubnormals)
		case out.Float(a.D) == product(a) && out.Float(b.D) == product(b):
			return exact(true, a.Shows("%s is subnormal, and d is the exact product.", name))
		case min(product(a), product(b)) < math.Ldexp(1, out.MinExponent()):
			return unknown("the product of a subnormal operand is below the normal range of %v, where it may be lost as a result", out)
		case a.D == b.D && out.Float(a.D) == 0:
			return exact(false, a.Shows("%s is subnormal, and d is zero although the product is a normal number.", name))
		default:
			return unknown("a subnormal a gave %s and a subnormal b gave %s", out.Hex(a.D), out.Hex(b.D))
		}
	},
}

const noSubnormals = "a format with one bit of precision has no subnormal numbers"

func noSubnormalInputs(op mma.Op) bool { return max(op.In.Precision(), op.B().Precision()) == 1 }

func (s *reader) recordedSubnormalIn() Reading {
	if noSubnormalInputs(s.Op) {
		return notApplicable(noSubnormals)
	}
	counts := ruled(s, func(r shape.Stages) bool { return r.Inputs == "" })
	if len(counts) > 1 {
		return unknown(notRecorded)
	}
	rule, name := twin.Subnormals(""), "subnormal operands counted"
	if counts[0] {
		rule, name = twin.SubnormalsZero, "subnormal operands flushed"
	}
	return exact(counts[0], s.against(s.rival(func(r shape.Stages) { r.Inputs = rule }, "%s", name))...)
}
