package probes

import (
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// normalisedProducts cancels the product 1.5 × 1.5 = 2.25 with its negative, beside y = 2^−g. An aligner that goes
// by the operands' exponents takes both to lie below 2, and so keeps one more bit of y than one that normalises.
var normalisedProducts = feature{
	name: NormalisedProducts,
	vectors: func(l *cases.List, order twin.Order) {
		places, base := shape.Meetings(order)[0], twin.BaseBits(l.Op.Out)
		for gap := base + fit.MinExtra - 1; gap <= base+fit.MaxExtra; gap++ {
			terms := []cases.Term{cases.At(places[0], 1, -gap), {At: places[1], M: 3, N: 3, E: -2}}
			if len(places) > 2 {
				terms = append(terms, cases.Term{At: places[2], M: -3, N: 3, E: -2})
			}
			l.AddScaled(terms...)
		}
	},
	read: func(s *session) Feature {
		if f, lossless := s.lossless(); lossless {
			return f
		}
		normalised := ruled(s, func(r stages) bool { return r.NormaliseProducts })
		if len(normalised) > 1 {
			return unknown("no vector was found in these formats in which the exponent of a product shows")
		}
		name := "normalised products"
		if normalised[0] {
			name = "products aligned by their operands' exponents"
		}
		other := s.rival(func(r stages) { r.NormaliseProducts = !normalised[0] }, "%s", name)
		return exact(normalised[0], s.against(NormalisedProducts, other)...)
	},
}
