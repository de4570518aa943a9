package shape

import (
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// Regular lists the orders of k products that designers choose, after any given ones: blocks of each size,
// contiguous or interleaved, combined in each of the usual ways.
func Regular(k int, first ...twin.Order) []twin.Order {
	var d distinct
	for _, o := range first {
		d.add(o)
	}
	for n := k; n >= 1; n-- {
		if n > 64 && k%n != 0 {
			continue
		}
		for _, run := range []int{n, 1, 2, 4, 8} {
			if run == n || run < n && n%run == 0 && k%n == 0 {
				for _, root := range combinations(Groups(k, n, run)) {
					d.add(root.order())
				}
			}
		}
	}
	return d.orders
}

// Groups deals k products into blocks of n, a run of neighbours at a time.
func Groups(k, n, run int) [][]int {
	groups := make([][]int, (k+n-1)/n)
	for p := range k {
		i := p / run % len(groups)
		groups[i] = append(groups[i], p)
	}
	return groups
}

func combinations(groups [][]int) []*node {
	last := len(groups) - 1
	if len(groups[0]) == 1 && last > 0 { // two terms at a time, with c first or last
		pair := block(groups[0][0], groups[1][0])
		return []*node{chain(block(C), groups), block(C).plus(chain(pair, groups[2:]))}
	}
	var sums, trees []*node
	for _, g := range groups {
		var pairs []*node
		for pair := range slices.Chunk(g, 2) {
			pairs = append(pairs, block(pair...))
		}
		sums, trees = append(sums, block(g...)), append(trees, pairwise(pairs))
	}
	return []*node{
		chain(block(C), groups),
		block(C).plus(chain(nil, groups)),
		block(append([]int{C}, groups[last]...)...).plus(chain(nil, groups[:last])),
		inTurn(block(C), sums),
		inTurn(block(C), trees),
		block(C).plus(inTurn(nil, sums)),
		block(C).plus(pairwise(sums)),
		block(C).plus(sums...),
	}
}

func inTurn(total *node, sums []*node) *node {
	for _, s := range sums {
		total = block().plus(total, s)
	}
	return total
}

func pairwise(sums []*node) *node {
	for len(sums) > 1 {
		var next []*node
		for pair := range slices.Chunk(sums, 2) {
			next = append(next, block().plus(pair...))
		}
		sums = next
	}
	return sums[0]
}

// Unfused lists the variants of an order in which some products are rounded alone before they are added: all of
// them, those that join a sum alone, or the one that starts a chain. Cancellation cannot tell these apart.
func Unfused(o twin.Order) []twin.Order {
	d := distinct{seen: map[string]bool{o.String(): true}}
	for _, alone := range []func(b twin.Block, i int) bool{
		func(twin.Block, int) bool { return true },
		func(b twin.Block, _ int) bool { return len(b.Products) == 1 },
		func(b twin.Block, i int) bool { return len(b.Products) == 2 && len(b.Sums) == 0 && i == 0 },
		func(b twin.Block, i int) bool { return len(b.Products) == 2 && len(b.Sums) == 0 && i == 1 },
	} {
		root, all := treeOf(o)
		for at, b := range o.Blocks() {
			for i, p := range b.Products {
				if b.Terms() > 1 && alone(b, i) {
					all[at].remove(p).plus(block(p))
				}
			}
		}
		d.add(root.order())
	}
	return d.orders
}

// Fused undoes [Unfused].
func Fused(o twin.Order) twin.Order {
	if !slices.ContainsFunc(o.Blocks(), func(b twin.Block) bool { return b.Terms() == 1 }) {
		return o
	}
	root, all := treeOf(o)
	for _, n := range all {
		for _, s := range n.sums {
			if len(s.sums) == 0 && len(s.places) == 1 {
				n.places, s.places = append(n.places, s.places...), nil
			}
		}
	}
	return root.order()
}

func (n *node) remove(place int) *node {
	n.places = slices.DeleteFunc(n.places, func(p int) bool { return p == place })
	return n
}
