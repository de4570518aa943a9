package direct

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Rounding is how a sum or an aligned term is rounded. Bits is 0 if the vectors do not show it.
type Rounding struct {
	Bits int
	Rule mma.Rounding // 0 if only the width shows
	// AtLeast is set if Bits is a lower bound, and Lossless if that is only the furthest that was tried.
	AtLeast, Lossless bool
	// Doubt is what was seen of a sum that no rule explains.
	Doubt    string
	Evidence []vectors.Shown
}

// rounded rounds m to a multiple of 2^drop, and returns that multiple.
func rounded(m int64, drop int, rule mma.Rounding) int64 {
	if drop <= 0 {
		return m
	}
	drop = min(drop, 62)
	size := max(m, -m)
	kept, rest, half := size>>drop, size&(1<<drop-1), int64(1)<<(drop-1)
	if map[mma.Rounding]bool{
		mma.NearestEven: rest > half || rest == half && kept&1 == 1, mma.NearestAway: rest >= half,
		mma.Up: rest != 0 && m > 0, mma.Down: rest != 0 && m < 0, mma.ToOdd: rest != 0 && kept&1 == 0,
	}[rule] {
		kept++
	}
	if m < 0 {
		kept = -kept
	}
	return kept << drop
}

// sum is a vector whose terms add up to m × 2^e.
type sum struct {
	*answer
	m int64
	e int
}

// ones lists 1 + low × 2^−gap at the first place, or at the first and the third if a product cannot hold it, and other
// at the second.
func (p *Plan) ones(places []int, sign, low int64, gap int, other int64) []vectors.Term {
	terms := []vectors.Term{vectors.At(places[0], 1<<gap+low, -gap), vectors.At(places[1], other, 0)}
	if places[0] != vectors.C && len(places) > 2 {
		terms = append(terms, vectors.At(places[2], low, -gap))
		terms[0] = vectors.At(places[0], 1, 0)
	}
	return vectors.Negated(sign, terms...)
}

// sums finds the one width and rule that round hundreds of random sums of terms at some places.
//
// Every term lies between 1 and 2, or within the output's precision of that, so only carries push bits out, and a
// control shows that the aligner loses none. One carry makes only ties. So a rule that is not to nearest must also
// predict sums that are none, or it could be one to nearest with other ties.
func (p *Plan) sums(places []int) (r Rounding) {
	precision := p.op.Out.Precision()
	if precision < 3 { // too few bits for sums that tell the rules apart
		return r
	}
	control := p.scaled(p.ones(places, 1, 1, precision-1, -1)...)
	const unit = 3 // bits below the output's last
	totals := map[*answer]int64{}
	kind := func(large, below int) []*answer {
		return p.draw(func() *answer {
			sign, gap := p.sign(), precision-1
			if below == 0 && p.random.IntN(3) == 0 {
				gap = p.between(max(fit.MinResultBits(p.op.Out)-2, 1), gap)
			}
			low := p.odd(p.between(1, min(2, gap)))
			if places[0] == vectors.C && gap > 1 {
				low = p.odd(p.between(1, gap-1))
			}
			terms := p.ones(places, sign, low, gap, 1)
			if len(terms)+large-2 > len(places) {
				return nil
			}
			if terms[1] = p.short(places[1], sign, 0); below > 0 {
				terms[1] = vectors.At(places[1], sign*p.odd(p.between(1, 2)), 1-precision-below)
			}
			for len(terms) < len(places) && len(terms) < large+len(p.ones(places, 1, 1, 1, 1))-2 {
				terms = append(terms, p.short(places[len(terms)], sign, 0))
			}
			if slices.Equal(places, p.places) {
				terms = p.shuffled(terms...)
			}
			a := p.scaledNear(p.between(-6, 6), terms)
			for _, t := range terms {
				totals[a] += t.M << (t.E + precision - 1 + unit)
			}
			return a
		})
	}
	ties := kind(2, 0)
	if !control.is(1, 1-precision) || ties == nil {
		return r
	}
	gives := func(width int, rule mma.Rounding) func(*answer) bool {
		return func(a *answer) bool { return a.is(toBits(totals[a], width, rule), 1-precision-unit) }
	}
	found, most := 0, 0
	for width := min(fit.MinResultBits(p.op.Out), precision); width <= precision; width++ {
		for _, rule := range mma.Roundings() {
			n := len(ties) - len(slices.DeleteFunc(slices.Clone(ties), gives(width, rule)))
			if most = max(most, n); n == len(ties) {
				r, found = Rounding{Bits: width, Rule: rule}, found+1
			}
		}
	}
	for _, a := range ties {
		if n := bitLength(totals[a]) - cmp.Or(r.Bits, precision); n > 0 && bits.TrailingZeros64(uint64(totals[a])) == n-1 && len(r.Evidence) < 4 {
			r.Evidence = append(r.Evidence, a.shows("The exact sum lies halfway between two results."))
		}
	}
	nearest, predicts := r.Rule == mma.NearestEven || r.Rule == mma.NearestAway, gives(r.Bits, r.Rule)
	switch {
	case found == 0:
		return Rounding{Doubt: fmt.Sprintf("no rule gives more than %d of %d sums of two terms", most, len(ties)), Evidence: r.Evidence}
	case found > 1 || len(r.Evidence) == 0:
		return Rounding{}
	case !nearest && !every(kind(3, 0), predicts) && !every(kind(2, 2), predicts):
		return Rounding{Doubt: fmt.Sprintf("ties go as with %v, but other sums do not", r.Rule), Evidence: r.Evidence}
	}
	return r
}

// wideSums returns a vector on which the sum of the widest block reaches a later one with more bits than the output
// has, if all of its kind do: (1 + u) + 1, and then −2.
func (p *Plan) wideSums() []vectors.Shown {
	later, precision := p.lastProducts()[0], p.op.Out.Precision()
	if blocks := p.order.Blocks(); slices.Contains(p.places, later) && blocks[len(blocks)-1].C {
		later = vectors.C
	}
	var first *answer
	if slices.Contains(p.places, later) || !p.predicts(func() *answer {
		sign, low := p.sign(), p.odd(p.between(1, min(2, p.op.In.Precision())))
		terms := append(p.ones(p.places, sign, low, precision-1, 1), vectors.At(later, -2*sign, 0))
		rest := math.Ldexp(float64(sign*low), 1-precision)
		if first != nil && p.sign() < 0 { // 1.5 and then −1, so that taking the terms by their size does not help
			terms[1], terms[len(terms)-1].M, rest = vectors.At(terms[1].At, 3*sign, -1), -sign, rest+1.5*float64(sign)
		}
		a := p.anywhere(terms...)
		first = cmp.Or(first, a)
		return a.gives(rest)
	}) {
		return nil
	}
	return []vectors.Shown{first.shows("A later block cancels all but the last bits of a sum that is too wide for %v, and d is those bits.", p.op.Out)}
}

// lastProducts lists the products of the last block that has any.
func (p *Plan) lastProducts() (places []int) {
	for _, b := range p.order.Blocks() {
		if len(b.Products) > 0 {
			places = b.Products
		}
	}
	return places
}

// roundsOnce reports whether blocks full of terms give their exact sums, rounded once. Every bit lies within the output's
// precision of the largest term, so no aligner loses one. Triples cannot show that: a unit that sorts its terms, and
// rounds after each, passes for one block on those.
//
// An aligner that keeps more than the result must also let a tiny term break a tie, which a compensated sum does not.
func (p *Plan) roundsOnce(r, aligner Rounding) bool {
	precision := p.op.Out.Precision()
	lowest, highest := vectors.Exponents(p.op)
	all := p.draw(func() *answer {
		var terms []vectors.Term
		var total int64
		for _, place := range p.places {
			deepest := precision - 2
			if place != vectors.C {
				deepest = min(deepest, highest-lowest-1)
			}
			t := p.short(place, p.sign(), -p.between(0, deepest)*min(p.random.IntN(4), 1))
			if place == vectors.C {
				t = vectors.At(place, p.sign()*p.odd(precision), 1-precision)
			}
			terms, total = append(terms, t), total+t.M<<(t.E+precision-1)
		}
		if bitLength(total) > precision+1 { // an adder may run out of carries
			return nil
		}
		return p.anywhere(terms...).gives(math.Ldexp(float64(toBits(total, r.Bits, r.Rule)), 1-precision))
	})
	ties := p.draw(func() *answer {
		if len(p.places) < 3 || aligner.Bits < precision+3 {
			return nil
		}
		sign, tiny := p.sign(), p.sign()
		want := toBits(sign*(4<<precision+4)+tiny, r.Bits, r.Rule) // any term below a quarter of the last place rounds alike
		return p.anywhere(vectors.At(p.places[0], sign, 0), vectors.At(p.places[1], sign, -precision),
			vectors.At(p.places[2], tiny, -p.between(precision+2, min(aligner.Bits-1, precision+highest-lowest)))).gives(math.Ldexp(float64(want), -precision-2))
	})
	mostly := func(all []*answer) bool {
		const rare = 50 // a rare fault is no second rounding
		return rare*len(slices.DeleteFunc(slices.Clone(all), func(a *answer) bool { return a.value() == a.want })) <= len(all)
	}
	return mostly(all) && mostly(ties)
}
