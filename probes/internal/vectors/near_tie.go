package vectors

import (
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Aim points sharp vectors at what is known of a unit. What is left zero is drawn at random.
type Aim struct {
	// Places holds terms that meet in one block.
	Places []int
	// Kept and Aligned are the widths, in bits, of a result and of an aligned term.
	Kept, Aligned int
}

// NearTie returns a vector of two to four terms that lies on or beside a tie, or at the edge of what is kept.
func (g *Random) NearTie(aim Aim) mma.Vector {
	v := g.blank()
	g.nearTie(&v, aim)
	return Trimmed(v)
}

// nearTie starts from a term near 1, perhaps with another that cancels it or carries, and adds single bits around
// the last one of the result and the last one of the aligner.
func (g *Random) nearTie(v *mma.Vector, aim Aim) {
	kept, aligned := aim.Kept, aim.Aligned
	if kept == 0 {
		if kept = g.out.Precision(); g.oneIn(3) {
			kept = g.between(8, twin.BaseBits(g.op.Out))
		}
	}
	if aligned == 0 {
		aligned = twin.BaseBits(g.op.Out) + g.between(-14, 12)
	}
	end := g.below(8)
	depth := 0 // of the leading bit below the normal range
	if end < 2 && !g.oneIn(3) {
		depth = g.below(kept + 2)
		kept, aligned = kept-depth, aligned-g.below(depth+1)
	}

	terms := g.places(aim.Places)
	large := g.large(terms)
	for range g.between(1, 4) {
		gap := g.below(g.reach)
		switch g.below(8) {
		case 0, 1:
			gap = kept
		case 2:
			gap = kept + g.between(-2, 1)
		case 3, 4, 5, 6:
			gap = aligned + g.between(-2, 2)
		}
		i := g.below(len(terms))
		if large < len(terms) && !g.oneIn(4) {
			i = g.between(large, len(terms)-1)
		}
		g.addBit(&terms[i], -gap)
	}

	if end < 2 && !g.oneIn(4) || g.oneIn(8) {
		for i := range terms {
			terms[i].Tiny = true
		}
	}
	formed, safe := scales(g.op, terms)
	scale := max(min(g.between(-4, 4), safe.hi), safe.lo)
	switch {
	case end < 2:
		scale = g.out.emin - depth
	case end == 2:
		scale = g.out.emax + g.between(-1, 1)
	}
	scale = formed.clamp(scale)
	for _, t := range terms {
		put(g.op, v, t, scale) // a term that the formats cannot hold stays zero
	}
}

// places draws two to four zero terms at different places, from the given ones if there are any.
func (g *Random) places(among []int) []Term {
	terms, k := g.terms[:0], g.op.K
	first, near := g.below(k), g.oneIn(2)
	for n, tries := g.between(2, 4), 0; len(terms) < n && tries < 12; tries++ {
		var place int
		switch {
		case len(among) > 0 && g.oneIn(4):
			place = among[0]
		case len(among) > 0:
			place = among[g.below(len(among))]
		case g.oneIn(3):
			place = C
		case near:
			place = (first&^1 + g.below(4)) % k
		default:
			place = g.below(k)
		}
		if !slices.ContainsFunc(terms, func(t Term) bool { return t.At == place }) {
			terms = append(terms, At(place, 0, 0))
		}
	}
	g.terms = terms
	return terms
}

// large sets the leading terms, and returns how many it set.
func (g *Random) large(terms []Term) int {
	first := &terms[0]
	first.M = int64(g.next()&2) - 1
	switch g.below(8) {
	case 0: // 1.125 as 1.5 × 0.75: the exponents of its operands add up to less than its own
		first.M, first.N, first.E = 3*first.M, 3, -3
	case 1: // just below 2
		n := g.between(1, g.precision(*first))
		first.M, first.E = first.M*(1<<n-1), 1-n
	case 2:
		first.M, first.E = 3*first.M, -1
	}
	kind := g.below(6)
	if len(terms) < 2 || kind > 2 {
		return 1
	}
	terms[1].M, terms[1].N, terms[1].E = first.M, first.N, first.E
	if kind > 0 {
		terms[1].M = -first.M
	}
	return 2
}

func (g *Random) precision(t Term) int {
	if t.At == C {
		return g.out.Precision()
	}
	return max(g.a.Precision(), g.b.Precision())
}

// addBit adds ±2^e to a term, if the sum still fits its format.
func (g *Random) addBit(t *Term, e int) {
	sign := int64(g.next()&2) - 1
	low := min(t.E, e)
	switch {
	case t.M == 0:
		t.M, t.N, t.E = sign, 1, e
	case t.N == 1 && max(t.exponent(), e)-low < 62:
		m := t.M<<(t.E-low) + sign<<(e-low)
		if zeros := bits.TrailingZeros64(magnitude(m)); m != 0 && lead(m)-zeros < g.precision(*t) {
			t.M, t.E = m>>zeros, low+zeros
		}
	}
}
