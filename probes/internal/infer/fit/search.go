// Package fit finds the twins that agree with every result that a unit has given. It runs nothing on the unit.
//
// The family has millions of members for each order, and many may agree. So the search does not list them all: it
// returns enough of them to show, for each feature, whether more than one value is still possible.
package fit

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// The blocks and products that one call of Fit may compute: some seconds' worth to rule out the rivals of a model,
// and more to find one at all. They are counts, so that a result does not depend on the speed of the machine.
const (
	workToCompare = 150_000_000
	workToFind    = 100_000_000
	workToRefit   = 40_000_000 // for a close rival
)

// Search holds the observations of one mode, and the models that they leave.
type Search struct {
	op       mma.Op
	orders   []twin.Order
	seen     []observation
	tiers    []tier // those not yet opened
	branches []branch
	universe int // the number of cores in the open tier
	verdicts map[trialKey]*trial
	// unflushed holds the flushes that the unit certainly lacks. No observation counts as touching them.
	unflushed corners

	// The observations that have refuted a model are tried before the rest. Those that touch no corner are kept
	// with the latest to refute first, and the others with the fewest corners first.
	// Those that did so with no sum rounded are also in a list of their own.
	ordinary, unrounding, refuters []int
	latest                         int
	// passed counts the observations that each model got through, so that it is not run on them again.
	passed      map[twin.Model]int
	work, limit int
	// Effort is the percentage of the usual work that is allowed.
	Effort   int
	recorded bool
	// furthest is the refuted model that got through most observations, and reached their number.
	furthest twin.Model
	reached  int
}

type observation struct {
	vectors.Observation
	touches corners
	weight  int
	// cancels is set if the result is far below the largest term, and so may show the aligner apart from any rounding.
	cancels bool
}

// New starts a search among the models that have one of the orders.
func New(op mma.Op, orders []twin.Order) *Search {
	return &Search{op: op, orders: orders, Effort: 100, tiers: tiers(op, orders), passed: map[twin.Model]int{}}
}

// Observe adds results of the unit.
func (s *Search) Observe(observations []vectors.Observation) {
	from := len(s.seen)
	for _, o := range observations {
		s.unflushed |= unflushed(s.op, o)
	}
	for _, o := range observations {
		s.seen = append(s.seen, observation{o, touches(s.op, o.Case) &^ s.unflushed, o.Weight(s.op), cancels(s.op, o)})
	}
	if s.recorded && from == 0 {
		s.assumeNoUnderflow(s.seen)
	}
	slices.SortStableFunc(s.seen[from:], func(x, y observation) int {
		return cmp.Or(cmp.Compare(x.touches, y.touches), number(y.cancels)-number(x.cancels), cmp.Compare(x.weight, y.weight))
	})
}

// Observations returns every observation, the easiest to read first.
func (s *Search) Observations() []vectors.Observation {
	order := make([]int, len(s.seen))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(cmp.Compare(s.seen[i].weight, s.seen[j].weight), i-j) })
	all := make([]vectors.Observation, len(order))
	for i, at := range order {
		all[i] = s.seen[at].Observation
	}
	return all
}

// Fit returns models that agree with every observation, the plainest first. They leave the pattern of a NaN open.
//
// If they share a feature's value, so does every model of their tier that agrees. If they do not, they include the
// lowest number of extra bits and of result bits. complete is false if the search ran out of time to ensure that.
func (s *Search) Fit() (models []twin.Model, complete bool) { return s.fit(workToFind) }

// Refit adds results that a model got wrong, and reports whether another model agrees with every observation. If only
// the signs of zeros were wrong, any such model is a close rival, so the search gives up sooner.
func (s *Search) Refit(m twin.Model, wrong []vectors.Observation) bool {
	s.Observe(wrong)
	limit := workToRefit
	if slices.ContainsFunc(wrong, func(o vectors.Observation) bool { return !alike(&m, o.D, o.On(m)) }) {
		limit = workToFind
	}
	models, _ := s.fit(limit)
	return len(models) > 0
}

func (s *Search) fit(limit int) (models []twin.Model, complete bool) {
	s.work, s.limit = 0, limit/100*s.Effort
	for {
		if models = s.cover(); len(models) > 0 || len(s.tiers) == 0 || s.overBudget() {
			return models, !s.overBudget()
		}
		s.branches, s.tiers = s.open(s.tiers[0]), s.tiers[1:]
	}
}

// spend counts the work of one dot product, in about the time that a product takes.
func (s *Search) spend(order twin.Order, c vectors.Case) {
	s.work += 4 + 4*len(order.Blocks()) + len(c.A)
}

func (s *Search) overBudget() bool { return s.work > s.limit }

// agrees runs a model on one observation. If they disagree, it returns the corners that may be to blame.
func (s *Search) agrees(m *twin.Model, at int) (corners, bool) {
	o := &s.seen[at]
	s.spend(m.Order, o.Case)
	switch d := o.On(*m); {
	case m.Agrees(o.D, d):
		return 0, true
	case alike(m, o.D, d):
		return o.touches | zeroSign, false
	default:
		return o.touches, false
	}
}

// check is agrees for every observation.
func (s *Search) check(m *twin.Model) (corners, bool) {
	if conflict, ok := s.agrees(m, s.latest); !ok {
		return conflict, false
	}
	for _, at := range s.refuters {
		if conflict, ok := s.agrees(m, at); !ok {
			s.latest = at
			return conflict, false
		}
	}
	for at := s.passed[*m]; at < len(s.seen); at++ {
		if conflict, ok := s.agrees(m, at); !ok {
			if at > s.reached {
				s.furthest, s.reached = *m, at
			}
			if s.passed[*m] = at; conflict == 0 {
				s.ordinary = slices.Insert(s.ordinary, 0, at)
				if _, free := s.unrounded(*m, s.seen[at].Case); free {
					s.unrounding = append(s.unrounding, at)
				}
				return conflict, false
			}
			i, _ := slices.BinarySearchFunc(s.refuters, s.seen[at].touches, func(r int, set corners) int {
				return cmp.Compare(s.seen[r].touches, set)
			})
			s.refuters, s.latest = slices.Insert(s.refuters, i, at), at
			return conflict, false
		}
	}
	s.passed[*m] = len(s.seen)
	return 0, true
}
