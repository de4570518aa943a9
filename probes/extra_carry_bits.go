package probes

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/direct"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// extraCarryBits drives the sum of the widest block as high as the formats allow (see [direct.Plan.Carries]). An adder
// that wraps or saturates shows its exact width. Otherwise the verdict is the paper's bound, ⌊log2(N_FMA × r)⌋ for
// products r = 2 − 2^(1−p_in), once the unit has kept that many.
var extraCarryBits = feature{
	name: ExtraCarryBits,
	vectors: func(l *cases.List, order twin.Order) {
		p := direct.NewPlan(l.Op, order)
		p.Carries()
		l.Vectors = p.Vectors()
	},
	read: func(s *session) Feature {
		immediate := described(s, func(d shape.Description) bool { return d.Immediate })
		if len(immediate) > 1 {
			return unknown("they depend on the size of a block, which is unknown")
		}
		p := direct.NewPlan(s.op, s.order)
		read := p.Carries()
		p.Answer(s.asked[ExtraCarryBits])
		carries := read()
		if immediate[0] && carries.Wrap == "" {
			f := immediateNormalisation.read(s)
			return exact(0, f.Evidence...).because("each sum of two terms is normalised at once, which needs none by the paper's definition")
		}
		return s.carryVerdict(carries, slices.Min(described(s, func(d shape.Description) int { return d.Size })))
	},
}

func (s *session) carryVerdict(c direct.Carries, blockSize int) Feature {
	switch bound := carryBits(s.op.In, blockSize); {
	case c.Wrap != "":
		return exact(c.Bits, s.shown(c.Evidence...)...).because(wrapText(c))
	case c.Bits < 0:
		return unknown("no sum of one block's largest terms came back whole")
	case c.Bits > bound:
		return atLeast(bound, fmt.Sprintf("that is the paper's bound for this block; with c, sums kept %d", c.Bits), s.shown(c.Evidence...)...)
	default:
		return atLeast(c.Bits, "more could show only in a larger block", s.shown(c.Evidence...)...)
	}
}

func wrapText(c direct.Carries) string {
	verb := "wraps"
	if c.Wrap == twin.WrapSaturate {
		verb = "saturates"
	}
	return fmt.Sprintf("the adder %s at %d times the largest exponent, so it has %d carry bits", verb, 2<<c.Bits, c.Bits)
}

// carryBits is the paper's bound for a block of n products.
func carryBits(in mma.Format, n int) int {
	// A precision beyond 20 bits changes nothing here, and could round the product up to a power of two.
	return math.Ilogb(float64(n) * (2 - math.Ldexp(1, 1-min(in.Precision(), 20))))
}
