package twin

import "github.com/tcprobe/tcprobe/mma"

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
		t.roundTo(max(t.top()-1, lowest)-bits+1, rule)
		if r.First != 0 && t.hi|t.lo != 0 {
			t.roundTo(max(t.top()-1, lowest)-r.Bits+1, r.Rounding)
			keepsSign = !r.PositiveZero
		}
		if t.hi|t.lo == 0 {
			t.become(plusZero, t.negative && keepsSign)
			return
		}
		t.exponent = max(t.top()-1, lowest) // rounding may have carried
	}
	if r.Format != 0 && t.top()-1 > r.Format.MaxExponent() {
		r.overflow(t)
	}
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
	if !r.saturates(t.negative) {
		t.become(plusInf, t.negative)
		return
	}
	bits := r.Bits
	if bits == 0 {
		bits = r.Format.Precision()
	}
	t.exponent = r.Format.MaxExponent()
	t.hi, t.lo, t.scale = 0, 1<<bits-1, t.exponent-bits+1
}
