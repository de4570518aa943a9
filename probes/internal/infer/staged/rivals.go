package staged

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Rivals returns neighbours of the best model that give every result too. view lists what is going to be said of a
// model. If any neighbour that fits differs in one of those things, so does one that is returned; and since moves go
// from low widths to high, that is the one with the lowest.
func (s *Search) Rivals(view func(twin.Model) []any) (rivals []twin.Model) {
	c := s.best
	if c.misses > 0 {
		return nil
	}
	own := view(s.export(c.model))
	doubted := make([]int, len(own))
	moves := s.movesFrom(c.design)
	for _, tier := range moves {
		for _, change := range tier {
			d := c.design
			change(&d)
			m, valid := s.build(&d)
			if !valid || d == c.design || s.idle(&c.design.rules, &d.rules) || c.changed(&m, c.right[:min(len(c.right), 24)], true, 0) > 0 {
				continue
			}
			var differs []int
			for i, value := range view(s.export(m)) {
				if value != own[i] && doubted[i] < 2 {
					differs = append(differs, i)
				}
			}
			if len(differs) > 0 && c.survives(&m) {
				rivals = append(rivals, s.export(m))
				for _, i := range differs {
					doubted[i]++
				}
			}
		}
		for i := range doubted { // a further tier may have lower widths still
			doubted[i] = min(doubted[i], 1)
		}
	}
	return rivals
}

// idle reports whether a change adds a step that could only be without effect, if it fits: a further rounding of
// sums, or an aligner that is wider than any group's products, or than the one that their sum meets.
func (s *Search) idle(from, to *twin.Rules) bool {
	added := func(from, to twin.Rounder) bool { return from.Bits == 0 && to.Bits != 0 }
	if added(from.Group.Result, to.Group.Result) || added(from.Merge.Result, to.Merge.Result) || added(from.Final, to.Final) {
		return true
	}
	next := cmp.Or(from.Join.Sums.Bits, twin.MaxBits)
	_, highest := vectors.Exponents(s.op)
	span := highest - vectors.Smallest(s.op.In) - vectors.Smallest(s.op.B())
	return from.Group.Products.Bits == 0 && from.Group.Result.Bits == 0 && to.Group.Products.Bits > min(span, next)
}

// survives reports whether a model gives every result. One that refutes it joins the front of the sample.
func (c *climber) survives(m *twin.Model) bool {
	if c.changed(m, c.right, true, 0) > 0 {
		return false
	}
	for at := range c.seen {
		if !c.taken[at] && !c.fits(m, at) {
			c.taken[at], c.right = true, slices.Insert(c.right, 0, entry{at, 1})
			return false
		}
	}
	return true
}

// WithNaNs gives a model the plainest rule that explains each NaN among the results. If none does, the model leaves
// the pattern open.
func WithNaNs(m twin.Model, observations []vectors.Observation) twin.Model {
	counts := map[uint64]int{}
	nans := slices.DeleteFunc(slices.Clone(observations), func(o vectors.Observation) bool {
		return m.Out.Decode(o.D).Class != mma.NaN || m.Out.Decode(o.On(m)).Class != mma.NaN
	})
	for _, o := range nans {
		counts[o.D]++
	}
	patterns := slices.SortedFunc(maps.Keys(counts), func(x, y uint64) int { return cmp.Or(counts[y]-counts[x], cmp.Compare(x, y)) })
	patterns = patterns[:min(len(patterns), 3)]
	rules := m.Staged()
	for _, rules.QuietC = range []bool{false, true} {
		for _, rules.OperandNaN = range append([]uint64{0}, patterns...) {
			for _, usual := range patterns {
				candidate := m.WithRules(rules)
				candidate.NaN = usual
				if !slices.ContainsFunc(nans, func(o vectors.Observation) bool { return !o.Fits(candidate) }) {
					return candidate
				}
			}
		}
	}
	return m
}
