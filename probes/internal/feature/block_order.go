package feature

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

const oneBlock = "one block adds c and every product of the instruction"

// blockOrder is read from the order of addition. Among the survey's vectors is the paper's: c = X, T1 = −X and
// T2 = y give d = y only for (c+T1)+T2.
var blockOrder = row{
	name: "block_order", title: "Order of blocks",
	value:   roundedOrder,
	ofAdder: true,
	directed: ofBlocks(func(d shape.Description) Reading {
		if d.Blocks == 1 {
			return notApplicable(oneBlock)
		}
		return exact(d.Sum)
	}),
	amongKnown: func(s *reader, f Reading) Reading {
		sum := func(m twin.Model) string { return shape.Describe(shape.Rounded(m)).Sum }
		if slices.ContainsFunc(s.Recording.Known, func(m twin.Model) bool { return sum(m) != sum(s.Twin) }) {
			return unknown("known GPUs fit whose instructions are longer or shorter than the rows")
		}
		return f
	},
	read: func(s *reader) Reading {
		sums := described(s, func(d shape.Description) string { return d.Sum })
		switch {
		case len(sums) > 1:
			return unknown("no vector was found in these formats that tells the possible orders apart")
		case s.oneBlock():
			return notApplicable(oneBlock)
		}
		var rivals []rival
		for _, other := range shape.Recombined(shape.Rounded(s.Twin)) {
			name := "the order " + shape.Describe(other).Sum
			if len(name) > 60 {
				name = "c or the blocks in another order"
			}
			rivals = append(rivals, s.reordered(func(twin.Order) twin.Order { return other }, name))
		}
		return exact(sums[0], s.against(rivals...)...)
	},
}
