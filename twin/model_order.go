package twin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// Block is one addition of many terms, followed by one rounding.
type Block struct {
	Sums     []int // the earlier blocks whose results it adds, by index
	C        bool  // whether it adds c
	Products []int // the positions of its products, from 0
}

// Terms is the number of values that the block adds.
func (b Block) Terms() int {
	if b.C {
		return len(b.Sums) + len(b.Products) + 1
	}
	return len(b.Sums) + len(b.Products)
}

// Order is a tree of blocks that adds c and each product once.
//
// Its text puts each block in parentheses. "((c 0-7) 8-15)" adds c and products 0 to 7, rounds, and then adds
// products 8 to 15. "((c 1) 0)" is two fused multiply-adds, the odd product first.
type Order struct{ tree *tree }

type tree struct {
	blocks []Block // each after those whose results it adds
	stages []uint8 // for each block, the index of its stage in [Rules.Stages]
	uses   [4][3]bool
	k      int
	text   string
}

// maxBlocks allows each product a block of its own, and one more to join it to the rest.
const maxBlocks = 2*mma.MaxK + 1

// NewOrder builds an order from blocks that each come after those whose results they add.
func NewOrder(blocks []Block) (Order, error) {
	k, err := checkBlocks(blocks)
	if err != nil {
		return Order{}, err
	}
	// Sort the terms of each block, so that equal trees have equal text.
	first := make([]int, len(blocks))
	for i, b := range blocks {
		first[i] = k
		for _, p := range b.Products {
			first[i] = min(first[i], p)
		}
		for _, s := range b.Sums {
			first[i] = min(first[i], first[s])
		}
		if b.C {
			first[i] = -1
		}
	}
	t := &tree{k: k}
	var visit func(Block) int
	visit = func(b Block) int {
		b.Products = slices.Sorted(slices.Values(b.Products))
		b.Sums = slices.SortedFunc(slices.Values(b.Sums), func(x, y int) int { return cmp.Compare(first[x], first[y]) })
		for i, s := range b.Sums {
			b.Sums[i] = visit(blocks[s])
		}
		t.add(b)
		return len(t.blocks) - 1
	}
	var text strings.Builder
	t.write(&text, visit(blocks[len(blocks)-1]))
	t.text = text.String()
	return Order{t}, nil
}

// The indices of [Rules.Stages].
const (
	fusedStage = iota
	groupStage
	mergeStage
	joinStage
)

// add appends a block whose first sum is the accumulator, if any is.
func (t *tree) add(b Block) {
	partial, accumulates, products := len(b.Sums), b.C, len(b.Products) > 0
	if partial > 0 && (Order{t}).Accumulates(b.Sums[0]) {
		partial, accumulates = partial-1, true
	}
	var stage uint8
	switch {
	case accumulates && products:
		stage = fusedStage
	case accumulates:
		stage = joinStage
	case products:
		stage = groupStage
	default:
		stage = mergeStage
	}
	t.blocks, t.stages = append(t.blocks, b), append(t.stages, stage)
	t.uses[stage] = [...]bool{productKind: products, sumKind: partial > 0 || t.uses[stage][sumKind], accumulatorKind: accumulates}
}

// checkBlocks returns the number of products if the blocks form one tree.
func checkBlocks(blocks []Block) (int, error) {
	if len(blocks) == 0 || len(blocks) > maxBlocks {
		return 0, fmt.Errorf("an order has 1 to %d blocks, not %d", maxBlocks, len(blocks))
	}
	var products, sums []int
	cs := 0
	for i, b := range blocks {
		if len(b.Products) == 0 && b.Terms() < 2 {
			return 0, errors.New("a block needs a product or two other terms")
		}
		if slices.ContainsFunc(b.Sums, func(s int) bool { return s >= i }) {
			return 0, errors.New("a block can add only the results of earlier blocks")
		}
		products, sums = append(products, b.Products...), append(sums, b.Sums...)
		if b.C {
			cs++
		}
	}
	switch {
	case cs != 1:
		return 0, fmt.Errorf("an order adds c once, not %d times", cs)
	case len(products) > mma.MaxK || !countsFromZero(products):
		return 0, fmt.Errorf("an order adds each of the products 0 to k−1 once, with k at most %d", mma.MaxK)
	case len(sums) != len(blocks)-1 || !countsFromZero(sums):
		return 0, errors.New("the result of each block but the last must be added once")
	}
	return len(products), nil
}

func countsFromZero(xs []int) bool {
	slices.Sort(xs)
	for i, x := range xs {
		if x != i {
			return false
		}
	}
	return true
}

func (t *tree) write(w *strings.Builder, block int) {
	b := t.blocks[block]
	separator := "("
	next := func() {
		w.WriteString(separator)
		separator = " "
	}
	for _, s := range b.Sums {
		next()
		t.write(w, s)
	}
	if b.C {
		next()
		w.WriteString("c")
	}
	for i := 0; i < len(b.Products); i++ {
		next()
		start := b.Products[i]
		w.WriteString(strconv.Itoa(start))
		for i+1 < len(b.Products) && b.Products[i+1] == b.Products[i]+1 {
			i++
		}
		if b.Products[i] != start {
			w.WriteString("-" + strconv.Itoa(b.Products[i]))
		}
	}
	w.WriteString(")")
}

// K is the number of products.
func (o Order) K() int {
	if o.tree == nil {
		return 0
	}
	return o.tree.k
}

// Blocks lists the blocks, each after those whose results it adds. The caller must not change them.
func (o Order) Blocks() []Block {
	if o.tree == nil {
		return nil
	}
	return o.tree.blocks
}

// Accumulates reports whether a block adds c, or the result of a block that does.
func (o Order) Accumulates(block int) bool {
	return o.tree.stages[block] == fusedStage || o.tree.stages[block] == joinStage
}

// Uses reports, for each of [Rules.Stages], whether a block gives it products, partial sums and the accumulator.
func (o Order) Uses() (used [4][3]bool) {
	if o.tree == nil {
		return used
	}
	return o.tree.uses
}

// String returns the order's text, which is the same for equal orders.
func (o Order) String() string {
	if o.tree == nil {
		return ""
	}
	return o.tree.text
}

// Equal reports whether two orders are the same tree.
func (o Order) Equal(other Order) bool { return o.String() == other.String() }

// MarshalText writes the order's text.
func (o Order) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// UnmarshalText reads what [ParseOrder] reads.
func (o *Order) UnmarshalText(text []byte) (err error) {
	*o, err = ParseOrder(string(text))
	return err
}
