package probes

import "github.com/tcprobe/tcprobe/probes/internal/shape"

const oneProduct = "each block has one product"

// grouping is read from the order of addition. The survey moves its terms over every place, so it assumes nothing
// about which products share a block.
var grouping = feature{
	name: Grouping,
	read: func(s *session) Feature {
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
		f := exact(kinds[0], s.against(Grouping, s.reordered(shape.Exchanged, "two products exchanged between blocks"),
			s.reordered(shape.Smaller, "the last product outside the block"))...)
		if len(f.Evidence) == 0 { // a pair that is added by itself has no rival
			f.Evidence = blockSize.read(s).Evidence
		}
		if kinds[0] != "contiguous" {
			f.Reason = "the blocks are " + roundedOrder(s.twin).String()
		}
		return f
	},
}
