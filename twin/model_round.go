package twin

import (
	"cmp"

	"github.com/tcprobe/tcprobe/mma"
)

// finish is round for a term that may be zero or not finite.
func (r *Rounder) finish(t *term, zero ZeroSign) {
	switch {
	case t.state == 0 && t.hi|t.lo != 0:
		r.round(t, zero)
	case t.state <= minusZero:
		t.become(plusZero, t.negative && zero == ZeroIEEE)
	}
}

// round rounds a finite term that is not zero. One that is passed on whole keeps its exponent.
func (r *Rounder) round(t *term, zero ZeroSign) {
	bits, rule := r.Bits, r.Rounding
	if r.First != 0 {
		bits, rule = r.FirstBits, r.First
	}
	lowest, keepsSign := noExponent, zero != ZeroPositive
	if r.Format != 0 {
		lowest = r.Format.MinExponent()
	}
	if t.top()-1 < lowest && r.flushes(*t, bits, rule) {
		t.become(plusZero, t.negative && keepsSign)
		return
	}
	if bits != 0 {
		t.roundSignificand(bits, lowest, rule)
		if r.First != 0 && t.hi|t.lo != 0 {
			t.roundSignificand(r.Bits, lowest, r.Rounding)
			keepsSign = !r.PositiveZero
		}
		if t.hi|t.lo == 0 {
			t.become(plusZero, t.negative && keepsSign)
			return
		}
		t.exponent = max(t.top()-1, lowest) // rounding may have carried
	}
	if r.Format != 0 && t.top()-1 >= r.Format.MaxExponent() && r.exceeds(*t) {
		r.overflow(t)
	}
}

// roundSignificand keeps so many bits, or fewer below the exponent lowest.
func (t *term) roundSignificand(bits, lowest int, rule mma.Rounding) {
	exponent := max(t.top()-1, lowest)
	if bits == 1 && rule == mma.NearestEven && t.top()-1 >= lowest && (exponent-lowest)%2 == 1 {
		// With one bit, a tie goes to the even exponent field, which here is the lower one.
		if tie := *t; !tie.roundTo(exponent-1, mma.TowardZero) {
			rule = mma.TowardZero
		}
	}
	t.roundTo(exponent-bits+1, rule)
}

// largest is the largest magnitude that the rounder gives. Some narrow formats use their top pattern for a special value.
func (r *Rounder) largest() term {
	f, bits := r.Format, cmp.Or(r.Bits, r.Format.Precision())
	t := term{lo: 1<<bits - 1, scale: f.MaxExponent() - bits + 1, exponent: f.MaxExponent()}
	if significand := f.Decode(f.Largest()).Significand; significand&1 == 0 {
		t.lo, t.scale = significand, f.MaxExponent()-f.Precision()+1
		t.roundTo(f.MaxExponent()-bits+1, mma.TowardZero)
	}
	return t
}

// exceeds reports whether a rounded value at the top of the format's range, or above, overflows.
func (r *Rounder) exceeds(t term) bool {
	f := r.Format
	significand := f.Decode(f.Largest()).Significand
	if t.top()-1 > f.MaxExponent() || significand&1 == 1 {
		return t.top()-1 > f.MaxExponent()
	}
	last := f.MaxExponent() - f.Precision() + 1
	t.negative = false
	t.roundTo(last, mma.Up)
	return t.lo<<(t.scale-last) > significand
}

// flushes reports whether a value below the normal range becomes zero.
func (r *Rounder) flushes(t term, bits int, rule mma.Rounding) bool {
	switch {
	case r.Flush == "":
		return false
	case r.Flush == FlushBeforeRounding, bits == 0:
		return true
	case r.Flush == FlushAfterRounding:
		t.roundTo(t.top()-bits, rule)
	default:
		t.roundTo(r.Format.MinExponent()-bits+1, rule)
	}
	return t.hi|t.lo == 0 || t.top()-1 < r.Format.MinExponent()
}

// saturates reports whether a value of that sign beyond the finite range becomes the largest finite one.
func (r *Rounder) saturates(negative bool) bool {
	inward := r.Rounding == mma.TowardZero || r.Rounding == mma.ToOdd || r.Rounding == mma.Up && negative || r.Rounding == mma.Down && !negative
	return r.Overflow == OverflowSaturate || r.Overflow == OverflowIEEE && inward
}

func (r *Rounder) overflow(t *term) {
	switch {
	case r.saturates(t.negative):
		largest := r.largest()
		t.hi, t.lo, t.scale, t.exponent = 0, largest.lo, largest.scale, largest.exponent
	case r.Format.HasInf():
		t.become(plusInf, t.negative)
	default:
		t.become(invalid, false)
	}
}

// last returns the rounder that gives the result.
func (r *Rules) last(o Order) *Rounder {
	if r.Final != (Rounder{}) {
		return &r.Final
	}
	return &r.Stage(o, len(o.tree.blocks)-1).Result
}
