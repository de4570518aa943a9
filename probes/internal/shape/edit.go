package shape

import (
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// The edits below give the nearest rivals of an order. Each returns the order itself where it does not apply.

// widest returns the tree of an order, and its first block with most products.
func widest(o twin.Order) (root, first *node, all []*node) {
	root, all = treeOf(o)
	most := -1
	for i, b := range o.Blocks() {
		if len(b.Products) > most {
			first, most = all[i], len(b.Products)
		}
	}
	return root, first, all
}

// Smaller rounds the widest block before its last product is added.
func Smaller(o twin.Order) twin.Order {
	root, n, _ := widest(o)
	if last := len(n.places) - 1; len(n.sums)+last > 1 {
		*n = *block(n.places[last]).plus(block(n.places[:last]...).plus(n.sums...))
	}
	return root.order()
}

// nextProduct finds the first product outside a block, and the block that has it.
func nextProduct(outside *node, all []*node) (owner *node, product int) {
	for _, n := range all {
		for _, p := range n.places {
			if n != outside && p != C && (owner == nil || p < product) {
				owner, product = n, p
			}
		}
	}
	return owner, product
}

// Larger moves one more product into the widest block.
func Larger(o twin.Order) twin.Order {
	root, n, all := widest(o)
	if owner, p := nextProduct(n, all); owner != nil {
		owner.remove(p)
		n.places = append(n.places, p)
	}
	return root.order()
}

// Exchanged swaps the last product of the widest block with the first product outside it.
func Exchanged(o twin.Order) twin.Order {
	root, n, all := widest(o)
	if owner, p := nextProduct(n, all); owner != nil {
		last := len(n.places) - 1
		owner.places[slices.Index(owner.places, p)], n.places[last] = n.places[last], p
	}
	return root.order()
}

// Merged makes some blocks part of those that add their results.
func Merged(o twin.Order, passes func(block int) bool) twin.Order {
	if !slices.ContainsFunc(o.Blocks(), func(b twin.Block) bool { return slices.ContainsFunc(b.Sums, passes) }) {
		return o
	}
	root, all := treeOf(o)
	for i, b := range o.Blocks() {
		all[i].sums = nil
		for _, s := range b.Sums {
			if passes(s) {
				all[i].places = append(all[i].places, all[s].places...)
				all[i].plus(all[s].sums...)
			} else {
				all[i].plus(all[s])
			}
		}
	}
	return root.order()
}

// Resized returns the order of k products that an instruction has when it is chained through c as often as it takes,
// and its products beyond k are left out.
func Resized(o twin.Order, k int) twin.Order {
	var sum *node
	for from := 0; from < k; from += o.K() {
		root, all := treeOf(o)
		for _, n := range all {
			if sum != nil && slices.Contains(n.places, C) {
				n.remove(C).plus(sum)
			}
			for i, p := range n.places {
				if p != C {
					n.places[i] += from
				}
			}
			n.places = slices.DeleteFunc(n.places, func(p int) bool { return p >= k })
		}
		sum = root
	}
	return sum.order()
}

// Recombined lists other ways to add the same groups: c first, c first with the groups reversed, and c last.
func Recombined(o twin.Order) []twin.Order {
	groups := Describe(o).Groups
	reversed := slices.Clone(groups)
	slices.Reverse(reversed)
	d := distinct{seen: map[string]bool{o.String(): true}}
	d.add(Chain(groups))
	d.add(Chain(reversed))
	d.add(block(C).plus(chain(nil, groups)).order())
	return d.orders
}
