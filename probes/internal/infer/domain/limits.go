package domain

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Kind says what a limit keeps out of sight.
type Kind int

// The kinds of limit.
const (
	Specials Kind = iota
	Subnormals
	Small
	Large
	Zeros // as operands
	ZeroResults
	Window
	Width
	Carries
	Scales
	Layout
)

// Limit is one plain condition on vectors.
type Limit struct {
	Kind Kind
	// Inside names the vectors that meet it, and Outside those that do not.
	Inside, Outside string
	breaks          func(t *traits, n int) bool
	n               int // the number in its words, if any
}

const unscaled = "scales of 1"

// limits lists at most 64 conditions. kept is the width of the twin's aligner, or 0.
func limits(whole mma.Op, kept int) []Limit {
	op := vectors.Stored(whole)
	list := []Limit{
		{Specials, "finite operands", "an infinite or NaN operand", func(t *traits, _ int) bool { return t.special }, 0},
		{Specials, "a finite c", "an infinite or NaN c", func(t *traits, _ int) bool { return t.specialC }, 0},
		{Subnormals, "no subnormal a", "a subnormal a", func(t *traits, _ int) bool { return t.subnormalA }, 0},
		{Subnormals, "no subnormal b", "a subnormal b", func(t *traits, _ int) bool { return t.subnormalB }, 0},
		{Small, "no subnormal c", "a subnormal c", func(t *traits, _ int) bool { return t.subnormalC }, 0},
		{Zeros, "no product of zero and another number", "a product of zero and another number", func(t *traits, _ int) bool { return t.halfZero }, 0},
		{ZeroResults, "any sign for a zero result", "the sign of a zero result", func(t *traits, _ int) bool { return t.zeroResult }, 0},
		{Width, "values of a whose last bit is 0", "the last bit of a", func(t *traits, _ int) bool { return t.lastOfA }, 0},
		{Width, "values of b whose last bit is 0", "the last bit of b", func(t *traits, _ int) bool { return t.lastOfB }, 0},
	}
	each := func(kind Kind, inside, outside string, breaks func(*traits, int) bool, values ...int) {
		for _, n := range slices.Compact(slices.Sorted(slices.Values(values))) {
			list = append(list, Limit{kind, fmt.Sprintf(inside, n), fmt.Sprintf(outside, n), breaks, n})
		}
	}
	in, out := op.In, op.Out
	lowest, _ := vectors.Exponents(op)
	each(Small, "no product between 0 and 2^%d", "a product below 2^%d", func(t *traits, n int) bool { return t.smallestProduct < n },
		out.MinExponent(), in.MinExponent(), mma.FP32.MinExponent())
	each(Small, "no term between 0 and 2^%d", "a term below 2^%d", func(t *traits, n int) bool { return t.smallestTerm < n },
		out.MinExponent(), lowest, 0)
	each(Small, "terms with no bit below 2^%d", "a bit below 2^%d", func(t *traits, n int) bool { return t.lastBit < n },
		out.MinExponent(), in.MinExponent(), lowest)
	each(Large, "products below 2^%d", "a product of 2^%d or more", func(t *traits, n int) bool { return t.largestProduct >= n },
		out.MaxExponent()+1, in.MaxExponent()+1, mma.FP32.MaxExponent()+1)
	each(Large, "terms whose magnitudes add up to less than 2^%d", "terms that reach 2^%d", func(t *traits, n int) bool { return t.ceiling > n },
		out.MaxExponent()+1, out.MaxExponent(), in.MaxExponent()+1)
	each(Window, "terms and sums whose bits all lie within %d places", "bits more than %d places apart",
		func(t *traits, n int) bool { return t.top-t.lastBit > n },
		out.Precision(), max(kept, out.Precision()), min(max(kept, 8), out.Precision()), 24, 32, 48, 53, 64, 128, 256)
	width := in.Precision() + op.B().Precision()
	each(Width, "products of at most %d significant bits", "a product of more than %d bits", func(t *traits, n int) bool { return t.productBits > n },
		in.Precision(), in.Precision()+1, width-1, width-2, width*3/4, min(8, width), min(11, width), min(out.Precision(), width))
	for n := range bits.Len(uint(4*op.K + 2)) {
		each(Carries, "blocks whose terms of one sign add up to less than 2^%d times their largest exponent",
			"a block that carries %d places", func(t *traits, n int) bool { return t.carries >= n }, n+1)
	}
	if op.Scale != 0 {
		list = append(list,
			Limit{Scales, unscaled, "a scale other than 1", func(t *traits, _ int) bool { return t.scaled }, 0},
			Limit{Scales, "no scale that is NaN or has all bits 0", "a scale that is NaN or has all bits 0", func(t *traits, _ int) bool { return t.oddScale }, 0})
	}
	if whole.Sparse != 0 {
		list = append(list, Limit{Layout, "values in the first half of each sparse group", "other patterns of sparsity", func(t *traits, _ int) bool { return t.laidOut }, 0})
	}
	return list
}
