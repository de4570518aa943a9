package feature

import (
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// normalisedProducts cancels the product 1.5 × 1.5 = 2.25 with its negative, beside y = 2^−g. An aligner that goes
// by the operands' exponents takes both to lie below 2, and so keeps one more bit of y than one that normalises.
var normalisedProducts = row{
	name: "normalised_products", title: "Normalised products",
	vectors: func(l *vectors.List, order twin.Order) {
		places, base := shape.BlockTermPositions(order)[0], twin.BaseBits(l.Op.Out)
		for gap := base + fit.MinExtra - 1; gap <= base+fit.MaxExtra; gap++ {
			terms := []vectors.Term{vectors.At(places[0], 1, -gap), {At: places[1], M: 3, N: 3, E: -2}}
			if len(places) > 2 {
				terms = append(terms, vectors.Term{At: places[2], M: -3, N: 3, E: -2})
			}
			l.AddScaled(terms...)
		}
	},
	value: inStages(func(r shape.Stages) any {
		if r.Width() == 0 {
			return nil
		}
		return r.NormaliseProducts
	}),
	hiddenBy: []domain.Kind{domain.Subnormals},
	ofAdder:  true,
	hidden:   lostFurtherOff,
	read: func(s *reader) Reading {
		if f, lossless := s.lossless(); lossless {
			return f
		}
		normalised := ruled(s, func(r shape.Stages) bool { return r.NormaliseProducts })
		if len(normalised) > 1 {
			return unknown("no vector was found in these formats in which the exponent of a product shows")
		}
		name := "normalised products"
		if normalised[0] {
			name = "products aligned by their operands' exponents"
		}
		other := s.rival(func(r shape.Stages) { r.NormaliseProducts = !normalised[0] }, "%s", name)
		return exact(normalised[0], s.against(other)...)
	},
}
