package fit

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Split draws vectors, and returns a few allowed ones on which each later model differs from the first. Whatever the unit
// answers to one of them refutes a model.
func Split(op mma.Op, models []twin.Model, random *vectors.Random, allowed func(vectors.Observation) bool) (inputs []vectors.Case) {
	const draws, aRival = 6000, 3
	aims, attack := vectors.Aims(models...), vectors.NewAttack(op, random.Seed(), models...)
	// The scalar twin translates a model's short fields each time that it is given another model.
	models = slices.Clone(models)
	for i, m := range models {
		models[i] = twin.Model{In: m.In, Out: m.Out, Variant: m.Variant, Order: m.Order, Rules: new(m.Staged()), NaN: m.NaN}
	}
	hits := make([]int, len(models))
	open := len(models) - 1
	for i := 0; i < draws && open > 0; i++ {
		var c vectors.Case
		if i%2 == 0 { // few terms, so that what refutes a model is easy to read
			c = vectors.Of(random.NearTie(aims[i/2%len(aims)]))
		} else {
			c = attack.Next()
		}
		first, splits := c.On(models[0]), false
		if !allowed(vectors.Observation{Case: c, D: first}) {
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
