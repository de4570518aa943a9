package feature

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// multiBlockRounding sends the ties of blockRounding with their terms in different blocks: c, and a product of the
// block that is added last.
var multiBlockRounding = row{
	name: "multi_block_rounding", title: "Rounding between blocks",
	vectors: func(l *vectors.List, order twin.Order) {
		blocks := order.Blocks()
		for i := len(blocks) - 1; i >= 0; i-- {
			if len(blocks[i].Products) > 0 {
				ties(l, []int{vectors.C, blocks[i].Products[0]})
				return
			}
		}
	},
	value:    inStages(func(r shape.Stages) any { return [...]mma.Rounding{r.Across.Rounding, r.Last.Rounding} }),
	ofAdder:  true,
	hidden:   roundsByNoRule,
	directed: func(_ mma.Op, d *direct.Readings) Reading { return directedRounding(d.Across) },
	read: func(s *reader) Reading {
		f := s.sumRounding(func(r shape.Stages) *twin.Rounder { return r.Across })
		if f.Certainty == Exact && s.oneBlock() {
			f.Reason = "one block fills the instruction, so the next block is a second instruction that takes d as its c"
		}
		return f
	},
}
