package feature

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// exactProducts squares 1 + e, with e = 2^(1−p_in), and takes 1 + 2e away in the same block. d = e² shows the last
// bit of that product. One that carries has a bit more, so the verdict is that of the twins.
var exactProducts = row{
	name: "exact_products", title: "Exact products",
	vectors: func(l *vectors.List, order twin.Order) {
		if v, _, ok := vectors.Scaled(l.Op, lastBitOfAProduct(l.Op, order)...); ok {
			l.Vectors = append(l.Vectors, v)
		}
	},
	value:    func(m twin.Model) any { return roundsProducts(m) },
	hiddenBy: []domain.Kind{domain.Width, domain.Window},
	directed: func(_ mma.Op, d *direct.Readings) Reading {
		if d.Inexact == nil { // no number of exact products shows that all are
			return Reading{}
		}
		return exact(false, d.Inexact...)
	},
	read: func(s *reader) Reading {
		width := vectors.ProductBits(s.Op)
		hidden := unknown("a product has up to %d bits, and the adder does not let the last one show", width)
		switch rounded := possible(s, roundsProducts); {
		case len(rounded) > 1:
			return hidden
		case rounded[0]:
			whole := s.rival(func(r shape.Stages) { r.Product = twin.Rounder{} }, "exact products")
			unfused := s.reordered(shape.Fused, "exact products")
			if s.Twin.Order.Equal(shape.Fused(s.Twin.Order)) {
				unfused = whole
			}
			return exact(false, s.against(unfused)...).because("each product is rounded before it is added")
		}
		bits := min(width-1, twin.MaxRoundedBits)
		var found []vectors.Shown
		for _, rule := range fit.Roundings() {
			if found = s.against(s.rival(func(r shape.Stages) { r.Product.Bits, r.Product.Rounding = bits, rule }, "products of %d bits", bits)); found == nil {
				return hidden
			}
		}
		_, scale, _ := vectors.Scaled(s.Op, lastBitOfAProduct(s.Op, cmp.Or(s.Order, s.Twin.Order))...)
		if last, ok := vectors.Number(s.Op.Out, 1, scale+2-width); ok && len(s.own) > 0 && s.own[0].D == last {
			found = slices.Insert(found, 0, s.own[0].Shows("All of the product but its last bit cancels, and d is that bit."))
		} else if bits < width-1 {
			return hidden
		}
		return exact(true, found...)
	},
}

// roundsProducts reports whether a twin has a rule for that, or gives each product a block that is too narrow for it.
func roundsProducts(m twin.Model) bool {
	r, width := shape.StagesOf(m), vectors.ProductBits(m.Op(""))
	alone := shape.ProductsAlone(m.Order) && r.Block.Bits < width && !m.Order.Equal(shape.Fused(m.Order))
	return alone || r.Product.Bits != 0 && r.Product.Bits < width
}

func lastBitOfAProduct(op mma.Op, order twin.Order) []vectors.Term {
	places, low := shape.BlockTermPositions(order)[0], 2-vectors.ProductBits(op)
	m, n := int64(1)<<(op.In.Precision()-1)+1, int64(1)<<(op.B().Precision()-1)+1
	rest := m + n - 2 // with the leading one, all of the product but its last bit; m × n itself may not fit 64 bits
	shift := min(bits.TrailingZeros64(uint64(rest)), -low)
	most := int64(1)<<(-low-shift) + rest>>shift
	return []vectors.Term{{At: places[len(places)-1], M: m, N: n, E: low}, vectors.At(places[0], -most, low+shift)}
}
