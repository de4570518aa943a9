// Package shape builds, describes and edits orders of addition, and finds the paper's block FMA among a twin's stages.
// It runs nothing.
package shape

import (
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// C is the place of the accumulator among the terms of a vector. Products have the places 0 to k−1.
const C = -1

// node is a block that adds the results of other blocks and the terms at some places.
type node struct {
	sums   []*node
	places []int
}

func block(places ...int) *node { return &node{places: slices.Clone(places)} }

// plus adds the results of other blocks to n.
func (n *node) plus(sums ...*node) *node {
	for _, s := range sums {
		if s != nil {
			n.sums = append(n.sums, s)
		}
	}
	return n
}

func treeOf(o twin.Order) (root *node, all []*node) {
	for _, b := range o.Blocks() {
		root = block(b.Products...)
		if b.C {
			root.places = slices.Insert(root.places, 0, C)
		}
		for _, s := range b.Sums {
			root.plus(all[s])
		}
		all = append(all, root)
	}
	return root, all
}

// order turns a tree into an order. A block that has only c, or only the result of another, is left out.
func (n *node) order() twin.Order {
	var blocks []twin.Block
	var add func(*node, *twin.Block)
	add = func(n *node, parent *twin.Block) {
		var b twin.Block
		for _, s := range n.sums {
			add(s, &b)
		}
		for _, p := range n.places {
			if p == C {
				b.C = true
			} else {
				b.Products = append(b.Products, p)
			}
		}
		if len(b.Products) == 0 && b.Terms() < 2 {
			parent.C, parent.Sums = parent.C || b.C, append(parent.Sums, b.Sums...)
			return
		}
		blocks = append(blocks, b)
		parent.Sums = append(parent.Sums, len(blocks)-1)
	}
	add(n, new(twin.Block))
	o, err := twin.NewOrder(blocks)
	if err != nil {
		panic(err) // each builder in this package places every term once
	}
	return o
}

// distinct collects orders without repeats.
type distinct struct {
	orders []twin.Order
	seen   map[string]bool
}

func (d *distinct) add(o twin.Order) {
	if d.seen == nil {
		d.seen = map[string]bool{}
	}
	if !d.seen[o.String()] {
		d.seen[o.String()] = true
		d.orders = append(d.orders, o)
	}
}

// Chain adds c and the first group in one block, and then each further group to the result so far.
func Chain(groups [][]int) twin.Order { return chain(block(C), groups).order() }

func chain(sum *node, groups [][]int) *node {
	for _, g := range groups {
		sum = block(g...).plus(sum)
	}
	return sum
}

// BlockTermPositions lists, for each block of two or more terms, one place for each term: its own, or one that reaches the
// block through an earlier sum. A list starts with c if c can be in it. The blocks with most products come first.
func BlockTermPositions(o twin.Order) [][]int {
	type meeting struct {
		places   []int
		products int
	}
	var all []meeting
	for _, b := range o.Blocks() {
		var places []int
		if b.C {
			places = append(places, C)
		}
		for _, s := range b.Sums {
			places = append(places, all[s].places[0])
		}
		places = append(places, b.Products...)
		slices.Sort(places)
		all = append(all, meeting{places, len(b.Products)})
	}
	slices.SortStableFunc(all, func(x, y meeting) int { return y.products - x.products })
	var lists [][]int
	for _, m := range all {
		if len(m.places) > 1 {
			lists = append(lists, m.places)
		}
	}
	return lists
}
