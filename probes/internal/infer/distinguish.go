package infer

import (
	"cmp"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Distinguish searches, among vectors of k products, for one on which two twins differ. It also returns their results.
func Distinguish(suite Suite, x, y twin.Model, k int, scaled bool, draws int) (v mma.ScaledVector, d [2]uint64, ok bool) {
	if x.Validate() != nil || y.Validate() != nil || x.In != y.In || x.Out != y.Out || x.Variant != y.Variant {
		return v, d, false
	}
	whole := x.Op("twin")
	whole.K = k
	spell := func(c vectors.Case) mma.ScaledVector {
		if c.Layout = 0; len(c.A) == 0 { // a vector file has at least one product
			c.A, c.B = []uint64{0}, []uint64{0}
		}
		return c.Whole(whole)
	}
	results := func(v mma.ScaledVector) [2]uint64 { return [2]uint64{chained(x, v), chained(y, v)} }
	denseX, denseY, fits := StoredTwin(x), StoredTwin(y), k <= min(x.K(), y.K())
	c, ok := witness(suite, vectors.Stored(whole), denseX, denseY, scaled, draws, func(c vectors.Case) bool {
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
	for _, link := range m.Op("twin").Links(v) {
		link.C = d
		d = m.DotScaled(link)
	}
	return d
}

// witness searches for a case of a dense op on which two dense models differ.
func witness(suite Suite, op mma.Op, x, y twin.Model, scaled bool, draws int, differ func(vectors.Case) bool) (vectors.Case, bool) {
	const few = 3
	rank := func(c vectors.Case) int { // few products matter most, and then ordinary values
		n := 2 * max(vectors.Products(c.Vector)-few, 0)
		if c.Scaled() || !fit.Ordinary(op, c.Vector) {
			n++
		}
		if !finite(op, c.Vector) { // a difference in NaNs says least of all
			n += 4 * mma.MaxK
		}
		return n
	}
	better := func(v, w vectors.Case) int { return cmp.Or(rank(v)-rank(w), v.Weight(op)-w.Weight(op)) }

	x.Order, y.Order = shape.Resized(x.Order, op.K), shape.Resized(y.Order, op.K)
	random, attack := vectors.NewRandom(op, searchSeed), vectors.NewAttack(op, searchSeed, x, y)
	plain := func(c vectors.Case) vectors.Case {
		if !scaled {
			c = c.Unscaled(op)
		}
		return c
	}
	var found []vectors.Case
	for _, c := range append(vectors.All(designed(suite, op, x, y)), attack.Sweep()...) {
		if c = plain(c); differ(c) {
			found = append(found, c)
		}
	}
	aims := vectors.Aims(x, y)
	for i := range draws {
		c := vectors.Of(random.Next())
		if !differ(c) {
			c = vectors.Of(random.NearTie(aims[i%len(aims)]))
		}
		if i%2 == 0 && !differ(c) {
			c = plain(attack.Next())
		}
		if scaled && op.Scale != 0 && !differ(c) {
			c = random.WithRandomScales(c.Vector)
		}
		if differ(c) {
			found = append(found, c)
		}
		if len(found) >= 200 && i >= draws/20 {
			break
		}
	}
	if len(found) == 0 {
		return vectors.Case{}, false
	}
	slices.SortStableFunc(found, better)
	found = found[:min(len(found), 8)]
	for i, c := range found {
		found[i] = vectors.ShrinkCase(op, c, func(candidates []vectors.Case) int {
			return slices.IndexFunc(candidates, func(w vectors.Case) bool { return differ(w) && rank(w) <= rank(c) })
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
func designed(suite Suite, op mma.Op, models ...twin.Model) (inputs []mma.Vector) {
	for _, m := range models {
		for _, f := range suite.Tests {
			if list := (vectors.List{Op: op}); f.Vectors != nil {
				f.Vectors(&list, m.Order)
				inputs = append(inputs, list.Vectors...)
			}
		}
	}
	return inputs
}
