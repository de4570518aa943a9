package feature

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// alignmentFloor sets c = 0 and makes every product tiny. With s the smallest subnormal result, r_1 is s or s/2, on
// the edge between two results, and r_2 = ±2^−g tips it over only if the aligner keeps it. Without a floor the
// aligner's last bit moves down with r_1; with one it stops.
var alignmentFloor = row{
	name: "alignment_floor", title: "Alignment floor",
	vectors: func(l *vectors.List, order twin.Order) {
		places := shape.BlockTermPositions(order)[0]
		x, y := places[len(places)-2], places[len(places)-1]
		smallest := l.Op.Out.MinExponent() - l.Op.Out.Precision() + 1
		tiny := func(place int, m int64, e int) vectors.Term {
			return vectors.Term{At: place, M: m, N: 1, E: e, Tiny: true}
		}
		for gap := 1; gap <= twin.BaseBits(l.Op.Out)+fit.MaxExtra; gap++ {
			l.Add(tiny(x, 1, smallest), tiny(y, -1, smallest-gap))
			l.Add(tiny(x, -1, smallest), tiny(y, 1, smallest-gap))
			l.Add(tiny(x, 1, smallest-1), tiny(y, 1, smallest-gap))
		}
	},
	value:    inStages(func(r shape.Stages) any { return nilIfZero(r.Aligning.Floor) }),
	hiddenBy: []domain.Kind{domain.Small, domain.Zeros, domain.Window},
	read: func(s *reader) Reading {
		if f, lossless := s.lossless(); lossless {
			return f
		}
		floors := ruled(s, func(r shape.Stages) int { return r.Aligning.Floor })
		mayLack := slices.Contains(floors, 0)
		floors = slices.DeleteFunc(floors, func(f int) bool { return f == 0 })
		with := func(f int) rival {
			return s.rival(func(r shape.Stages) {
				for _, stage := range r.Alike() {
					stage.Floor = f
				}
			}, "a floor of %d", f)
		}
		switch lowest := fit.MinFloor(s.Op); {
		case lowest >= s.Op.Out.MinExponent():
			return unknown("no product of %v numbers is small enough to meet a floor", s.Op.Inputs())
		case len(floors) == 0:
			return unknown("there is none at or above %d, the lowest that is tried", lowest)
		case mayLack || slices.Contains(floors, lowest):
			return unknown("none shows, but no vector was found in these formats that would show one at %d", slices.Max(floors))
		case len(floors) > 1:
			return undecided(floors)
		}
		return exact(floors[0], s.against(with(floors[0]-1), with(floors[0]+1))...)
	},
}
