package vectors

import (
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// A product that is far smaller than c can lie beside a tie by much less than its own precision: its significand
// must then be an odd multiple of 2^n, plus or minus 1. Only such a product tells two roundings in a row from one, and
// chance does not find it, so it is solved for.

// factors are two significands whose product is an odd multiple of 2^n, plus or minus 1.
type factors struct {
	a, b int64
	n    int
}

var solved sync.Map // from two precisions to their factors

// nearMultiples returns the smallest such product that is found for each n and each sign.
//
// For any odd a, b = ±1/a modulo 2^m makes a product that is ±1 modulo 2^m. That reaches about a dozen bits beyond the
// precision of b. Further still are the algebraic factors of 2^n ± 1, which are tried as a too.
func nearMultiples(op mma.Op) []factors {
	pa, pb := op.In.Precision(), op.B().Precision()
	if known, ok := solved.Load([2]int{pa, pb}); ok {
		list, _ := known.([]factors)
		return list
	}
	var candidates []uint64
	for a := uint64(1); a < 1<<min(pa, 12); a += 2 {
		candidates = append(candidates, a)
	}
	for i := 2; i <= pa; i++ {
		x, root := uint64(1)<<i, uint64(1)<<((i+1)/2)
		candidates = append(candidates, x-1, x+1, x-root+1, x+root+1)
	}
	best := make([]factors, 2*(pa+pb+1))
	size := func(f factors) float64 { return float64(f.a) * float64(f.b) }
	for _, a := range candidates {
		inverse := a // right in three bits, and each step of Newton's doubles that
		for range 5 {
			inverse *= 2 - a*inverse
		}
		for m := 1; m <= pb && a>>pa == 0; m++ {
			for side, rest := range [...]uint64{1, math.MaxUint64} {
				b := inverse * rest & (1<<m - 1)
				hi, lo := bits.Mul64(a, b)
				n := bits.TrailingZeros64(lo - rest)
				if n == 64 {
					n += bits.TrailingZeros64(hi + uint64(side)) // adding 1 carried
				}
				if f, at := (factors{int64(a), int64(b), n}), 2*n+side; at < len(best) && (best[at].a == 0 || size(f) < size(best[at])) {
					best[at] = f
				}
			}
		}
	}
	best = slices.DeleteFunc(best, func(f factors) bool { return f.n < 2 })
	solved.Store([2]int{pa, pb}, best)
	return best
}

// landings is the number of ways in which [Random.solvedTie] puts a product beside a tie or a result.
// The first few start from a power of two, which a product can be too.
const landings, onPowersOfTwo = 12, 4

// solvedTie adds a product to a larger term, so that the sum lies just beside a tie or just beside a result.
func (g *Random) solvedTie(v *mma.Vector, f factors, landing, large, small int) {
	p := g.out.Precision()
	one := int64(1) << (p - 1)
	// The large term in units of its last place, the product's sign, and where its 2^n goes below that place.
	l := [landings]struct {
		m, sign int64
		below   int
	}{
		{one, 1, 1}, {one, -1, 2}, {one, 1, 0}, {one, -1, 1}, {one + 1, 1, 1}, {one + 1, -1, 1}, {one + 2, -1, 1}, {2*one - 1, 1, 0},
		{1, 1, 1}, {2, 1, 1}, {1, -1, 1}, {2, -1, 1}, // among subnormal results
	}[landing]
	terms := Negated(g.sign(), At(large, l.m, 0), Term{At: small, M: l.sign * f.a, N: f.b, E: -l.below - f.n, Tiny: l.m < one})
	if l.m >= one {
		g.place(v, []Term{terms[0].Times(1 - p), terms[1].Times(1 - p)})
		return
	}
	for _, t := range terms {
		put(g.op, v, t, Smallest(g.op.Out))
	}
}

// Times multiplies a term by 2^e.
func (t Term) Times(e int) Term {
	t.E += e
	return t
}
