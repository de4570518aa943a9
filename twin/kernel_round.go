package twin

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// first is the rounding that a value meets first.
func (r *Rounder) first() (rule mma.Rounding, bits int) {
	if r.First != 0 {
		return r.First, r.FirstBits
	}
	return r.Rounding, r.Bits
}

// round is Rounder.round. The value is exact, or rounded to odd with two bits to spare.
func (l *lowering) round(x simd.Value, r Rounder) lanes {
	if l.wide {
		x = l.roundWide(x, r)
	} else {
		x = l.roundNarrow(x, r)
	}
	t := lanes{value: x, bits: r.Bits, bound: 2}
	if r.Bits != 0 && r.Flush == "" {
		t.format = r.Format
	}
	return t
}

func (l *lowering) roundWide(x simd.Value, r Rounder) simd.Value {
	rule, bits := r.first()
	l.need(bits <= mma.FP64.Precision()-3, "a result of 51 to 53 bits with this rounding")
	lowest := wideFloor
	if l.reaches(r.Format) {
		lowest = r.Format.MinExponent()
	}
	positive := l.rules.Zero == ZeroPositive
	if r.Flush == FlushBeforeRounding || r.Flush != "" && bits == 0 {
		x, r.Flush = l.flush(x, r.Format), ""
	}
	if r.Flush == FlushAfterRounding {
		x = l.keep(x, rule, bits, wideFloor, !positive)
	} else if bits != 0 {
		x = l.keep(x, rule, bits, lowest, !positive)
	}
	if r.Flush != "" {
		x = l.flush(x, r.Format)
	}
	if positive && (bits != 0 && (rule != mma.NearestEven || r.Flush != "") || bits == 0 && l.inverts) {
		x = l.positive(x)
	}
	if r.First != 0 {
		l.need(positive || !r.PositiveZero, "a second rounding that gives +0 where the first may give −0")
		x = l.keep(x, r.Rounding, r.Bits, lowest, !r.PositiveZero)
		if r.PositiveZero && r.Rounding != mma.NearestEven {
			x = l.positive(x)
		}
	}
	return l.overflow(x, r)
}

// keep rounds float64 values to that many bits, counted from an exponent that is not below lowest.
func (l *lowering) keep(x simd.Value, rule mma.Rounding, bits, lowest int, signedZeros bool) simd.Value {
	l.Phase++
	exponent := l.Do(simd.MaxInt, l.leading(x), l.number(power(lowest)))
	if rule == mma.NearestEven && !signedZeros {
		// Adding 1.5 times a large power of two leaves the sum no lower bits. A zero comes back positive.
		large := l.Do(simd.AddInt, exponent, l.Constant(uint64(mma.FP64.Precision()-bits)<<52|1<<51))
		return l.Do(simd.Sub, l.Do(simd.Add, x, large), large)
	}
	if bits < 4 { // or the exponent of an infinity would give a scale of zero
		exponent = l.Do(simd.MinInt, exponent, l.number(power(-wideFloor)))
	}
	return l.Do(simd.Mul, l.whole(l.Do(simd.Mul, x, l.over(bits-1, exponent)), rule), l.divide(exponent, bits-1))
}

// whole rounds to whole numbers.
func (l *lowering) whole(x simd.Value, rule mma.Rounding) simd.Value {
	switch rule {
	case mma.NearestEven:
		return l.With(simd.Round, x, simd.NearestEven)
	case mma.Down:
		return l.With(simd.Round, x, simd.Down)
	case mma.Up:
		return l.With(simd.Round, x, simd.Up)
	case mma.NearestAway: // a full half would carry the number just below one half up to 1
		x = l.Do(simd.Add, x, l.withSign(math.Nextafter(0.5, 0), x))
	case mma.ToOdd:
		half := l.Do(simd.Mul, x, l.number(0.5))
		pairs := l.With(simd.Round, half, simd.TowardZero)
		one := l.Do(simd.And, l.Do(simd.NotEqual, half, pairs), l.number(1))
		return l.FMA(pairs, l.number(2), l.Do(simd.Or, one, l.Do(simd.And, x, l.signBit())))
	default:
		l.need(rule == mma.TowardZero, "this rounding")
	}
	return l.With(simd.Round, x, simd.TowardZero)
}

// flush leaves only the sign of a value below a format's normal range.
func (l *lowering) flush(x simd.Value, f mma.Format) simd.Value {
	if !l.reaches(f) {
		return x
	}
	l.Phase++
	size := l.magnitude(x)
	return l.Do(simd.Xor, x, l.Do(simd.And, size, l.Do(simd.Less, size, l.number(power(f.MinExponent())))))
}

// overflow limits float64 values to a rounder's range.
func (l *lowering) overflow(x simd.Value, r Rounder) simd.Value {
	if !l.reaches(r.Format) {
		return x
	}
	top := r.Format.MaxExponent()
	limited := x
	if r.saturates(false) {
		limited = l.Do(simd.Min, limited, l.number((2-power(1-r.Bits))*power(top)))
	}
	if r.saturates(true) {
		limited = l.Do(simd.Max, limited, l.number((power(1-r.Bits)-2)*power(top)))
	}
	if limited != x {
		l.need(r.Bits != 0, "an unrounded sum that saturates")
		x = l.choose(l.finite(x), limited, x)
	}
	// Scaling up and down again makes an infinity of all that is beyond the range.
	room := mma.FP64.MaxExponent() - top
	return l.Do(simd.Mul, l.Do(simd.Mul, x, l.number(power(room))), l.number(power(-room)))
}

// roundNarrow meets the ends of no range but that of fp16.
func (l *lowering) roundNarrow(x simd.Value, r Rounder) simd.Value {
	l.need(r.Bits >= narrowBits, "a result of fewer than 8 bits, in float32")
	if l.reaches(r.Format) {
		l.need(r.Bits == mma.FP16.Precision() && r.Rounding == mma.NearestEven && r.First == 0 && !r.saturates(false) &&
			(r.Flush == "" || r.Flush == FlushSubnormal) && (!l.Truncate || !l.design.set.HalfFollowsMode),
			"this rounding to a limited range, in float32")
		x = l.With(simd.Half, x, 0)
		l.watch(x, 1<<31)
		if r.Flush != "" {
			x = l.flush(x, r.Format)
		}
		if l.rules.Zero == ZeroPositive {
			x = l.positive(x)
		}
		return x
	}
	if r.First != 0 {
		x = l.shorten(x, r.First, r.FirstBits)
	}
	return l.shorten(x, r.Rounding, r.Bits)
}

// shorten rounds normal float32 values through their patterns.
func (l *lowering) shorten(x simd.Value, rule mma.Rounding, bits int) simd.Value {
	dropped := mma.FP32.Precision() - bits
	if dropped <= 0 {
		return x
	}
	if rule != mma.TowardZero {
		l.need(rule == mma.NearestEven, "this rounding of a result, in float32")
		odd := l.Do(simd.And, l.With(simd.ShiftRight, x, dropped), l.Constant(1))
		x = l.Do(simd.AddInt, l.Do(simd.AddInt, x, l.Constant(1<<(dropped-1)-1)), odd)
	}
	return l.Do(simd.And, x, l.Constant(math.MaxUint64<<dropped))
}

// toFloat rounds int32 values to float32.
func (l *lowering) toFloat(n simd.Value, rule mma.Rounding) simd.Value {
	x := l.With(simd.ToFloat, n, 0)
	if rule == mma.NearestEven {
		l.need(!l.Truncate, "rounding to nearest while the processor truncates")
		return x
	}
	lost := l.With(simd.ToFloat, l.Do(simd.SubInt, n, l.With(simd.ToInt, x, 0)), 0)
	l.Phase++
	if !l.Truncate { // a mask is −1, which steps a pattern back toward zero
		x = l.Do(simd.AddInt, x, l.Do(simd.Less, l.Do(simd.Mul, lost, x), l.number(0)))
	}
	if rule == mma.TowardZero {
		return x
	}
	l.need(rule == mma.ToOdd, "this rounding of a sum, in float32")
	return l.Do(simd.Or, x, l.Do(simd.MinInt, l.magnitude(lost), l.Constant(1)))
}

// The rest of this file is the words in which the lowering is written.

// format is that of a lane.
func (l *lowering) format() mma.Format { return laneFormat(l.wide) }

func laneFormat(wide bool) mma.Format {
	if wide {
		return mma.FP64
	}
	return mma.FP32
}

// reaches reports whether the kernel's values can reach the ends of a format's range.
func (l *lowering) reaches(f mma.Format) bool {
	return f != 0 && f.MaxExponent() < l.format().MaxExponent()
}

func (l *lowering) number(x float64) simd.Value {
	if l.wide {
		return l.Constant(math.Float64bits(x))
	}
	return l.Constant(uint64(math.Float32bits(float32(x))))
}

func (l *lowering) signBit() simd.Value { return l.Constant(l.format().SignBit()) }

func (l *lowering) magnitude(x simd.Value) simd.Value {
	return l.Do(simd.And, x, l.Constant(l.format().SignBit()-1))
}

// leading is the power of two that holds a value's leading bit.
func (l *lowering) leading(x simd.Value) simd.Value { return l.Do(simd.And, x, l.number(math.Inf(1))) }

func (l *lowering) finite(x simd.Value) simd.Value {
	return l.Do(simd.Less, l.magnitude(x), l.number(math.Inf(1)))
}

// positive makes +0 of a zero.
func (l *lowering) positive(x simd.Value) simd.Value { return l.Do(simd.Add, x, l.number(0)) }

func (l *lowering) withSign(size float64, of simd.Value) simd.Value {
	return l.Do(simd.Or, l.Do(simd.And, of, l.signBit()), l.number(size))
}

func (l *lowering) choose(mask, yes, no simd.Value) simd.Value {
	return l.Do(simd.Or, l.Do(simd.And, mask, yes), l.Do(simd.AndNot, mask, no))
}

// divide divides a power of two by 2^n, through its pattern.
func (l *lowering) divide(x simd.Value, n int) simd.Value {
	if n == 0 {
		return x
	}
	return l.Do(simd.SubInt, x, l.Constant(uint64(n)<<(l.format().Precision()-1)))
}

// over divides 2^n by a power of two, likewise.
func (l *lowering) over(n int, x simd.Value) simd.Value {
	return l.Do(simd.SubInt, l.Constant(uint64(2*l.format().MaxExponent()+n)<<(l.format().Precision()-1)), x)
}
