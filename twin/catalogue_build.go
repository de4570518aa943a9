package twin

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// This file has the words in which the vendors' rules are written.

func staged(op mma.Op, order Order, r Rules, nan uint64) Model {
	return Model{In: op.In, Out: op.Out, Variant: op.Variant, Order: order, NaN: nan}.WithRules(r)
}

// nearestEven is IEEE 754's usual rounding.
func nearestEven(f mma.Format) Rounder {
	return Rounder{Format: f, Bits: f.Precision(), Rounding: mma.NearestEven, Overflow: OverflowInfinity}
}

// builder collects the blocks of an order.
type builder struct{ blocks []Block }

func (b *builder) add(block Block) int {
	b.blocks = append(b.blocks, block)
	return len(b.blocks) - 1
}

// groups gives each n neighbouring products a block.
func (b *builder) groups(products []int, n int) (sums []int) {
	for group := range slices.Chunk(products, n) {
		sums = append(sums, b.add(Block{Products: group}))
	}
	return sums
}

// merge makes one sum of several.
func (b *builder) merge(sums ...int) []int {
	if len(sums) == 1 {
		return sums
	}
	return []int{b.add(Block{Sums: sums})}
}

// deal hands out products to n lanes in turn.
func deal(products []int, n int) [][]int {
	lanes := make([][]int, n)
	for i, p := range products {
		lanes[i%n] = append(lanes[i%n], p)
	}
	return lanes
}

// steps takes k products n at a time, and joins the partial sums of each step to the accumulator.
func steps(k, n int, sums func(b *builder, step []int) []int) Order {
	positions := make([]int, k)
	for i := range positions {
		positions[i] = i
	}
	var b builder
	var accumulator []int
	for step := range slices.Chunk(positions, n) {
		accumulator = []int{b.add(Block{Sums: append(sums(&b, step), accumulator...), C: accumulator == nil})}
	}
	order, err := NewOrder(b.blocks)
	if err != nil {
		panic(err) // the rules' own tests show that it cannot happen
	}
	return order
}
