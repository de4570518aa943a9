package probes

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// resultBits adds 1 + 2^−g, and 1 + 1 + 2^−g, whose carry lets the sum be wider than any aligned term. The last
// bit comes back while the sum fits the bits that a block's result keeps.
var resultBits = feature{
	name: ResultBits,
	vectors: func(l *cases.List, order twin.Order) {
		places := shape.Meetings(order)[0]
		for gap := fit.MinResultBits(l.Op.Out) - 2; gap <= l.Op.Out.Precision(); gap++ {
			l.AddScaled(cases.At(places[0], 1, -gap), cases.At(places[1], 1, 0))
			if len(places) > 2 {
				l.AddScaled(cases.At(places[0], 1, -gap), cases.At(places[1], 1, 0), cases.At(places[2], 1, 0))
			}
		}
	},
	read: func(s *session) Feature {
		widths := ruled(s, func(r stages) int { return r.block.Bits })
		with := func(n int) rival {
			return s.rival(func(r stages) { r.reround(r.block, func(x *twin.Rounder) { x.Bits = n }) }, "%d bits kept", n)
		}
		own := stagesOf(s.twin)
		switch n := slices.Min(widths); {
		case len(widths) == 1:
			f := exact(n, s.against(ResultBits, with(n-1), with(n+1))...)
			if own.block != &own.Final && own.Final.Bits != 0 && own.block.Format != 0 {
				f.Reason = fmt.Sprintf("sums are held in %v, and only the last is rounded %s in %v", own.block.Format, inWords(own.Final.Rounding), s.op.Out)
			}
			return f
		case n == fit.MinResultBits(cmp.Or(own.block.Format, s.op.Out)):
			return unknown("no vector was found in these formats whose sum in a block needs rounding")
		default:
			return atLeast(n, "no vector was found in these formats whose sum in a block is wider", s.against(ResultBits, with(n-1))...)
		}
	},
}
