package probes

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/feature"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/twin"
)

// Distinguish searches for a vector on which two models with the same formats give different bits. It prefers
// ordinary values to those at the ends of the range, and then few products. The vector fits the smaller k of the two.
// Any scales are 1.
//
// The search is seeded, so it gives the same vector each time. That it finds none is no proof that there is none.
func Distinguish(x, y twin.Model) (mma.Vector, bool) {
	v, _, ok := infer.Distinguish(feature.Suite(), x, y, min(x.K(), y.K()), false, 40_000)
	return v.Vector, ok
}

// DistinguishChained is [Distinguish] with any scales, though it prefers those of 1. If no vector of the smaller k
// tells the models apart, it tries longer ones, for which each chains its instruction through c. It draws at most so
// many vectors of each length, and also returns the two results.
func DistinguishChained(x, y twin.Model, draws int) (v mma.ScaledVector, d [2]uint64, ok bool) {
	short, long := min(x.K(), y.K()), max(x.K(), y.K())
	if v, d, ok = infer.Distinguish(feature.Suite(), x, y, short, true, draws); ok || short == long || short == 0 {
		return v, d, ok
	}
	common := long
	for common%short != 0 && common+long <= mma.MaxK {
		common += long
	}
	return infer.Distinguish(feature.Suite(), x, y, common, true, draws)
}
