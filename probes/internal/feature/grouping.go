package feature

import "github.com/tcprobe/tcprobe/probes/internal/shape"

const oneProduct = "each block has one product"

// grouping is read from the order of addition. The survey moves its terms over every place, so it assumes nothing
// about which products share a block.
var grouping = row{
	name: "grouping", title: "Grouping",
	value:   roundedOrder,
	ofAdder: true,
	directed: ofBlocks(func(d shape.Description) Reading {
		if d.Size == 1 {
			return notApplicable(oneProduct)
		}
		return exact(d.Grouping)
	}),
	read: func(s *reader) Reading {
		const alone = "one product a block"
		kinds := described(s, func(d shape.Description) string {
			if d.Size == 1 {
				return alone
			}
			return d.Grouping
		})
		switch {
		case len(kinds) > 1:
			return undecided(kinds)
		case kinds[0] == alone:
			return notApplicable(oneProduct)
		}
		f := exact(kinds[0], s.against(s.reordered(shape.Exchanged, "two products exchanged between blocks"),
			s.reordered(shape.Smaller, "the last product outside the block"))...)
		if len(f.Evidence) == 0 { // a pair that is added by itself has no rival
			f.Evidence = s.readOther(&blockSize).Evidence
		}
		if kinds[0] != "contiguous" {
			f.Reason = "the blocks are " + shape.Rounded(s.Twin).String()
		}
		return f
	},
}
