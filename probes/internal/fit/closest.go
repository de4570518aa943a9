package fit

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Closest returns a model that agrees with many observations, for a unit that none explains. It starts from an
// exact adder with the given order, and changes one thing at a time.
func (s *Search) Closest(order twin.Order) twin.Model {
	best := core{exact: true, rounding: mma.NearestEven, resultBits: int8(s.op.Out.Precision())}.model(s.op, order)
	const sample = 800
	stride := len(s.seen)/sample + 1
	fewest := len(s.seen) + 1
	improves := func(m twin.Model) bool {
		misses := 0
		for at := 0; at < len(s.seen) && misses < fewest; at += stride {
			if _, ok := s.agrees(&m, at); !ok {
				misses++
			}
		}
		if misses >= fewest {
			return false
		}
		best, fewest = m, misses
		return true
	}
	improves(best)
	for changed := true; changed && fewest > 0; {
		changed = false
		for _, changes := range []func(twin.Model) []twin.Model{otherRoundings, otherAligners, otherCorners} {
			for _, m := range changes(best) {
				changed = improves(m) || changed
			}
		}
	}
	return best
}

func otherRoundings(m twin.Model) (others []twin.Model) {
	for _, rule := range Roundings() {
		other := m
		other.Rounding = rule
		for other.ResultBits = m.Out.Precision(); other.ResultBits >= MinResultBits(m.Out); other.ResultBits-- {
			others = append(others, other)
		}
		other = m
		other.Join = rule
		others = append(others, other)
	}
	return others
}

func otherAligners(m twin.Model) (others []twin.Model) {
	m.Exact = false
	for m.ExtraBits = MinExtra; m.ExtraBits <= MaxExtra; m.ExtraBits++ {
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
