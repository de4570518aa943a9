package direct

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// roundedProducts multiplies 1 + 2^−i by 1 + 2^−j for ever larger i + j, and takes all but the last bit away in the
// same block. A control gives that bit as part of another term.
func (p *Plan) roundedProducts() func() []Cause {
	type step struct {
		test, control *answer
		bits          int
	}
	var steps []step
	own := p.products[len(p.products)-1]
	others := slices.DeleteFunc(slices.Clone(p.places), func(place int) bool { return place == own })
	pa, pb := p.op.In.Precision(), p.op.B().Precision()
	for n := 2; n <= pa+pb-2; n++ {
		i := min(max(n/2, n-pb+1), pa-1)
		j := max(i, n-i)
		most := int64(1)<<j + 1<<(j-i) + 1<<(j-n+i)
		leading, cancel := vectors.At(own, most, -j), vectors.At(others[0], -most, -j)
		s := step{test: p.scaled(vectors.Term{At: own, M: 1<<i + 1, N: 1<<(n-i) + 1, E: -n}, cancel), bits: n + 1}
		if len(others) > 1 {
			s.control = p.scaled(leading, cancel, vectors.At(others[1], 1, -n))
		}
		if s.control == nil && others[0] == vectors.C && n < p.op.Out.Precision() {
			s.control = p.scaled(leading, vectors.At(vectors.C, 1-most<<(n-j), -n))
		}
		steps = append(steps, s)
	}
	return func() []Cause {
		for i, s := range steps {
			if s.test.holds(1, 1-s.bits) && !s.test.is(1, 1-s.bits) && s.control.is(1, 1-s.bits) {
				text := "a product is rounded before it is added"
				if i > 1 && steps[i-1].test.is(1, 2-s.bits) { // the first product carries, and so has one more bit
					text = fmt.Sprintf("a product is rounded to %d bits before it is added", s.bits-1)
				}
				return cause(text, s.test.shows("All of the product but its last bit cancels, and d is not that bit."),
					s.control.shows("The same bit survives when it is not part of a product."))
			}
		}
		return nil
	}
}

// flushedProducts adds ever smaller products of normal numbers to a c of twice their size. Where c itself would be
// subnormal, it is the smallest normal number.
func (p *Plan) flushedProducts() func() []Cause {
	type step struct {
		test *answer
		m    int64
		e    int
	}
	var steps []step
	out := p.op.Out
	for e := 0; e >= out.MinExponent()-2; e-- {
		c := max(e+1, out.MinExponent())
		if a := p.exactly(vectors.At(vectors.C, 1, c), vectors.At(p.products[0], 1, e)); a != nil {
			steps = append(steps, step{a, 1<<(c-e) + 1, e})
		}
	}
	// If the sum is what was flushed, a product that is tiny by itself cannot show in any block without c.
	withC := p.places[0] == vectors.C
	return func() []Cause {
		i := slices.IndexFunc(steps, func(s step) bool { return !s.test.is(s.m, s.e) })
		if i < 1 || steps[i].test.D != steps[i].test.C || !withC && steps[i].e < out.MinExponent() {
			return nil
		}
		return cause(fmt.Sprintf("a product below 2^%d becomes zero", steps[i].e+1),
			steps[i].test.shows("d is c, although the sum is a normal number."), steps[i-1].test.shows("A product of twice the size counts."))
	}
}

// overflowingProducts takes half of ever larger products away in the same block, so that the sum is in range.
func (p *Plan) overflowingProducts() func() []Cause {
	var steps []sum
	own := p.products[len(p.products)-1]
	other := p.places[0]
	if other == own {
		other = p.places[1]
	}
	for e := 2; e <= p.op.Out.MaxExponent()+1; e++ {
		if a := p.exactly(vectors.At(own, 1, e), vectors.At(other, -1, e-1)); a != nil {
			steps = append(steps, sum{a, 1, e - 1})
		}
	}
	return func() []Cause {
		i := slices.IndexFunc(steps, func(s sum) bool { return !s.is(1, s.e) })
		if i < 1 {
			return nil
		}
		text := "a product of 2^%d or more overflows"
		if x := steps[i].value(); !math.IsInf(x, 0) && !math.IsNaN(x) && x < math.Ldexp(1, steps[i].e) {
			text += ", and saturates"
		}
		return cause(fmt.Sprintf(text, steps[i].e+1),
			steps[i].shows("Half of the product cancels, and d is not the other half."), steps[i-1].shows("At half the size, it is."))
	}
}
