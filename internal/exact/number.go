package exact

import (
	"math"
	"math/bits"
)

// Number is Fraction × 2^Exponent, which may lie beyond float64's range. The fraction is zero only if the exact
// value is. Otherwise it is infinite, NaN, or from ½ up to 1 in size and good to 50 bits.
type Number struct {
	Fraction float64
	Exponent int
}

// NewNumber takes a float64 apart.
func NewNumber(x float64) Number {
	fraction, exponent := math.Frexp(x)
	return Number{fraction, exponent}
}

// Float returns the nearest float64.
func (n Number) Float() float64 { return math.Ldexp(n.Fraction, n.Exponent) }

// A digit is short enough that a float64 holds the sum of panelDepth products of two.
const (
	digitBits  = 22
	digitMask  = 1<<digitBits - 1
	panelDepth = 1 << (53 - 2*digitBits)
)

// odd returns the size of a finite x that is not zero, as an odd number times a power of two.
func odd(x float64) (significand uint64, exponent int) {
	pattern := math.Float64bits(x)
	significand, exponent = pattern&(1<<52-1), int(pattern<<1>>53)
	if exponent != 0 {
		significand |= 1 << 52
	}
	zeros := bits.TrailingZeros64(significand)
	return significand >> zeros, max(exponent, 1) - 1075 + zeros
}

// counts reports whether x is finite and not zero.
func counts(x float64) bool { return math.Float64bits(x)<<1-1 < 0x7ff<<53-1 }

// operand is a number in signed digits, of which the lowest has the place first.
type operand struct {
	first, length int16
	digits        [4]int32
}

// newOperand counts places from 2^low, which divides x. What is not finite counts as zero.
func newOperand(x float64, low int) (o operand) {
	if !counts(x) {
		return o
	}
	significand, exponent := odd(x)
	place, shift := uint(exponent-low)/digitBits, uint(exponent-low)%digitBits
	sign := 1 - 2*int32(math.Float64bits(x)>>63)
	o.first, o.length, o.digits[0] = int16(place), 1, sign*int32(significand<<shift&digitMask)
	for rest := significand >> (digitBits - shift); rest != 0; rest >>= digitBits {
		o.digits[o.length] = sign * int32(rest&digitMask)
		o.length++
	}
	return o
}

// margin is enough places for any product of two float64s to lie below or above any other.
const margin = 2*(1074+1024)/digitBits + 8

// accumulator is a fixed-point number whose digits from..to are in use. The digit at margin has the place 2^low.
type accumulator struct {
	digits   [4 * margin]int64
	from, to int
	low      int
}

func (a *accumulator) reset(digits []int64, low int) {
	clear(a.digits[a.from:a.to])
	a.from, a.to, a.low = margin, margin+copy(a.digits[margin:], digits), low
}

// add adds x × 2^exponent.
func (a *accumulator) add(x float64, exponent int) {
	o := newOperand(x, a.low-margin*digitBits-exponent)
	if o.length == 0 {
		return
	}
	first := int(o.first)
	for i, digit := range o.digits[:o.length] {
		a.digits[first+i] += int64(digit)
	}
	a.from, a.to = min(a.from, first), max(a.to, first+int(o.length))
}

// number first carries so that no digit is over half of the next place, and the leading one tells the size.
func (a *accumulator) number() Number {
	var carry int64
	for i := a.from; i < a.to || carry != 0; i++ {
		sum := a.digits[i] + carry
		carry = (sum + 1<<(digitBits-1)) >> digitBits
		a.digits[i], a.to = sum-carry<<digitBits, max(a.to, i+1)
	}
	top := a.to
	for top > a.from && a.digits[top-1] == 0 {
		top--
	}
	var leading float64
	for i := max(top-4, a.from); i < top; i++ {
		leading = leading/(1<<digitBits) + float64(a.digits[i])
	}
	n := NewNumber(leading)
	n.Exponent += a.low + (top-1-margin)*digitBits
	return n
}
