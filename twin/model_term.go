package twin

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
)

// term is the exact value ±(hi·2^64 + lo) × 2^scale, unless it has a state.
type term struct {
	hi, lo   uint64
	scale    int
	exponent int // what the aligner takes its exponent to be
	negative bool
	state    state
	kind     kind
	from     source
}

// state marks a term that takes no part in alignment. The states of several terms combine as bits.
type state uint8

const (
	plusZero state = 1 << iota
	minusZero
	plusInf
	minusInf
	invalid // a NaN from ∞ × 0 or ∞ − ∞
	nanOfOperand
	nanOfC

	anyInf = plusInf | minusInf
	anyNaN = invalid | nanOfOperand | nanOfC
)

// signed returns s for a positive term, and the state after s for a negative one.
func (s state) signed(negative bool) state {
	if negative {
		return s << 1
	}
	return s
}

// become makes the term a zero or an infinity.
func (t *term) become(positive state, negative bool) {
	t.hi, t.lo, t.state, t.negative = 0, 0, positive.signed(negative), negative
}

// source names a term: a product's position, or one of the negative values below.
type source int32

const (
	cSource     source = -1
	adderSource source = math.MinInt32 // what the adder itself adds
)

func sumSource(block int) source { return source(-2 - block) }

// top is the exponent just above the term's leading bit.
func (t *term) top() int {
	if t.hi != 0 {
		return t.scale + 64 + bits.Len64(t.hi)
	}
	return t.scale + bits.Len64(t.lo)
}

// roundTo makes the term a multiple of 2^scale, and reports whether that changed it.
func (t *term) roundTo(scale int, rule mma.Rounding) (inexact bool) {
	if scale <= t.scale {
		return false
	}
	// dropped holds the lost bits as a fraction of the last kept one, with bit 0 set if any lie lower still.
	var dropped uint64
	switch n := uint(scale - t.scale); {
	case n < 64:
		t.hi, t.lo, dropped = t.hi>>n, t.hi<<(64-n)|t.lo>>n, t.lo<<(64-n)
	case n < 128:
		t.hi, t.lo, dropped = 0, t.hi>>(n-64), t.hi<<(128-n)|t.lo>>(n-64)|sticky(t.lo<<(128-n))
	default: // no term has 128 bits, so all of it is below one half
		t.hi, t.lo, dropped = 0, 0, sticky(t.hi|t.lo)
	}
	t.scale = scale
	const half = 1 << 63
	var away bool
	switch rule {
	case mma.ToOdd:
		t.lo |= sticky(dropped)
	case mma.NearestEven:
		away = dropped|t.lo&1 > half
	case mma.NearestAway:
		away = dropped >= half
	case mma.Up:
		away = dropped != 0 && !t.negative
	case mma.Down:
		away = dropped != 0 && t.negative
	}
	if away {
		var carry uint64
		t.lo, carry = bits.Add64(t.lo, 1, 0)
		t.hi += carry
	}
	return dropped != 0
}

func sticky(x uint64) uint64 { return min(x, 1) }

// carryBits is room for the carries of the largest block, and for the sign.
const carryBits = 11

// wholeBits is the width of a sum that is passed on whole.
const wholeBits = 96

// total adds the terms into an empty one. The result is exact, or has wholeBits and is rounded to odd, so that it
// rounds as the exact sum does.
func (s *scalar) total(sum *term) {
	if len(s.terms) == 0 {
		return
	}
	low, high := s.terms[0].scale, s.terms[0].top()
	for i := range s.terms {
		low, high = min(low, s.terms[i].scale), max(high, s.terms[i].top())
	}
	if high-low > 64-carryBits {
		*sum = s.longSum(low, high)
		return
	}
	var total int64
	for i := range s.terms {
		t := &s.terms[i]
		total += t.sign() * int64(t.lo<<(uint(t.scale-low)&63))
	}
	sum.lo, sum.scale, sum.negative = uint64(max(total, -total)), low, total < 0
}

func (t *term) sign() int64 {
	if t.negative {
		return -1
	}
	return 1
}

// longSum adds terms that lie between the exponents low and high, in digits of 32 bits.
func (s *scalar) longSum(low, high int) term {
	const (
		width = 32
		mask  = 1<<width - 1
		spare = 3 // zero digits below the sum, so that its leading four always exist
	)
	low -= spare * width
	s.digits = append(s.digits[:0], make([]int64, (high-low)/width+6)...)
	digits := s.digits
	for i := range s.terms {
		t := &s.terms[i]
		at, shift := (t.scale-low)/width, (t.scale-low)%width
		for j, part := range [...]uint64{t.lo & mask, t.lo >> width, t.hi & mask, t.hi >> width} {
			part <<= shift
			digits[at+j] += t.sign() * int64(part&mask)
			digits[at+j+1] += t.sign() * int64(part>>width)
		}
	}
	// Carry upward. A borrow out of the last digit means a negative sum: negate it and carry again.
	carry := func(sign int64) (out int64) {
		for i, d := range digits {
			d = sign*d + out
			digits[i], out = d&mask, d>>width
		}
		return out
	}
	sum := term{negative: carry(1) < 0}
	if sum.negative {
		carry(-1)
	}
	lead := len(digits) - 1
	for lead > spare && digits[lead] == 0 {
		lead--
	}
	sum.hi = uint64(digits[lead])<<width | uint64(digits[lead-1])
	sum.lo = uint64(digits[lead-2])<<width | uint64(digits[lead-3])
	sum.scale = low + (lead-spare)*width
	for _, d := range digits[:lead-spare] {
		sum.lo |= sticky(uint64(d))
	}
	sum.roundTo(sum.top()-wholeBits, mma.ToOdd)
	return sum
}
