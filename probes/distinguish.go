package probes

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// Distinguish searches for a vector on which two models with the same formats give different bits. It prefers
// ordinary values to those at the ends of the range, and then few products. The vector fits the smaller k of the two.
// Any scales are 1.
//
// The search is seeded, so it gives the same vector each time. That it finds none is no proof that there is none.
func Distinguish(x, y twin.Model) (mma.Vector, bool) {
	v, ok := distinguish(x, y, false)
	return v.Vector, ok
}

// DistinguishScaled is [Distinguish] with any scales. Scales of 1 are preferred.
func DistinguishScaled(x, y twin.Model) (mma.ScaledVector, bool) { return distinguish(x, y, true) }

func distinguish(x, y twin.Model, scaled bool) (mma.ScaledVector, bool) {
	if x.Validate() != nil || y.Validate() != nil || x.In != y.In || x.Out != y.Out || x.Variant != y.Variant {
		return mma.ScaledVector{}, false
	}
	if y.Order.K() < x.Order.K() {
		x, y = y, x
	}
	whole := opOf(x)
	c, ok := witness(stored(x), stored(y), scaled, 40_000)
	if len(c.A) == 0 { // a vector file has at least one product
		c.A, c.B = []uint64{0}, []uint64{0}
	}
	if !ok {
		return mma.ScaledVector{}, false
	}
	return c.Whole(whole), true
}

// witness is distinguish for dense models, of which x has the smaller k. It draws at most so many vectors.
func witness(x, y twin.Model, scaled bool, draws int) (cases.Case, bool) {
	op := opOf(x)
	differ := func(c cases.Case) bool {
		dx, dy := c.On(x), c.On(y)
		return !x.Agrees(dy, dx) && !y.Agrees(dx, dy)
	}
	const few = 3
	rank := func(c cases.Case) int { // few products matter most, and then ordinary values
		n := 2 * max(cases.Products(c.Vector)-few, 0)
		if c.Scaled() || !fit.Ordinary(op, c.Vector) {
			n++
		}
		return n
	}
	better := func(v, w cases.Case) int { return cmp.Or(rank(v)-rank(w), v.Weight(op)-w.Weight(op)) }

	found := slices.DeleteFunc(cases.All(designed(op, x, y)), func(c cases.Case) bool { return !differ(c) })
	random, aims := cases.NewRandom(op, searchSeed), fit.Aims(x, y)
	for i := range draws {
		c := cases.Of(random.Next())
		if aim := aims[i%len(aims)]; !differ(c) && slices.Max(append([]int{0}, aim.Places...)) < op.K {
			c = cases.Of(random.Sharp(aim))
		}
		if i%4 == 0 && !differ(c) {
			c = cases.Of(random.Far(cases.Aim{Aligned: aims[i/4%len(aims)].Aligned}))
		}
		if scaled && op.Scale != 0 && !differ(c) {
			c = random.Dress(c.Vector)
		}
		if differ(c) {
			found = append(found, c)
		}
		if len(found) >= 200 && i >= 2000 {
			break
		}
	}
	if len(found) == 0 {
		return cases.Case{}, false
	}
	slices.SortStableFunc(found, better)
	found = found[:min(len(found), 8)]
	for i, c := range found {
		found[i] = cases.ShrinkCase(op, c, func(candidates []cases.Case) int {
			return slices.IndexFunc(candidates, func(w cases.Case) bool { return differ(w) && rank(w) <= rank(c) })
		})
	}
	best := slices.MinFunc(found, better)
	best.Layout = 0
	return best, true
}

// designed returns the vectors of every feature, built for each of the models.
func designed(op mma.Op, models ...twin.Model) (vectors []mma.Vector) {
	for _, m := range models {
		for _, f := range suite {
			if list := (cases.List{Op: op}); f.vectors != nil {
				f.vectors(&list, m.Order)
				vectors = append(vectors, list.Vectors...)
			}
		}
	}
	return vectors
}
