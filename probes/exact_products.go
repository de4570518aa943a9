package probes

import (
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// exactProducts squares 1 + e, with e = 2^(1−p_in), and takes 1 + 2e away in the same block. d = e² shows the last
// bit of the product. If that is lost, a control gives e² as a term of its own: if it then survives, the multiplier
// lost it, and if not, the aligner would have lost it anyway.
var exactProducts = feature{
	name:   ExactProducts,
	direct: true,
	vectors: func(l *cases.List, order twin.Order) {
		test, control := productTest(l.Op, order)
		for _, terms := range [][]cases.Term{test, control} {
			if v, _, ok := cases.Scaled(l.Op, terms...); ok && terms != nil {
				l.Vectors = append(l.Vectors, v)
			} else {
				return
			}
		}
	},
	read: func(s *session) Feature {
		asked := s.asked[ExactProducts]
		test, control := productTest(s.op, s.order)
		survives := func(i int, terms []cases.Term) bool {
			_, scale, _ := cases.Scaled(s.op, terms...)
			last, ok := cases.Number(s.op.Out, 1, scale+2-productBits(s.op))
			return i < len(asked) && ok && asked[i].D == last
		}
		switch {
		case survives(0, test):
			return exact(true, s.evidence(asked[0], "All of the product but its last bit cancels, and d is that bit."))
		case survives(1, control) && s.twin.Rules == nil: // an adder with stages may treat the two differently
			return exact(false, s.evidence(asked[0], "All of the product but its last bit cancels, and d is not that bit."),
				s.evidence(asked[1], "The same bit survives when it is not part of a product."))
		}
		return s.productsByModels()
	},
}

// productsByModels gives the verdict where the test cannot be formed, or where the adder disturbs it.
func (s *session) productsByModels() Feature {
	width := productBits(s.op)
	rounded := possible(s, func(m twin.Model) bool {
		r := stagesOf(m)
		alone := !m.Order.Equal(shape.Fused(m.Order)) && r.block.Bits < width &&
			!slices.ContainsFunc(m.Order.Blocks(), func(b twin.Block) bool { return len(b.Products) > 0 && b.Terms() > 1 })
		return alone || r.Product.Bits != 0 && r.Product.Bits < width
	})
	switch {
	case len(rounded) != 1 || !s.complete:
	case rounded[0]:
		whole := s.rival(func(r stages) { r.Product = twin.Rounder{} }, "exact products")
		return exact(false, s.against(ExactProducts, whole, s.reordered(shape.Fused, "exact products"))...).
			because("each product is rounded before it is added")
	case s.twin.Rules != nil || s.recording != nil:
		var found []Evidence
		for _, rule := range fit.Roundings() {
			other := s.rival(func(r stages) { r.Product.Bits, r.Product.Rounding = width-1, rule }, "products of %d bits", width-1)
			if found = s.against(ExactProducts, other); found == nil {
				break
			}
		}
		if found != nil {
			return exact(true, found...)
		}
	}
	return unknown("a product has up to %d bits, and the adder does not let the last one show", width)
}

func productBits(op mma.Op) int { return op.In.Precision() + op.B().Precision() }

func productTest(op mma.Op, order twin.Order) (test, control []cases.Term) {
	places, low := shape.Meetings(order)[0], 2-productBits(op)
	m, n, last := int64(1)<<(op.In.Precision()-1)+1, int64(1)<<(op.B().Precision()-1)+1, len(places)-1
	product := cases.Term{At: places[last], M: m, N: n, E: low}
	rest := m + n - 2 // with the leading one, all of the product but its last bit; m × n itself may not fit 64 bits
	shift := bits.TrailingZeros64(uint64(rest))
	most := int64(1)<<(-low-shift) + rest>>shift
	leading, cancel := cases.At(places[last], most, low+shift), cases.At(places[0], -most, low+shift)
	switch {
	case len(places) > 2:
		control = []cases.Term{leading, cancel, cases.At(places[1], 1, low)}
	case places[0] == cases.C && productBits(op) <= op.Out.Precision():
		control = []cases.Term{leading, cases.At(cases.C, 1-most<<shift, low)}
	}
	return []cases.Term{product, cancel}, control
}
