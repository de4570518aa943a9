package probes

import (
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/twin"
)

// multiBlockRounding sends the ties of blockRounding with their terms in different blocks: c, and a product of the
// block that is added last.
var multiBlockRounding = feature{
	name: MultiBlockRounding,
	vectors: func(l *cases.List, order twin.Order) {
		blocks := order.Blocks()
		for i := len(blocks) - 1; i >= 0; i-- {
			if len(blocks[i].Products) > 0 {
				ties(l, []int{cases.C, blocks[i].Products[0]})
				return
			}
		}
	},
	read: func(s *session) Feature {
		f := s.sumRounding(MultiBlockRounding, func(r stages) *twin.Rounder { return r.across })
		if f.Certainty == Exact && s.oneBlock() {
			f.Reason = "one block fills the instruction, so the next block is a second instruction that takes d as its c"
		}
		return f
	},
}
