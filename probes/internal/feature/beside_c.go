package feature

import (
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// These apply where c has a rule of its own.
var (
	placesBelowC = besideC("places_below_c", "Places kept below c",
		func(s shape.Stages, incoming, c *twin.Aligner) any {
			if first := s.Across.FirstBits; first != 0 && incoming.Bits+c.Headroom > first {
				return nil // a first rounding of the sum hides the places beyond its own
			}
			return incoming.Bits - 1 + c.Headroom
		},
		func(incoming, _ *twin.Aligner, more int) { incoming.Bits += more })
	placesOfC = besideC("places_of_c", "Places of c kept",
		func(_ shape.Stages, _, c *twin.Aligner) any { return c.Bits - 1 },
		func(_, c *twin.Aligner, more int) { c.Bits += more })
	roundingOfC = besideC("rounding_of_c", "Rounding of c",
		func(_ shape.Stages, _, c *twin.Aligner) any { return c.Rounding.String() },
		func(_, c *twin.Aligner, more int) {
			all := mma.Roundings()
			c.Rounding = all[(slices.Index(all, c.Rounding)+len(all)+more)%len(all)]
		})
)

// besideC is a feature of the two aligners where products, or their sums, meet c.
func besideC(name, title string, value func(s shape.Stages, incoming, c *twin.Aligner) any, change func(incoming, c *twin.Aligner, more int)) row {
	find := func(r *twin.Rules) (incoming, c *twin.Aligner) {
		if r.Fused != (twin.Stage{}) {
			return &r.Fused.Products, &r.Fused.Accumulator
		}
		return &r.Join.Sums, &r.Join.Accumulator
	}
	return stageRow(name, title, "",
		inStages(func(s shape.Stages) any {
			if incoming, c := find(s.Rules); incoming.Bits != 0 && c.Bits != 0 && *incoming != *c {
				return value(s, incoming, c)
			}
			return nil
		}),
		func(s *reader) (list []rival) {
			for _, more := range []int{-1, 1} {
				rules := s.Twin.Staged()
				incoming, c := find(&rules)
				change(incoming, c, more)
				list = append(list, rival{s.Twin, s.Twin.WithRules(rules), fmt.Sprint(value(shape.Stages{Across: &twin.Rounder{}}, incoming, c))})
			}
			return list
		})
}
