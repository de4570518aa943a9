package direct

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// rung is 1, −1 and m × 2^−gap in one block.
type rung struct {
	*answer
	m   int64
	gap int
}

// ladder lists rungs with the small term first in the widest block, and then last, for each gap at which the output can
// hold it.
func (p *Plan) ladder(values ...int64) (rungs []rung) {
	for gap := 2; gap <= min(vectors.Span(p.op), 300) && len(p.places) > 2; gap++ {
		for _, m := range values {
			for _, at := range [][3]int{{0, 1, 2}, {2, 1, 0}} {
				a := p.scaled(vectors.At(p.places[at[0]], m, -gap), vectors.At(p.places[at[1]], 1, 0), vectors.At(p.places[at[2]], -1, 0))
				if a.holds(1, -gap) {
					rungs = append(rungs, rung{a, m, gap})
				}
			}
		}
	}
	return rungs
}

// aligner puts 1, −1 and y in one block, so that d is y as the aligner left it. Only the first few lost bits count,
// since shifts may wrap further down.
func (p *Plan) aligner() Rounding {
	const near = 4
	rungs := p.ladder(1, -1, 3, -3)
	p.run()
	first := slices.IndexFunc(rungs, func(r rung) bool { return !r.is(r.m, -r.gap) })
	if first == 0 || len(rungs) == 0 {
		return Rounding{}
	}
	if first < 0 {
		last := rungs[len(rungs)-1]
		return p.confirmAligner(Rounding{Bits: last.gap + 1, AtLeast: true, Lossless: true, Evidence: []vectors.Shown{last.shows("The large terms cancel, and d is the small one.")}})
	}
	width := rungs[first].gap
	whole := slices.IndexFunc(rungs, func(r rung) bool { return r.gap == width-1 })
	if whole < 0 {
		return Rounding{}
	}
	r := Rounding{Bits: width, Evidence: []vectors.Shown{
		rungs[whole].shows("The large terms cancel, and d is the small one."), rungs[first].shows("One place lower, it is not."),
	}}
	for _, rule := range mma.Roundings() {
		if !slices.ContainsFunc(rungs, func(x rung) bool {
			return x.gap < width+near && !x.is(rounded(x.m, x.gap-width+1, rule), -x.gap)
		}) && rungs[len(rungs)-1].gap > width {
			r.Rule = rule
		}
	}
	if r.Rule == 0 || r.Rule == mma.ToOdd { // the last place may be a sticky bit
		r.Bits, r.AtLeast, r.Rule = width-1, true, 0
	}
	if r.Bits < twin.BaseBits(p.op.Out)+fit.MinExtra {
		return Rounding{}
	}
	return p.confirmAligner(r)
}

// confirmAligner returns what was read if it predicts fresh X − X + y, with the bits of y around the last place.
func (p *Plan) confirmAligner(r Rounding) Rounding {
	if !p.predicts(func() *answer {
		at := p.random.Perm(len(p.places))
		x, y := p.short(p.places[at[0]], p.sign(), 0), p.short(p.places[at[1]], p.sign(), 0)
		minus := x
		minus.At, minus.M = p.places[at[2]], -x.M
		if y.E = 1 - r.Bits - p.between(-3, 3); r.AtLeast {
			y.E = p.between(1-r.Bits, -3)
		}
		if a := p.scaledNear(p.between(-6, 6), []vectors.Term{x, minus, y}); a.holds(1, y.E) {
			return a.gives(math.Ldexp(float64(rounded(y.M, 1-r.Bits-y.E, r.Rule)), y.E))
		}
		return nil
	}) {
		return Rounding{}
	}
	return r
}
