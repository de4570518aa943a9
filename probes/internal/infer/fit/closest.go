package fit

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// Closest returns a model that agrees with many observations, for a unit that none explains. It starts from an
// exact adder with the first order, or from the model that got furthest, and changes one thing at a time: first the core, and then the corners.
func (s *Search) Closest() twin.Model {
	const sample = 600
	var ordinary, all []int
	for at, o := range s.seen {
		if all = append(all, at); touches(s.op, o.Case) == 0 {
			ordinary = append(ordinary, at)
		}
	}
	if len(ordinary) < min(sample/4, len(all)) {
		ordinary = all
	}
	orders := s.orders
	if len(orders) == 1 {
		orders = slices.Concat(orders, shape.Unfused(orders[0]))
	}
	otherOrders := func(m twin.Model) (others []twin.Model) {
		for _, m.Order = range orders {
			others = append(others, m)
		}
		return others
	}
	best := core{exact: true, rounding: mma.NearestEven, resultBits: int8(s.op.Out.Precision())}.model(s.op, orders[0])
	furthest := func(twin.Model) []twin.Model { return []twin.Model{s.furthest}[:min(s.reached, 1)] }
	best = s.climb(best, spaced(ordinary, sample), zeroSign, furthest, otherRoundings, otherAligners, otherOrders)
	return s.climb(best, spaced(all, 5*sample), 0, otherCorners)
}

// spaced returns about n of a list, at even distances.
func spaced(list []int, n int) (some []int) {
	// An odd stride keeps both signs of vectors that come in pairs.
	for i := 0; i < len(list); i += len(list)/n | 1 {
		some = append(some, list[i])
	}
	return some
}

// climb makes changes to a model for as long as it then misses fewer observations. Misses that may be due to the
// excused corners do not count.
func (s *Search) climb(best twin.Model, sample []int, excused corners, changes ...func(twin.Model) []twin.Model) twin.Model {
	const firstLook = 48
	misses := func(m *twin.Model, at int) bool {
		blamed, ok := s.agrees(m, at)
		return !ok && blamed&excused == 0
	}
	fewest := len(sample) + 1
	var some []int // of the best model's misses
	improves := func(m twin.Model) bool {
		if some != nil && !slices.ContainsFunc(some, func(at int) bool { return !misses(&m, at) }) {
			return false
		}
		n := 0
		for i := 0; i < len(sample) && n < fewest; i++ {
			if misses(&m, sample[i]) { // what one model misses, the next may well miss too
				sample[i], sample[n] = sample[n], sample[i]
				n++
			}
		}
		if n >= fewest {
			return false
		}
		best, fewest, some = m, n, spaced(sample[:n], firstLook)
		return true
	}
	improves(best)
	for i, idle := 0, 0; idle < len(changes) && fewest > 0; i++ {
		idle++
		for _, m := range changes[i%len(changes)](best) {
			if improves(m) {
				idle = min(len(changes)-1, 1)
			}
		}
	}
	return best
}

func otherRoundings(m twin.Model) (others []twin.Model) {
	joins := []mma.Rounding{0}
	if joinable(m.Order) {
		joins = append(joins, mma.Roundings()...)
	}
	for _, join := range joins {
		other := m
		other.Join = join
		others = append(others, other)
	}
	for _, m.WideSums = range slices.Compact([]bool{false, m.Out.Bits() <= 16}) {
		for _, m.Rounding = range mma.Roundings() {
			for m.ResultBits = m.SumFormat().Precision(); m.ResultBits >= MinResultBits(m.SumFormat()); m.ResultBits-- {
				others = append(others, m)
			}
		}
	}
	return others
}

func otherAligners(m twin.Model) (others []twin.Model) {
	m.Exact, m.ExtraBits, m.Alignment, m.NormaliseProducts = true, 0, 0, false
	others, m.Exact = append(others, m), false
	for m.ExtraBits = MinExtra; m.ExtraBits <= twin.MaxExtraBits; m.ExtraBits++ {
		for _, m.Alignment = range Roundings() {
			for _, m.NormaliseProducts = range []bool{false, true} {
				others = append(others, m)
			}
		}
	}
	return others
}

func otherCorners(m twin.Model) (others []twin.Model) {
	for corner := flushInputs; corner < afterCorners; corner <<= 1 {
		for i, other := 0, m; choose(&other, corner, i); i++ {
			others = append(others, other)
		}
	}
	return others
}
