package feature

import (
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// exactProducts squares 1 + e, with e = 2^(1−p_in), and takes 1 + 2e away in the same block. d = e² shows the last
// bit of the product. If that is lost, a control gives e² as a term of its own: if it then survives, the multiplier
// lost it, and if not, the aligner would have lost it anyway.
var exactProducts = row{
	name:   "exact_products",
	direct: true,
	vectors: func(l *vectors.List, order twin.Order) {
		test, control := productTest(l.Op, order)
		for _, terms := range [][]vectors.Term{test, control} {
			if v, _, ok := vectors.Scaled(l.Op, terms...); ok && terms != nil {
				l.Vectors = append(l.Vectors, v)
			} else {
				return
			}
		}
	},
	value: func(m twin.Model) any {
		bits := m.Staged().Product.Bits
		return bits != 0 && bits < vectors.ProductBits(m.Op(""))
	},
	hiddenBy: []domain.Kind{domain.Width},
	recorded: (*reader).productsByModels,
	read: func(s *reader) Reading {
		asked := s.own
		test, control := productTest(s.Op, s.Order)
		survives := func(i int, terms []vectors.Term) bool {
			_, scale, _ := vectors.Scaled(s.Op, terms...)
			last, ok := vectors.Number(s.Op.Out, 1, scale+2-vectors.ProductBits(s.Op))
			return i < len(asked) && ok && asked[i].D == last
		}
		switch {
		case survives(0, test):
			return exact(true, asked[0].Shows("All of the product but its last bit cancels, and d is that bit."))
		case survives(1, control) && s.Twin.Rules == nil: // an adder with stages may treat the two differently
			return exact(false, asked[0].Shows("All of the product but its last bit cancels, and d is not that bit."),
				asked[1].Shows("The same bit survives when it is not part of a product."))
		}
		return s.productsByModels()
	},
}

// productsByModels gives the verdict where the test cannot be formed, or where the adder disturbs it.
func (s *reader) productsByModels() Reading {
	width := vectors.ProductBits(s.Op)
	rounded := possible(s, func(m twin.Model) bool {
		r := shape.StagesOf(m)
		alone := !m.Order.Equal(shape.Fused(m.Order)) && r.Block.Bits < width &&
			!slices.ContainsFunc(m.Order.Blocks(), func(b twin.Block) bool { return len(b.Products) > 0 && b.Terms() > 1 })
		return alone || r.Product.Bits != 0 && r.Product.Bits < width
	})
	switch {
	case len(rounded) != 1 || !s.Complete:
	case rounded[0]:
		whole := s.rival(func(r shape.Stages) { r.Product = twin.Rounder{} }, "exact products")
		return exact(false, s.against(whole, s.reordered(shape.Fused, "exact products"))...).
			because("each product is rounded before it is added")
	case s.Twin.Rules != nil || s.Recording != nil:
		var found []vectors.Shown
		for _, rule := range fit.Roundings() {
			other := s.rival(func(r shape.Stages) { r.Product.Bits, r.Product.Rounding = width-1, rule }, "products of %d bits", width-1)
			if found = s.against(other); found == nil {
				break
			}
		}
		if found != nil {
			return exact(true, found...)
		}
	}
	return unknown("a product has up to %d bits, and the adder does not let the last one show", width)
}

func productTest(op mma.Op, order twin.Order) (test, control []vectors.Term) {
	places, low := shape.BlockTermPositions(order)[0], 2-vectors.ProductBits(op)
	m, n, last := int64(1)<<(op.In.Precision()-1)+1, int64(1)<<(op.B().Precision()-1)+1, len(places)-1
	product := vectors.Term{At: places[last], M: m, N: n, E: low}
	rest := m + n - 2 // with the leading one, all of the product but its last bit; m × n itself may not fit 64 bits
	shift := bits.TrailingZeros64(uint64(rest))
	most := int64(1)<<(-low-shift) + rest>>shift
	leading, cancel := vectors.At(places[last], most, low+shift), vectors.At(places[0], -most, low+shift)
	switch {
	case len(places) > 2:
		control = []vectors.Term{leading, cancel, vectors.At(places[1], 1, low)}
	case places[0] == vectors.C && vectors.ProductBits(op) <= op.Out.Precision():
		control = []vectors.Term{leading, vectors.At(vectors.C, 1-most<<shift, low)}
	}
	return []vectors.Term{product, cancel}, control
}
