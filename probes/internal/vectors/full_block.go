package vectors

import (
	"cmp"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
)

// FullBlock returns a vector whose terms fill the aim's places with one sign, so that their sum carries as far as it
// can, beside one small term. Behind a narrow aligner, only such a sum is wide enough to be rounded.
func (g *Random) FullBlock(aim Aim) mma.Vector {
	v := g.blank()
	g.fullBlock(&v, aim)
	return Trimmed(v)
}

func (g *Random) fullBlock(v *mma.Vector, aim Aim) {
	p := min(g.a.Precision(), g.b.Precision(), g.between(2, 8))
	large := At(0, (int64(g.next()&2)-1)*(1<<p-1), 1-p)
	small := g.below(len(aim.Places))
	terms, square := g.terms[:0], g.oneIn(2)
	for i, place := range aim.Places {
		t := large
		switch t.At = place; {
		case i == small:
			gap := cmp.Or(aim.Aligned, aim.Kept) - 1 - g.below(2)
			if g.oneIn(2) {
				gap = min(gap, aim.Kept-bits.Len(uint(len(aim.Places)))+g.between(-2, 2))
			}
			if t = At(place, int64(g.between(-3, 3)), -gap); place == C && gap > 0 && gap < g.out.Precision() && g.oneIn(2) {
				t.M += large.M / max(large.M, -large.M) << gap // c has room to be large too
			}
		case square && place != C:
			t.N, t.E = 1<<p-1, 2*t.E
		}
		terms = append(terms, t)
	}
	g.terms = terms
	formed, safe := scales(g.op, terms)
	scale := formed.clamp(max(min(0, safe.hi-bits.Len(uint(len(terms)))), safe.lo))
	for _, t := range terms {
		put(g.op, v, t, scale)
	}
}
