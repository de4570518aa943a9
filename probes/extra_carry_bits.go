package probes

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// extraCarryBits fills the widest block with r = 2 − 2^(1−p_in), the term that carries most. A twin loses no carry,
// so a unit that agrees with it has room for ⌊log2(N_FMA × r)⌋ of them. As the paper says, a block cannot show more.
var extraCarryBits = feature{
	name: ExtraCarryBits,
	vectors: func(l *cases.List, order twin.Order) {
		p := l.Op.In.Precision()
		var terms []cases.Term
		for _, place := range shape.Meetings(order)[0] {
			if place != cases.C {
				terms = append(terms, cases.At(place, 1<<p-1, 1-p))
			}
		}
		l.AddScaled(terms...)
	},
	read: func(s *session) Feature {
		immediate := described(s, func(d shape.Description) bool { return d.Immediate })
		switch {
		case len(immediate) > 1:
			return unknown("they depend on the size of a block, which is unknown")
		case immediate[0]:
			f := immediateNormalisation.read(s)
			return exact(0, f.Evidence...).because("each sum of two terms is normalised at once, which needs none by the paper's definition")
		}
		n := slices.Min(described(s, func(d shape.Description) int { return d.Size }))
		return atLeast(carryBits(s.op.In, n), "more could show only in a larger block",
			s.evidence(s.asked[ExtraCarryBits][0], "The products of one block all have their largest significand, and no carry is lost."))
	},
}

// carryBits is the paper's bound for a block of n products.
func carryBits(in mma.Format, n int) int {
	// A precision beyond 20 bits changes nothing here, and could round the product up to a power of two.
	return math.Ilogb(float64(n) * (2 - math.Ldexp(1, 1-min(in.Precision(), 20))))
}
