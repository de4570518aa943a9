package twin

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// This file adds terms of which none is aligned.

// lastProductBit is the exponent of the lowest bit that a product can have.
func (l *lowering) lastProductBit() int {
	a, b := l.in, l.op().B()
	return a.MinExponent() - a.Precision() + b.MinExponent() - b.Precision() + 2 - 2*l.scaleBits()
}

// fitsExactly reports whether the terms are products of formats so narrow that a float64 holds any sum of them.
func (l *lowering) fitsExactly(terms []lanes) bool {
	if len(terms) == 1 {
		return true
	}
	otherScales := func(t lanes) bool { return t.position/l.variant.ScaleBlock != terms[0].position/l.variant.ScaleBlock }
	scaledAlike := l.variant.Scale == 0 || l.rules.ScaleSums ||
		l.variant.Scale == mma.UE8M0 && l.variant.Sparse == 0 && !slices.ContainsFunc(terms, otherScales)
	return !slices.ContainsFunc(terms, func(t lanes) bool { return t.value != 0 }) && scaledAlike &&
		float64(len(terms))*l.largestProduct() < power(l.lastProductBit()+mma.FP64.Precision())
}

// exactSum adds any float64 values. The sum is rounded to odd, so that it rounds again as the exact sum would,
// unless it is wanted whole. Where two float64 numbers cannot hold it, or one if it is whole, it is a NaN.
func (l *lowering) exactSum(values []simd.Value, whole bool) simd.Value {
	zero, sum := l.number(0), values[0]
	var lost, unheld simd.Value
	for _, x := range values[1:] {
		l.Phase++
		if sum, x = l.twoSum(sum, x); lost == 0 {
			lost = x
			continue
		}
		lost, x = l.twoSum(lost, x)
		unheld = l.Do(simd.Or, unheld, l.Do(simd.NotEqual, x, zero))
	}
	if lost == 0 {
		return sum
	}
	l.Phase++
	if len(values) > 2 { // what an infinite sum lost is a NaN, and −0 changes nothing
		sum, lost = l.twoSum(sum, l.choose(l.Do(simd.NotEqual, lost, zero), lost, l.signBit()))
	}
	if whole {
		unheld = l.Do(simd.Or, unheld, l.Do(simd.NotEqual, lost, zero))
	} else {
		sum = l.toOdd(sum, lost)
	}
	l.givesUp = l.givesUp || unheld != 0
	return l.Do(simd.Or, sum, unheld)
}

// twoSum is Knuth's: the rounded sum, and what it lost.
func (l *lowering) twoSum(x, y simd.Value) (sum, lost simd.Value) {
	sum = l.Do(simd.Add, x, y)
	ofY := l.Do(simd.Sub, sum, x)
	return sum, l.Do(simd.Add, l.Do(simd.Sub, x, l.Do(simd.Sub, sum, ofY)), l.Do(simd.Sub, y, ofY))
}

// toOdd rounds to odd a sum that was rounded to nearest, given what it lost.
func (l *lowering) toOdd(sum, lost simd.Value) simd.Value {
	sign, inexact := l.format().Bits()-1, l.Do(simd.NotEqual, lost, l.number(0))
	// Step back if it was rounded away from zero, and set the last bit.
	away := l.With(simd.ShiftRight, l.Do(simd.And, l.Do(simd.Xor, lost, sum), inexact), sign)
	return l.Do(simd.Or, l.Do(simd.SubInt, sum, away), l.With(simd.ShiftRight, inexact, sign))
}

// addsThree reports whether sumOfThree does for a rounder. It knows no −0.
func (l *lowering) addsThree(r Rounder, terms []lanes) bool {
	single := mma.FP32.Precision()
	return !l.wide && !l.Truncate && len(terms) == 3 && l.rules.Zero != ZeroIEEE && l.productBits() <= single &&
		r.Rounding == mma.NearestEven && r.First == 0 && r.Bits == single && !l.reaches(r.Format)
}

// sumOfThree rounds the exact sum of three float32 values to nearest even, by the method of Boldo and Melquiond.
func (l *lowering) sumOfThree(terms []lanes) simd.Value {
	sum, first := l.twoSum(l.value(terms[1]), l.value(terms[2]))
	l.Phase++
	sum, second := l.twoSum(l.value(terms[0]), sum)
	l.Phase++
	rest, lost := l.twoSum(first, second)
	l.Phase++
	return l.Do(simd.Add, sum, l.toOdd(rest, lost))
}

// splitRoom is how many places the two halves of splitSum have beyond those that the products need.
func (l *lowering) splitRoom(terms int) (top, room int) {
	top = math.Ilogb(float64(terms)*l.largestProduct()) + 1
	return top, 2*(mma.FP64.Precision()-1) - splitMargin - (math.Ilogb(float64(terms)) + 1) - (top - l.lastProductBit())
}

// splitMargin is how many places lie between the largest sum and the constant that splitSum adds.
const splitMargin = 3

// splits reports whether the terms are one value and products of formats so narrow that two float64 numbers hold any
// sum of them, with room for a long chain to grow.
func (l *lowering) splits(r Rounder, terms []lanes) bool {
	const growth = 14
	_, room := l.splitRoom(len(terms))
	return room >= growth && len(terms) > 3 && r.Bits != 0 && l.rules.Zero != ZeroIEEE && l.variant.Scale == 0 && !l.limitsProducts() &&
		terms[0].value != 0 && !slices.ContainsFunc(terms[1:], func(t lanes) bool { return t.value != 0 })
}

// splitSum is a quicker exactSum for such terms. A large constant splits each into a high part that it keeps, and a low
// part that is added apart. The sum is a NaN if the first term is too large, or has too low a bit.
func (l *lowering) splitSum(terms []lanes) simd.Value {
	top, room := l.splitRoom(len(terms))
	c := terms[0].value
	large := l.Do(simd.Mul, l.Do(simd.MaxInt, l.leading(c), l.number(power(top))), l.number(1.5*power(splitMargin)))
	high := l.Do(simd.Add, large, c)
	low := l.Do(simd.Add, l.Do(simd.Sub, large, high), c)
	for _, t := range terms[1:] {
		l.Phase++
		a, b := l.factors(t)
		next := l.FMA(a, b, high)
		high, low = next, l.Do(simd.Add, low, l.FMA(a, b, l.Do(simd.Sub, high, next)))
	}
	l.Phase++
	high = l.Do(simd.Sub, high, large)
	sum := l.Do(simd.Add, high, low)
	lost := l.Do(simd.Add, l.Do(simd.Sub, high, sum), low)
	l.Phase++
	units := l.Do(simd.Mul, c, l.number(power(room-l.lastProductBit())))
	unheld := l.Do(simd.Or, l.Do(simd.NotEqual, units, l.whole(units, mma.TowardZero)), l.Do(simd.Less, l.number(power(top+room+splitMargin)), large))
	l.givesUp = true
	return l.Do(simd.Or, l.toOdd(sum, lost), unheld)
}
