package vectors

import (
	"cmp"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
)

// fullBlock draws terms that fill the aim's places with one sign, so that their sum carries as far as it can, beside
// one small term. Behind a narrow aligner, only such a sum is wide enough to be rounded.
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

// largestSums fills every place with the largest product of one exponent, with signs that cancel within pairs, groups,
// halves or not at all, and then puts one small product among them. Each partial sum is then as wide as it can be.
func (g *Random) largestSums(v *mma.Vector) {
	k := g.op.K
	ofA, ofB := g.a.emax, g.b.emax
	if top := min(ofA+ofB, g.out.emax-g.below(bits.Len(uint(k))+4)); g.oneIn(2) && top < ofA+ofB {
		ofA, ofB = top>>1, top-top>>1
	} else if top < ofA+ofB || g.oneIn(3) {
		ofA, ofB = min(g.below(4), ofA), min(g.below(4), ofB)
	}
	ones := ^uint64(0) >> 1 &^ (1<<g.below(int(g.a.fraction)+1) - 1)
	if g.oneIn(2) {
		ones = ^uint64(0) >> 1
	}
	// The places whose bit is set are negative, and each has a partner that is not.
	bit, flip := 1<<g.below(bits.Len(uint(k))), g.next()&(1<<63)
	for i := range k {
		v.A[i], v.B[i] = g.a.number(ones|flip, ofA), g.b.number(ones, ofB)
		if i&bit != 0 {
			v.A[i] = g.a.Negate(v.A[i])
		}
	}
	small := g.below(k)
	if partner := small ^ bit; partner < k {
		v.A[partner], v.B[partner] = 0, 0
	}
	v.A[small], v.B[small] = 0, 0
	e := max(ofA+ofB-g.between(1, g.reach), Smallest(g.op.In)+Smallest(g.op.B()))
	put(g.op, v, Term{At: small, M: g.sign(), N: 1, E: e, Tiny: true}, 0)
	if g.oneIn(3) {
		v.C = g.out.number(g.next(), ofA+ofB-g.below(g.reach))
	}
}

// highestCarry fills some places with the largest product of one exponent, and puts a bit so many places below that:
// in place of one of them, or in an earlier block with one more large product.
func (g *Random) highestCarry(v *mma.Vector, places []int, gap int, earlier bool) {
	pa, pb, sign := min(g.a.Precision(), 24), min(g.b.Precision(), 24), g.sign()
	var terms []Term
	for _, place := range places {
		terms = append(terms, Term{At: place, M: sign * (1<<pa - 1), N: 1<<pb - 1, E: 2 - pa - pb})
	}
	small := Term{At: places[0], M: sign, N: 1, E: -gap, Tiny: true}
	if earlier && places[0] >= 2 {
		small.At = 0
		terms = append(terms, At(1, sign, 0), small)
	} else {
		terms[0] = small
	}
	g.place(v, terms)
}
