package feature

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// extraCarryBits drives the sum of the widest block as high as the formats allow (see [direct.Plan.Carries]). An adder
// that wraps or saturates shows its exact width. Otherwise the verdict is the paper's bound, ⌊log2(N_FMA × r)⌋ for
// products r = 2 − 2^(1−p_in), once the unit has kept that many.
var extraCarryBits = row{
	name: "extra_carry_bits", title: "Extra carry bits",
	vectors: func(l *vectors.List, order twin.Order) {
		direct.NewPlan(l.Op, order, func(inputs []mma.Vector) []vectors.Observation {
			l.Vectors = inputs
			return nil
		}).Carries()
	},
	ofAdder: true,
	directed: func(op mma.Op, d *direct.Readings) Reading {
		if d.Order.K() == 0 || d.Carries.Bits < 0 || shape.Describe(d.Order).Immediate && d.Carries.Wrap == "" {
			return Reading{}
		}
		return carryVerdict(op, d.Carries, shape.Describe(d.Order).Size)
	},
	recorded: func(*reader) Reading { return unknown(notRecorded) },
	hidden: func(s *reader, _ Reading, _ bool) bool {
		return s.Directed.Order.K() != 0 && s.Directed.Carries.Wrap != ""
	},
	read: func(s *reader) Reading {
		immediate := described(s, func(d shape.Description) bool { return d.Immediate })
		if len(immediate) > 1 {
			return unknown("they depend on the size of a block, which is unknown")
		}
		carries := direct.NewPlan(s.Op, s.Order, func([]mma.Vector) []vectors.Observation { return s.own }).Carries()
		// Only an adder that the twin has is stated: a narrow aligner or a rounded product can imitate one.
		stages := shape.StagesOf(s.Twin).Rules.Stages()
		wraps := slices.ContainsFunc(stages[:], func(x *twin.Stage) bool { return x.Wrap != "" })
		if carries.Wrap != "" && !wraps {
			carries.Wrap, carries.Evidence = "", carries.Evidence[:1]
		}
		if immediate[0] && carries.Wrap == "" {
			f := s.readOther(&immediateNormalisation)
			return exact(0, f.Evidence...).because("each sum of two terms is normalised at once, which needs none by the paper's definition")
		}
		return carryVerdict(s.Op, carries, slices.Min(described(s, func(d shape.Description) int { return d.Size })))
	},
}

func carryVerdict(op mma.Op, c direct.Carries, blockSize int) Reading {
	switch bound := carryBits(op.In, blockSize); {
	case c.Wrap != "":
		return exact(c.Bits, c.Evidence...).because(c.Text())
	case c.Bits < 0:
		return unknown("no sum of one block's largest terms came back whole")
	case c.Bits > bound:
		return atLeast(bound, fmt.Sprintf("that is the paper's bound for this block; with c, sums kept %d", c.Bits), c.Evidence...)
	default:
		return atLeast(c.Bits, "more could show only in a larger block", c.Evidence...)
	}
}

// carryBits is the paper's bound for a block of n products.
func carryBits(in mma.Format, n int) int {
	// A precision beyond 20 bits changes nothing here, and could round the product up to a power of two.
	return math.Ilogb(float64(n) * (2 - math.Ldexp(1, 1-min(in.Precision(), 20))))
}
