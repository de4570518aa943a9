package staged

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// At returns a search that stands at a model that gives every observation, to find its [Search.Rivals].
func At(op mma.Op, surveyed []twin.Order, m twin.Model, observations []vectors.Observation) *Search {
	s := New(op, surveyed, 0)
	s.Observe(observations)
	s.best = s.startAt(s.designOf(m))
	return s
}

// neighbour is a twin one move away, which has got through some of the observations.
type neighbour struct {
	model  twin.Model
	values []any
	passed int
}

// Rivals returns neighbours of the best model that give every result too. view lists what is going to be said of a
// twin, and known are twins that fit. If any neighbour that fits leaves one of those things in more doubt than they do,
// so does one that is returned: by a second value, or by a lower number. Of a value that is nil, nothing will be said.
//
// A later call, after more observations, takes up the same neighbours where this one left them.
func (s *Search) Rivals(view func(twin.Model) []any, known []twin.Model) (rivals []twin.Model) {
	c := s.best
	if c.misses > 0 {
		return nil
	}
	if s.neighboursOf != c.design {
		s.neighbours, s.neighboursOf = s.listNeighbours(), c.design
	}
	own := view(s.export(c.model))
	others := make([][]any, len(own))
	note := func(values []any) {
		for i, v := range values {
			if v != own[i] {
				others[i] = append(others[i], v)
			}
		}
	}
	for _, m := range known[1:] {
		note(view(m))
	}
	// Two rivals for each thing give the next batch more to refute.
	room := make([]int, len(own))
	for i := range room {
		room[i] = 2 * (1 - min(len(others[i]), 1))
	}
	adds := func(i int, v any) bool {
		n, isNumber := v.(int)
		lower := isNumber && n > 0 && !slices.ContainsFunc(append(others[i], own[i]), func(x any) bool { m, _ := x.(int); return m > 0 && m <= n })
		return own[i] != nil && v != own[i] && (len(others[i]) < room[i] || lower)
	}
	s.neighbours = slices.DeleteFunc(s.neighbours, func(n *neighbour) bool {
		if n.values == nil {
			if c.changed(&n.model, c.right[:min(len(c.right), 48)], true, 0) > 0 {
				return true
			}
			n.values = view(n.model)
		}
		for i, v := range n.values {
			if !adds(i, v) {
				continue
			}
			if !c.survives(n) {
				return true
			}
			rivals = append(rivals, s.export(n.model))
			note(n.values)
			break
		}
		return false
	})
	return rivals
}

// listNeighbours lists, once each, the twins one move from the best that get through a first few observations.
func (s *Search) listNeighbours() (all []*neighbour) {
	c := s.best
	listed := map[design]bool{{c.design.structure, c.model.Staged()}: true}
	for _, tier := range s.movesFrom(c.design) {
		for _, change := range tier {
			d := c.design
			change(&d)
			if d == c.design || d.structure == c.design.structure && s.idle(&c.design.rules, &d.rules) {
				continue
			}
			if m, valid := s.build(&d); valid && c.changed(&m, c.right[:min(len(c.right), 6)], true, 0) == 0 {
				if key := (design{d.structure, m.Staged()}); !listed[key] {
					listed[key], all = true, append(all, &neighbour{model: m})
				}
			}
		}
	}
	return all
}

// survives reports whether a neighbour gives every result. One that refutes it joins the front of the sample.
func (c *climber) survives(n *neighbour) bool {
	if c.changed(&n.model, c.right, true, 0) > 0 {
		return false
	}
	for ; n.passed < len(c.seen); n.passed++ {
		if at := n.passed; !c.taken[at] && !c.fits(&n.model, at) {
			c.taken[at], c.right = true, slices.Insert(c.right, 0, entry{at, 1})
			return false
		}
	}
	return true
}

// idle reports whether a change adds a step that could only be without effect, if it fits: a further rounding of
// sums, or an aligner that is wider than any group's products, or than the one that their sum meets.
func (s *Search) idle(from, to *twin.Rules) bool {
	added := func(from, to twin.Rounder) bool { return from.Bits == 0 && to.Bits != 0 }
	if added(from.Group.Result, to.Group.Result) || added(from.Merge.Result, to.Merge.Result) || added(from.Final, to.Final) {
		return true
	}
	if added(to.Group.Result, from.Group.Result) || added(to.Merge.Result, from.Merge.Result) {
		return true // nor is a block any the larger for a rounding that never acts
	}
	for n, stage := range to.Stages() {
		if was := from.Stages()[n]; was.Products.Bits+was.Sums.Bits+was.Accumulator.Bits == 0 && (stage.Products.Rounding == mma.ToOdd || stage.Sums.Rounding == mma.ToOdd) {
			return true // a sticky bit is how an IEEE 754 adder loses nothing
		}
	}
	next := cmp.Or(from.Join.Sums.Bits, twin.MaxBits)
	_, highest := vectors.Exponents(s.op)
	span := highest - vectors.Smallest(s.op.In) - vectors.Smallest(s.op.B())
	// Where products lie too close together to be cut beside each other, c shows the aligner.
	if was, is := from.Fused, to.Fused; was.Products == was.Accumulator && was.Products.Bits > span && (is.Products.Bits == 0 || is.Products.Bits > span) &&
		is.Products != was.Products && (is.Accumulator.Headroom != 0 || is.Accumulator == was.Accumulator) {
		return true
	}
	return from.Group.Products.Bits == 0 && from.Group.Result.Bits == 0 && to.Group.Products.Bits > min(span, next)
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
