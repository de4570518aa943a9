package feature

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// resultBits adds 1 + 2^−g, and 1 + 1 + 2^−g, whose carry lets the sum be wider than any aligned term. The last
// bit comes back while the sum fits the bits that a block's result keeps.
var resultBits = row{
	name: "result_bits", title: "Bits kept in a sum",
	vectors: func(l *vectors.List, order twin.Order) {
		places := shape.BlockTermPositions(order)[0]
		for gap := fit.MinResultBits(l.Op.Out) - 2; gap <= l.Op.Out.Precision(); gap++ {
			l.AddScaled(vectors.At(places[0], 1, -gap), vectors.At(places[1], 1, 0))
			if len(places) > 2 {
				l.AddScaled(vectors.At(places[0], 1, -gap), vectors.At(places[1], 1, 0), vectors.At(places[2], 1, 0))
			}
		}
	},
	value:   inStages(func(r shape.Stages) any { return r.Block.Bits }),
	ofAdder: true,
	hidden:  roundsByNoRule,
	directed: func(_ mma.Op, d *direct.Readings) Reading {
		if d.Sums.Rule == 0 {
			return Reading{}
		}
		return exact(d.Sums.Bits, d.Sums.Evidence[0])
	},
	read: func(s *reader) Reading {
		widths := ruled(s, func(r shape.Stages) int { return r.Block.Bits })
		with := func(n int) rival {
			return s.rival(func(r shape.Stages) { r.Reround(r.Block, func(x *twin.Rounder) { x.Bits = n }) }, "%d bits kept", n)
		}
		own := shape.StagesOf(s.Twin)
		switch n := slices.Min(widths); {
		case own.Final.Bits == own.Block.Bits-1 && !own.FinalOnly:
			return unknown("the one further bit may only be how the result is rounded")
		case len(widths) == 1:
			f := exact(n, s.against(with(n-1), with(n+1))...)
			if own.Block != &own.Final && own.Final.Bits != 0 && own.Block.Format != 0 {
				f.Reason = fmt.Sprintf("sums are held in %v, and only the last is rounded %s in %v", own.Block.Format, inWords(own.Final.Rounding), s.Op.Out)
			}
			return f
		case n == fit.MinResultBits(cmp.Or(own.Block.Format, s.Op.Out)):
			return unknown("no vector was found in these formats whose sum in a block needs rounding")
		default:
			return atLeast(n, "no vector was found in these formats whose sum in a block is wider", s.against(with(n-1))...)
		}
	},
}
