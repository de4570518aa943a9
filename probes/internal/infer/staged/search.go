// Package staged finds a twin with a rule for each stage, for a unit that no twin with one rule explains. It runs
// nothing on the unit, and knows no vendor's rules.
//
// There are far too many such twins to list. So the search climbs: it starts from a plain design, and changes one
// stage at a time so that more of the unit's results come out right. What it finds is no more than a guess until
// its neighbours have been refuted and fresh vectors have failed to break it.
package staged

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// budget is the blocks and products that all the climbs of one search may compute: two or three seconds' worth. It
// is a count, so that a result does not depend on the speed of the machine.
const budget = 110_000_000

// Search holds the observations of one op, and the best design so far.
type Search struct {
	op     mma.Op
	steps  []twin.Order
	orders map[structure]twin.Order
	random *rand.Rand
	edges  *vectors.Edges

	seen     []vectors.Observation
	ordinary []bool
	work     int
	limit    int // of the work, in this turn

	suggested *design
	starts    []design
	waiting   []*climber
	best      *climber
	tries     int

	// neighbours are those of a design that have yet to be refuted.
	neighbours   []*neighbour
	neighboursOf design
}

// New starts a search. surveyed holds orders that the unit is likely to have, the likeliest first.
func New(op mma.Op, surveyed []twin.Order, seed uint64) *Search {
	random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // the search must repeat itself
	s := &Search{
		op: op, steps: stepsOf(op.K, surveyed), orders: map[structure]twin.Order{}, random: random, edges: vectors.NewEdges(op, random),
	}
	s.starts = s.firstStarts()
	return s
}

// Vectors draws n vectors or more to ask the unit: aimed at the edges of the best design, once there is one.
func (s *Search) Vectors(n int) []vectors.Case {
	if s.best != nil {
		s.edges.Aim(s.best.model)
		return slices.Concat(s.edges.Ties(), s.edges.LowCarries(), s.edges.Floors(), s.edges.Draw(n))
	}
	return s.edges.Draw(n)
}

// Observe adds results of the unit.
func (s *Search) Observe(observations []vectors.Observation) {
	for _, o := range observations {
		s.seen, s.ordinary = append(s.seen, o), append(s.ordinary, fit.OrdinaryResult(s.op, o))
	}
}

// Observations returns every observation, the easiest to read first.
func (s *Search) Observations() []vectors.Observation {
	weights, order := make([]int, len(s.seen)), make([]int, len(s.seen))
	for at, o := range s.seen {
		weights[at], order[at] = o.Weight(s.op), at
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(weights[i]-weights[j], i-j) })
	all := make([]vectors.Observation, len(order))
	for i, at := range order {
		all[i] = s.seen[at]
	}
	return all
}

// Misses counts the observations that the model from Fit gets wrong.
func (s *Search) Misses() int { return s.best.misses }

// Suggest gives the model that has come closest so far. If that is close, the first climb sets out from it.
func (s *Search) Suggest(m twin.Model) { s.suggested = new(s.designOf(m)) }

// StartFrom gives models to climb from before the plain designs, however far off they are.
func (s *Search) StartFrom(models ...twin.Model) {
	for i, m := range models {
		s.starts = slices.Insert(s.starts, i, s.designOf(m))
	}
}

func (s *Search) designOf(m twin.Model) design {
	d := design{structure{steps: m.Order}, m.Staged()}
	if shape.ProductsAlone(m.Order) {
		d.steps, d.rules.Product, d.rules.NormaliseProducts = s.fused(m.Order), d.rules.Group.Result, true
		adds := cmp.Or(d.rules.Merge, d.rules.Join)
		adds.Products, d.rules.Join.Products = adds.Sums, d.rules.Join.Sums
		d.rules.Group, d.rules.Merge, d.rules.Fused = adds, adds, d.rules.Join
	} else {
		d.restructure(d.structure, m.Order.Uses(), asBefore)
	}
	return d
}

func (s *Search) overBudget() bool { return s.work > s.limit }

func (s *Search) order(of structure) twin.Order {
	order, built := s.orders[of]
	if !built {
		order = of.order()
		s.orders[of] = order
	}
	return order
}

// build returns the model of a design, which shares its rules.
func (s *Search) build(d *design) (m twin.Model, valid bool) {
	const cost = 40
	s.work += cost
	m = twin.Model{In: s.op.In, Out: s.op.Out, Variant: s.op.Variant, Order: s.order(d.structure), Rules: &d.rules}
	return m, m.Validate() == nil
}

func (s *Search) fits(m *twin.Model, at int) bool {
	o := &s.seen[at]
	// A longer instruction takes no fewer moves to find, so its vectors cost no more than those of 32 products.
	s.work += (2*len(m.Order.Blocks()) + s.op.K/4 + len(o.A)/2 + 4) * 32 / max(s.op.Products(), 32)
	return o.Fits(*m)
}

// Fit returns the model that gives most of the results, and reports whether it gives them all.
//
// A climb from a bad start could take all the work, so climbs take turns. Each start has a short one. One that was cut
// short goes on at once if it is promising, and otherwise after the last start.
func (s *Search) Fit() (model twin.Model, fits bool) {
	if c := s.best; c != nil {
		s.work, s.best = min(s.work, budget-budget/2), nil // what has come near is worth finishing
		s.waiting, s.starts, s.tries = nil, s.firstStarts(), 0
		s.turn(c, budget/4)
	}
	if d := s.suggested; d != nil {
		if c := s.startAt(*d); len(c.wrong) <= len(c.right)/6 {
			s.turn(c, budget/10)
		}
		s.suggested = nil
	}
	for s.best == nil || s.best.misses > 0 && s.work < budget {
		slices.SortStableFunc(s.waiting, func(x, y *climber) int { return x.misses - y.misses })
		switch {
		case len(s.waiting) > 0 && (s.tries == len(s.starts) || s.waiting[0].promising()):
			c := s.waiting[0]
			s.waiting, c.resumed = s.waiting[1:], true
			s.turn(c, budget/5)
		case s.tries < len(s.starts):
			s.tries++
			s.turn(s.startAt(s.starts[s.tries-1]), budget/16)
		default:
			return s.export(s.best.model), false
		}
	}
	return s.export(s.best.model), s.best.misses == 0
}

// startAt returns a climber at a design, with a sample of ordinary results.
func (s *Search) startAt(d design) *climber {
	c := s.climberAt(d)
	c.take(240, func(at int) bool { return s.ordinary[at] })
	return c
}

// turn climbs with more and more of what a design gets wrong, for as long as that helps or until it has done so much
// work. In that case the nearest point of the climb waits for another turn.
func (s *Search) turn(c *climber, work int) {
	const patience = 3
	s.limit = min(s.work+work, budget)
	var nearest *climber
	if !c.resumed {
		c.climb()
	}
	for stalls, least := 0, len(s.seen)+1; ; c.climb() {
		c.simplify()
		wrong, ordinary := map[int]bool{}, 0
		for at := range s.seen {
			if !s.fits(&c.model, at) {
				if wrong[at] = true; s.ordinary[at] {
					ordinary++
				}
			}
		}
		if c.misses = len(wrong); nearest == nil || c.misses < nearest.misses {
			nearest = c.clone()
		}
		if c.misses == 0 {
			break
		}
		if s.overBudget() {
			s.waiting = append(s.waiting, nearest.clone())
			break
		}
		if stalls++; c.misses < least-least/8 {
			least, stalls = c.misses, 0
		} else if stalls == patience {
			break
		} else {
			c.reweightMismatches()
		}
		// While many ordinary results are wrong, those at the ends of the range would only mislead.
		early := ordinary > len(s.seen)/50 && stalls == 0
		c.take(40, func(at int) bool { return wrong[at] && (s.ordinary[at] || !early) })
		c.take(60, func(at int) bool { return !wrong[at] && (s.ordinary[at] || !early) })
		if c.misses > 2*nearest.misses { // the sample misled it, and now holds what it broke
			c.moveTo(nearest.design)
		}
	}
	if s.best == nil || nearest.misses < s.best.misses {
		if s.best = nearest; nearest.near() {
			s.starts = slices.Insert(s.starts, s.tries, s.freshStarts(nearest.design)...)
		}
	}
}

// fused is [shape.Fused], with one value for equal orders.
func (s *Search) fused(o twin.Order) twin.Order {
	o = shape.Fused(o)
	if i := slices.IndexFunc(s.steps, o.Equal); i >= 0 {
		return s.steps[i]
	}
	s.steps = append(s.steps, o)
	return o
}

func (s *Search) export(m twin.Model) twin.Model { return m.WithRules(*m.Rules) }
