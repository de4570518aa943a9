package direct

import (
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Rounding is how a sum or an aligned term is rounded. Bits is 0 if the vectors do not show it.
type Rounding struct {
	Bits int
	Rule mma.Rounding // 0 if only the width shows
	// AtLeast is set if Bits is a lower bound.
	AtLeast  bool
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

// ones puts 1 + low × 2^−gap at the first place, or at the first and the last if a product cannot hold it, and
// other at the second.
func (p *Plan) ones(places []int, sign, low int64, gap int, other int64, more ...vectors.Term) *answer {
	terms := []vectors.Term{vectors.At(places[0], 1<<gap+low, -gap), vectors.At(places[1], other, 0)}
	if places[0] != vectors.C && len(places) > 2 {
		terms = append(terms, vectors.At(places[2], low, -gap))
		terms[0] = vectors.At(places[0], 1, 0)
	}
	return p.scaled(vectors.Negated(sign, append(terms, more...)...)...)
}

// Sums adds 1 to 1 + u, 1 + 3u and so on in the widest block, for every u. The carry makes each a tie or a near one for
// some width. A control takes 1 away, and shows that the aligner keeps u.
func (p *Plan) Sums() func() Rounding { return p.sums(p.places) }

// SumsAcross is Sums for c and a product of the block that is added last.
func (p *Plan) SumsAcross() func() Rounding { return p.sums([]int{vectors.C, p.lastProducts()[0]}) }

// lastProducts lists the products of the last block that has any.
func (p *Plan) lastProducts() (places []int) {
	for _, b := range p.order.Blocks() {
		if len(b.Products) > 0 {
			places = b.Products
		}
	}
	return places
}

func (p *Plan) sums(places []int) func() Rounding {
	var all []sum
	precision := p.op.Out.Precision()
	for gap := precision - 1; gap >= fit.MinResultBits(p.op.Out)-2; gap-- {
		for _, low := range []int64{1, 3, 5, 7} {
			for _, sign := range []int64{1, -1} {
				if a := p.ones(places, sign, low, gap, 1); a != nil {
					all = append(all, sum{a, sign * (2<<gap + low), -gap})
				}
			}
		}
	}
	control := p.ones(places, 1, 1, precision-1, -1)
	return func() (r Rounding) {
		if !control.is(1, 1-precision) || len(all) == 0 {
			return r
		}
		for width := fit.MinResultBits(p.op.Out); width <= precision; width++ {
			for _, rule := range mma.Roundings() {
				if !slices.ContainsFunc(all, func(s sum) bool {
					return !s.is(rounded(s.m, bits.Len64(uint64(max(s.m, -s.m)))-width, rule), s.e)
				}) {
					if r.Bits != 0 {
						return Rounding{}
					}
					r = Rounding{Bits: width, Rule: rule}
				}
			}
		}
		for _, s := range all {
			if s.e == 1-r.Bits && len(r.Evidence) < 4 {
				r.Evidence = append(r.Evidence, s.shows("The exact sum lies halfway between two results."))
			}
		}
		return r
	}
}

// WideSums returns a vector on which the sum of the widest block reaches a later one with more bits than the output
// has, if there is any: (1 + u) + 1, and then −2.
func (p *Plan) WideSums() func() []vectors.Shown {
	later, precision := p.lastProducts()[0], p.op.Out.Precision()
	if blocks := p.order.Blocks(); slices.Contains(p.places, later) && blocks[len(blocks)-1].C {
		later = vectors.C
	}
	var all []sum
	for _, sign := range []int64{1, -1} {
		if !slices.Contains(p.places, later) {
			all = append(all, sum{p.ones(p.places, sign, 1, precision-1, 1, vectors.At(later, -2, 0)), sign, 1 - precision})
		}
	}
	return func() []vectors.Shown {
		if len(all) == 0 || slices.ContainsFunc(all, func(s sum) bool { return !s.is(s.m, s.e) }) {
			return nil
		}
		return []vectors.Shown{all[0].shows("A later block cancels all but the last bit of a sum that is too wide for %v, and d is that bit.", p.op.Out)}
	}
}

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

// Aligner puts 1, −1 and y in one block, so that d is y as the aligner left it. Only the first few lost bits count,
// since shifts may wrap further down.
func (p *Plan) Aligner() func() Rounding {
	const near = 4
	rungs := p.ladder(1, -1, 3, -3)
	return func() Rounding {
		first := slices.IndexFunc(rungs, func(r rung) bool { return !r.is(r.m, -r.gap) })
		if first == 0 || len(rungs) == 0 {
			return Rounding{}
		}
		if first < 0 {
			last := rungs[len(rungs)-1]
			return Rounding{Bits: last.gap + 1, AtLeast: true, Evidence: []vectors.Shown{last.shows("The large terms cancel, and d is the small one.")}}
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
		return r
	}
}
