package fit

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// corners is a set of the rules that matter only at the ends of a format's range. The search settles them in the
// order of their bits, after the core of a model.
type corners uint8

const (
	flushInputs corners = 1 << iota
	overflow
	flushC
	flushResults
	floor
	zeroSign
	afterCorners
)

// touches returns the corners that may change the result of v, the sign of a zero apart, in any model.
func touches(op mma.Op, v vectors.Case) (set corners) {
	fa, fb, out := op.In, op.B(), op.Out
	var bound float64 // on the size of any sum, in units of the output's largest power of two
	term := func(top, lastBit int) {
		if above := top - out.MaxExponent(); above > -16 {
			bound += math.Ldexp(1, min(above, 1))
		}
		if lastBit < out.MinExponent() {
			set |= flushResults
		}
	}
	if c := out.Decode(v.C); finite(c) {
		term(c.Exponent+1, lastBit(out, c))
		if c.Class == mma.Subnormal {
			set |= flushC
		}
	}
	for i := range v.A {
		if v.A[i]|v.B[i] == 0 {
			continue
		}
		a, b := fa.Decode(v.A[i]), fb.Decode(v.B[i])
		if a.Class == mma.Subnormal || b.Class == mma.Subnormal {
			set |= flushInputs
		}
		if finite(a) && finite(b) {
			low, high := v.ScaleBits(op, i)
			term(a.Exponent+b.Exponent+2+high, lastBit(fa, a)+lastBit(fb, b)+low)
			if leadingBit(fa, a)+leadingBit(fb, b)+low < out.MinExponent() {
				set |= floor
			}
		}
	}
	if bound > 1 {
		set |= overflow
	}
	return set
}

// cancels reports whether a vector of few terms gave a result of few bits, far below its largest product.
func cancels(op mma.Op, o vectors.Observation) bool {
	const few, far = 3, 6
	if vectors.Products(o.Vector) > few || Width(op.Out, o.D) > few {
		return false
	}
	d := math.Ldexp(math.Abs(op.Out.Float(o.D)), far)
	for i, a := range o.A {
		if a != 0 && d < math.Abs(op.In.Float(a)*op.B().Float(o.B[i])) {
			return true
		}
	}
	return false
}

// unflushed returns the flushes that one result rules out in every model.
func unflushed(op mma.Op, o vectors.Observation) (set corners) {
	d := op.Out.Decode(o.D)
	if d.Class == mma.Subnormal {
		set |= flushResults
	}
	switch subnormal := func(f mma.Format, x uint64) bool { return f.Decode(x).Class == mma.Subnormal }; {
	case !finite(d):
	case len(o.A) == 0 && subnormal(op.Out, o.C):
		set |= flushC
	case len(o.A) == 1 && o.C == 0 && subnormal(op.In, o.A[0]):
		set |= flushInputs
	}
	return set
}

// finite reports whether n is a number other than zero.
func finite(n mma.Number) bool { return n.Class == mma.Normal || n.Class == mma.Subnormal }

func lastBit(f mma.Format, n mma.Number) int {
	return n.Exponent - f.Precision() + 1 + bits.TrailingZeros64(n.Significand)
}

func leadingBit(f mma.Format, n mma.Number) int {
	return n.Exponent - f.Precision() + bits.Len64(n.Significand)
}

// Width is the number of bits from the leading one of a finite result to its last.
func Width(f mma.Format, d uint64) int {
	if n := f.Decode(d); finite(n) {
		return leadingBit(f, n) - lastBit(f, n) + 1
	}
	return 0
}

// Ordinary reports whether v stays clear of subnormal numbers and of overflow, however it is added.
func Ordinary(op mma.Op, v mma.Vector) bool { return touches(op, vectors.Of(v)) == 0 }

// OrdinaryResult is [Ordinary] for a vector with any scales, whose result is also zero or a normal number.
func OrdinaryResult(op mma.Op, o vectors.Observation) bool {
	return touches(op, o.Case) == 0 && (op.Out.Decode(o.D).Class == mma.Normal || o.D == 0)
}
