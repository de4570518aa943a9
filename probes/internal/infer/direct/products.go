package direct

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// flushedProducts adds ever smaller products of normal numbers to a c of twice their size. Where c itself would be
// subnormal, it is the smallest normal number.
func (p *Plan) flushedProducts() []Cause {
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
	p.run()
	i := slices.IndexFunc(steps, func(s step) bool { return !s.test.is(s.m, s.e) })
	if i < 1 || steps[i].test.D != steps[i].test.C || !withC && steps[i].e < out.MinExponent() {
		return nil
	}
	if edge := steps[i].e; !p.predicts(func() *answer {
		t := p.short(p.products[0], 1, edge+p.between(-1, 1))
		c := vectors.At(vectors.C, 1, max(edge+2, out.MinExponent()))
		if valueOf(t) < math.Ldexp(1, edge+1) {
			return p.exactly(p.shuffled(c, t)...).gives(valueOf(c))
		}
		return p.exactly(p.shuffled(c, t)...).gives(valueOf(c, t))
	}) {
		return nil
	}
	return cause(fmt.Sprintf("a product below 2^%d becomes zero", steps[i].e+1),
		steps[i].test.shows("d is c, although the sum is a normal number."), steps[i-1].test.shows("A product of twice the size counts."))
}

// overflowingProducts takes half of ever larger products away in the same block, so that the sum is in range.
func (p *Plan) overflowingProducts() []Cause {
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
	p.run()
	i := slices.IndexFunc(steps, func(s sum) bool { return !s.is(1, s.e) })
	if i < 1 || !every(p.draw(func() *answer {
		sign, e := p.sign(), steps[i].e
		terms := []vectors.Term{p.short(own, sign, e+1), p.short(other, -sign, e)}
		if math.Abs(valueOf(terms[0].Times(-1))+valueOf(terms[1].Times(-1))) >= math.Ldexp(1, e) { // the sum itself is too large
			return nil
		}
		return p.exactly(p.shuffled(terms...)...).gives(2 * (valueOf(terms[0].Times(-1), terms[1].Times(-1))))
	}), func(a *answer) bool { return a.value() != a.want }) {
		return nil
	}
	text := "a product of 2^%d or more overflows"
	if x := steps[i].value(); !math.IsInf(x, 0) && !math.IsNaN(x) && x < math.Ldexp(1, steps[i].e) {
		text += ", and saturates"
	}
	return cause(fmt.Sprintf(text, steps[i].e+1),
		steps[i].shows("Half of the product cancels, and d is not the other half."), steps[i-1].shows("At half the size, it is."))
}
