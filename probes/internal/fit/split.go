package fit

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// Aims lists the places and widths at which models are likely to differ.
func Aims(models ...twin.Model) (aims []cases.Aim) {
	for _, m := range models {
		rules := m.Staged()
		stage := cmp.Or(rules.Fused, rules.Group)
		aim := cases.Aim{
			Kept:    min(cmp.Or(stage.Result.Bits, rules.Join.Result.Bits, m.Out.Precision()), mma.FP64.Precision()),
			Aligned: cmp.Or(stage.Products.Bits, rules.Join.Sums.Bits),
		}
		meetings := shape.Meetings(m.Order)
		last := len(meetings) - 1
		aims = append(aims, aim)
		for _, aim.Places = range [][]int{meetings[0], meetings[last/2], meetings[last]} {
			aims = append(aims, aim)
		}
		if aim.Kept != m.Out.Precision() {
			aim.Kept = m.Out.Precision()
			aims = append(aims, aim)
		}
	}
	return aims
}

// Split draws vectors, and returns a few allowed ones on which each later model differs from the first. Whatever the unit
// answers to one of them refutes a model.
func Split(models []twin.Model, random *cases.Random, allowed func(Observation) bool) (vectors []cases.Case) {
	const (
		draws   = 6000
		aRival  = 3
		general = 6 // one draw in so many is not aimed
		heavy   = 7 // one in so many fills a block
		far     = 5 // and one in so many has terms far apart
	)
	aims := Aims(models...)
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
			v = random.Heavy(aim)
		case i%far == 0:
			v = random.Far(aim)
		default:
			v = random.Sharp(aim)
		}
		c := cases.Of(v)
		if i%4 == 0 {
			c = random.Dress(v)
		}
		first, splits := c.On(models[0]), false
		if !allowed(Observation{c, first}) {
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
			vectors = append(vectors, c)
		}
	}
	return vectors
}
