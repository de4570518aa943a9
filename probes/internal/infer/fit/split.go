package fit

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Split draws vectors, and returns a few allowed ones on which each later model differs from the first. Whatever the unit
// answers to one of them refutes a model.
func Split(models []twin.Model, random *vectors.Random, allowed func(vectors.Observation) bool) (inputs []vectors.Case) {
	const (
		draws   = 6000
		aRival  = 3
		general = 6 // one draw in so many is not aimed
		heavy   = 7 // one in so many fills a block
		far     = 5 // and one in so many has terms far apart
	)
	aims := vectors.Aims(models...)
	// The scalar twin translates a model's short fields each time that it is given another model.
	models = slices.Clone(models)
	for i, m := range models {
		models[i] = twin.Model{In: m.In, Out: m.Out, Variant: m.Variant, Order: m.Order, Rules: new(m.Staged()), NaN: m.NaN}
	}
	hits := make([]int, len(models))
	open := len(models) - 1
	for i := 0; i < draws && open > 0; i++ {
		var v mma.Vector
		switch aim := aims[(i-i/general)%len(aims)]; {
		case i%general == 0:
			v = random.Next()
		case i%heavy == 0 && len(aim.Places) > 2:
			v = random.FullBlock(aim)
		case i%far == 0:
			v = random.Far(aim)
		default:
			v = random.NearTie(aim)
		}
		c := vectors.Of(v)
		if i%4 == 0 {
			c = random.WithRandomScales(v)
		}
		first, splits := c.On(models[0]), false
		if !allowed(vectors.Observation{c, first}) {
			continue
		}
		for j := 1; j < len(models); j++ {
			if hits[j] < aRival && !models[j].Agrees(first, c.On(models[j])) {
				if hits[j], splits = hits[j]+1, true; hits[j] == aRival {
					open--
				}
			}
		}
		if splits {
			inputs = append(inputs, c)
		}
	}
	return inputs
}
