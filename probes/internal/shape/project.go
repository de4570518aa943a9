package shape

import (
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// Project returns a small order that does to c and a few products what o does when all other products are zero,
// provided that no sum is flushed or overflows, and apart from the sign of a zero. Those products take the first
// places, and any further ones must be zero. joined says whether blocks without products are IEEE 754 additions.
func Project(o twin.Order, products []int, joined bool) twin.Order {
	type sum struct {
		*node
		// A term that is alone in its block is still aligned and rounded. After two such blocks, more change nothing.
		passes int
	}
	spare := len(products)
	var sums []sum
	for _, b := range o.Blocks() {
		n, passes := block(), 0
		for _, s := range b.Sums {
			if sums[s].node != nil {
				n.sums, passes = append(n.sums, sums[s].node), sums[s].passes
			}
		}
		for i, p := range products {
			if slices.Contains(b.Products, p) {
				n.places = append(n.places, i)
			}
		}
		hasProduct := len(n.places) > 0
		if b.C {
			n.places = append(n.places, C)
		}
		terms, aligns := len(n.sums)+len(n.places), !joined || len(b.Products) > 0
		switch {
		case terms == 0:
			sums = append(sums, sum{})
			continue
		case terms == 1 && (!aligns || passes == 2):
			sums = append(sums, sum{n, passes})
			continue
		case terms > 1:
			passes = 0
		}
		if aligns && !hasProduct && (joined || terms == 1) { // a zero product keeps it a block that aligns
			n.places, spare = append(n.places, spare), spare+1
		}
		sums = append(sums, sum{n, passes + 1})
	}
	return sums[len(sums)-1].order()
}
