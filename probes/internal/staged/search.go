// Package staged finds a twin with a rule for each stage, for a unit that no twin with one rule explains. It runs
// nothing on the unit, and knows no vendor's rules.
//
// There are far too many such twins to list. So the search climbs: it starts from a plain design, and changes one
// stage at a time so that more of the unit's results come out right. What it finds is no more than a guess until
// its neighbours have been refuted and fresh vectors have failed to break it.
package staged

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// budget is the blocks and products that all the climbs of one search may compute: two or three seconds' worth. It
// is a count, so that a result does not depend on the speed of the machine.
var budget = 80_000_000

// Search holds the observations of one op, and the best design so far.
type Search struct {
	op     mma.Op
	steps  []twin.Order
	orders map[structure]twin.Order
	random *rand.Rand
	drawer drawer

	seen     []fit.Observation
	ordinary []bool
	work     int

	suggested *design
	best      *climber
	misses    int // of the best, among all observations
	tries     int
}

// New starts a search. surveyed holds orders that the unit is likely to have, the likeliest first.
func New(op mma.Op, surveyed []twin.Order, seed uint64) *Search {
	random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // the search must repeat itself
	return &Search{
		op: op, steps: stepsOf(op.K, surveyed), orders: map[structure]twin.Order{}, random: random, drawer: drawer{Rand: random, op: op},
	}
}

// Vectors draws n vectors or more to ask the unit: aimed at the edges of the best design, once there is one.
func (s *Search) Vectors(n int) []cases.Case {
	if s.best != nil {
		s.drawer.aim(s.best.model)
		return append(s.drawer.ties(), s.drawer.some(n)...)
	}
	return s.drawer.some(n)
}

// Observe adds results of the unit.
func (s *Search) Observe(observations []fit.Observation) {
	for _, o := range observations {
		s.seen, s.ordinary = append(s.seen, o), append(s.ordinary, o.Ordinary(s.op))
	}
}

// Observations returns every observation, the easiest to read first.
func (s *Search) Observations() []fit.Observation {
	weights, order := make([]int, len(s.seen)), make([]int, len(s.seen))
	for at, o := range s.seen {
		weights[at], order[at] = o.Weight(s.op), at
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(weights[i]-weights[j], i-j) })
	all := make([]fit.Observation, len(order))
	for i, at := range order {
		all[i] = s.seen[at]
	}
	return all
}

// Misses counts the observations that the model from Fit gets wrong.
func (s *Search) Misses() int { return s.misses }

// Suggest gives the model that has come closest so far. If that is close, the first climb sets out from it.
func (s *Search) Suggest(m twin.Model) {
	d := design{structure{steps: m.Order}, m.Staged()}
	if shape.ProductsAlone(m.Order) {
		d.steps, d.rules.Product = s.fused(m.Order), d.rules.Group.Result
		adds := cmp.Or(d.rules.Merge, d.rules.Join)
		adds.Products, d.rules.Join.Products = adds.Sums, d.rules.Join.Sums
		d.rules.Group, d.rules.Merge, d.rules.Fused = adds, adds, d.rules.Join
	} else {
		d.restructure(d.structure, m.Order.Uses(), asBefore)
	}
	s.suggested = &d
}

func (s *Search) tired() bool { return s.work > budget }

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
	s.work += 2*len(m.Order.Blocks()) + s.op.K/4 + len(o.A)/2 + 4
	return o.Fits(*m)
}

// Fit returns the model that gives most of the results, and reports whether it gives them all.
func (s *Search) Fit() (model twin.Model, fits bool) {
	if s.best != nil {
		s.misses = len(s.seen) + 1
		s.work = min(s.work, budget-budget/4) // what has come near is worth finishing
		s.finish(s.best)
	}
	// Climbs that end equally near have found all that the stages can say, and what is left is something else.
	for agreed := 0; s.best == nil || s.misses > 0 && !s.tired() && agreed < 1; {
		c := s.first()
		before := s.misses
		c.climb()
		if end := s.finish(c); end > 0 && end < len(s.seen)/20 && end >= before-before/8 && end <= before+before/8 {
			agreed++
		}
	}
	return s.export(s.best.model), s.misses == 0
}

// first returns a climber at the next start, with a sample of ordinary results.
func (s *Search) first() *climber {
	at := func(d design) *climber {
		c := s.climberAt(d)
		c.take(240, func(at int) bool { return s.ordinary[at] })
		return c
	}
	if d := s.suggested; d != nil {
		s.suggested = nil
		if c := at(*d); len(c.wrong) <= len(c.right)/6 {
			return c
		}
	}
	s.tries++
	return at(s.start(s.tries - 1))
}

// finish climbs on with more and more of what a design gets wrong, for as long as that helps. It returns the fewest
// misses that it came to.
func (s *Search) finish(c *climber) (fewest int) {
	const patience = 3
	least := len(s.seen) + 1
	fewest = least
	for stalls := 0; stalls < patience; {
		c.simplify()
		wrong, ordinary := map[int]bool{}, 0
		for at := range s.seen {
			if !s.fits(&c.model, at) {
				if wrong[at] = true; s.ordinary[at] {
					ordinary++
				}
			}
		}
		if s.best == nil || len(wrong) < s.misses {
			best := *c
			best.right, best.wrong, best.taken = slices.Clone(c.right), slices.Clone(c.wrong), maps.Clone(c.taken)
			s.best, s.misses = &best, len(wrong)
		}
		if fewest = min(fewest, len(wrong)); len(wrong) == 0 || s.tired() {
			break
		}
		if stalls++; len(wrong) < least-least/8 {
			least, stalls = len(wrong), 0
		} else {
			c.insist()
		}
		// While many ordinary results are wrong, those at the ends of the range would only mislead.
		early := ordinary > len(s.seen)/50 && stalls == 0
		c.take(40, func(at int) bool { return wrong[at] && (s.ordinary[at] || !early) })
		c.take(60, func(at int) bool { return !wrong[at] && (s.ordinary[at] || !early) })
		c.climb()
	}
	return fewest
}

// start returns the design from which the nth climb sets out: each of the plain ways to add a step, in turn.
func (s *Search) start(n int) design {
	cut := twin.Aligner{Bits: twin.BaseBits(s.op.Out) + 1, Rounding: mma.TowardZero}
	d := design{structure: structure{steps: s.steps[0]}}
	d.rules.Zero = twin.ZeroPositive
	for _, stage := range d.rules.Stages() {
		*stage = twin.Stage{Products: cut, Sums: cut, Accumulator: cut, Result: nearestEven(s.op.Out)}
	}
	size := widest(d.steps)
	fusedOnly := [4][3]bool{{true, true, true}}
	switch n % 4 {
	case 0:
		if group := min(size, s.op.ScaleBlock); s.op.Scales() > 1 && group > 1 {
			d.restructure(structure{d.steps, inner{group: group, run: group}}, fusedOnly, scaledWhole)
		}
	case 1:
		d.restructure(structure{d.steps, inner{group: size, run: size}}, fusedOnly, alignedWhole)
	case 2:
		d.steps = s.chainOf(2)
		d.rules.Fused.Complement = true
	case 3:
		for _, stage := range d.rules.Stages() {
			*stage = twin.Stage{Result: stage.Result}
		}
	}
	return d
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

// chainOf returns the first of the steps whose blocks have at most n products.
func (s *Search) chainOf(n int) twin.Order {
	for _, o := range s.steps {
		if widest(o) <= n {
			return o
		}
	}
	return s.steps[0]
}

func (s *Search) export(m twin.Model) twin.Model { return m.WithRules(*m.Rules) }
