package probes

import (
	"cmp"
	"math"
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
	v, _, ok := distinguish(x, y, min(x.K(), y.K()), false, 40_000)
	return v.Vector, ok
}

// DistinguishChained is [Distinguish] with any scales, though it prefers those of 1. If no vector of the smaller k
// tells the models apart, it tries longer ones, for which each chains its instruction through c. It draws at most so
// many vectors of each length, and also returns the two results.
func DistinguishChained(x, y twin.Model, draws int) (v mma.ScaledVector, d [2]uint64, ok bool) {
	short, long := min(x.K(), y.K()), max(x.K(), y.K())
	if v, d, ok = distinguish(x, y, short, true, draws); ok || short == long || short == 0 {
		return v, d, ok
	}
	common := long
	for common%short != 0 && common+long <= mma.MaxK {
		common += long
	}
	return distinguish(x, y, common, true, draws)
}

// distinguish searches among vectors of k products.
func distinguish(x, y twin.Model, k int, scaled bool, draws int) (v mma.ScaledVector, d [2]uint64, ok bool) {
	if x.Validate() != nil || y.Validate() != nil || x.In != y.In || x.Out != y.Out || x.Variant != y.Variant {
		return v, d, false
	}
	whole := opOf(x)
	whole.K = k
	spell := func(c cases.Case) mma.ScaledVector {
		if c.Layout = 0; len(c.A) == 0 { // a vector file has at least one product
			c.A, c.B = []uint64{0}, []uint64{0}
		}
		return c.Whole(whole)
	}
	results := func(v mma.ScaledVector) [2]uint64 { return [2]uint64{chained(x, v), chained(y, v)} }
	denseX, denseY, fits := stored(x), stored(y), k <= min(x.K(), y.K())
	c, ok := witness(cases.Stored(whole), denseX, denseY, scaled, draws, func(c cases.Case) bool {
		var d [2]uint64
		if fits {
			d = [2]uint64{c.On(denseX), c.On(denseY)}
		} else { // zeros at the end can change a result, if they take another instruction
			d = results(spell(c))
		}
		return !x.Agrees(d[1], d[0]) && !y.Agrees(d[0], d[1])
	})
	if !ok {
		return v, d, false
	}
	v = spell(c)
	return v, results(v), true
}

func chained(m twin.Model, v mma.ScaledVector) uint64 {
	d := v.C
	for _, link := range opOf(m).Links(v) {
		link.C = d
		d = m.DotScaled(link)
	}
	return d
}

// witness searches for a case of a dense op on which two dense models differ.
func witness(op mma.Op, x, y twin.Model, scaled bool, draws int, differ func(cases.Case) bool) (cases.Case, bool) {
	const few = 3
	rank := func(c cases.Case) int { // few products matter most, and then ordinary values
		n := 2 * max(cases.Products(c.Vector)-few, 0)
		if c.Scaled() || !fit.Ordinary(op, c.Vector) {
			n++
		}
		if !finite(op, c.Vector) { // a difference in NaNs says least of all
			n += 4 * mma.MaxK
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
		if len(found) >= 200 && i >= draws/20 {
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
	return slices.MinFunc(found, better), true
}

func finite(op mma.Op, v mma.Vector) bool {
	all := func(f mma.Format, patterns ...uint64) bool {
		return !slices.ContainsFunc(patterns, func(x uint64) bool { return math.IsNaN(f.Float(x) * 0) })
	}
	return all(op.In, v.A...) && all(op.B(), v.B...) && all(op.Out, v.C)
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
