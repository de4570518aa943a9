package twin

import (
	"slices"
	"strconv"
	"strings"
)

// Permuted returns the order with its products renamed, so that it takes them in the sequence in which another order
// of the same length does. Its product i is then at positions[i]. If the two differ only in where their products stand,
// it equals the other. positions is nil if their lengths differ.
func (o Order) Permuted(like Order) (permuted Order, positions []int) {
	if o.K() != like.K() || o.K() == 0 {
		return o, nil
	}
	positions = make([]int, o.K())
	_, from := o.sequence(len(o.tree.blocks) - 1)
	_, to := like.sequence(len(like.tree.blocks) - 1)
	for i, p := range from {
		positions[p] = to[i]
	}
	return o.renamed(positions), positions
}

// sequence lists the products under a block so that blocks of equal shape list theirs alike.
func (o Order) sequence(block int) (shape string, products []int) {
	type part struct {
		shape    string
		products []int
	}
	b := o.tree.blocks[block]
	parts := make([]part, len(b.Sums))
	for i, sum := range b.Sums {
		parts[i].shape, parts[i].products = o.sequence(sum)
	}
	first := 0
	if len(parts) > 0 && o.Accumulates(b.Sums[0]) {
		first = 1
	}
	slices.SortStableFunc(parts[first:], func(x, y part) int { return strings.Compare(x.shape, y.shape) })
	for _, p := range parts {
		shape, products = shape+p.shape, append(products, p.products...)
	}
	return "(" + shape + strconv.Itoa(len(b.Products)) + ")", append(products, b.Products...)
}

// renamed puts each product i at positions[i].
func (o Order) renamed(positions []int) Order {
	blocks := slices.Clone(o.tree.blocks)
	for i, b := range blocks {
		blocks[i].Products = make([]int, len(b.Products))
		for j, p := range b.Products {
			blocks[i].Products[j] = positions[p]
		}
	}
	return must(NewOrder(blocks))
}
