package mma

import "math"

// Class says what kind of number a bit pattern is.
type Class uint8

// The classes of number.
const (
	Zero Class = iota
	Subnormal
	Normal
	Inf
	NaN
)

// Number is a bit pattern taken apart. A finite one of precision p is ±Significand × 2^(Exponent−p+1).
// Zeros and subnormal numbers have their format's smallest normal exponent.
type Number struct {
	Significand uint64
	Exponent    int
	Negative    bool
	Class       Class
}

// Decode takes a bit pattern apart. It ignores the low 13 bits of a tf32 container, as NVIDIA's hardware does.
func (f Format) Decode(bits uint64) Number {
	l := &layouts[f]
	bits >>= l.padding & 63
	one := uint64(1) << (l.fraction & 63)
	top := uint64(1)<<(l.exponent&63) - 1
	fraction := bits & (one - 1)
	bits >>= l.fraction & 63
	field := bits & top
	n := Number{one | fraction, int(field) - 1 + int(l.emin), bits&(top+1) != 0, Normal}
	switch {
	case field == 0:
		n.Significand, n.Exponent, n.Class = fraction, int(l.emin), Subnormal
		if fraction == 0 {
			n.Class = Zero
			if n.Negative && l.specials >= signNaN {
				n.Class = NaN
			}
		}
	case field != top:
	case l.specials == ieeeSpecials && fraction == 0, l.specials == signNaNInf && fraction == one-1:
		n.Class = Inf
	case l.specials == ieeeSpecials, l.specials == oneNaN && fraction == one-1:
		n.Class = NaN
	}
	return n
}

// Encode undoes [Format.Decode] for a finite number that the format holds. It does not read n.Class.
func (f Format) Encode(n Number) uint64 {
	l := &layouts[f]
	// The implicit bit of a normal number carries into the exponent field, and makes up the 1 that is missing there.
	bits := uint64(n.Exponent-int(l.emin))<<(l.fraction&63) + n.Significand
	if n.Negative && (bits != 0 || l.specials < signNaN) {
		bits |= 1 << ((l.exponent + l.fraction) & 63)
	}
	return bits << (l.padding & 63)
}

// Largest is the pattern of the largest finite number.
func (f Format) Largest() uint64 {
	significand := uint64(1)<<f.Precision() - 1
	if l := &layouts[f]; l.fraction > 0 && (l.specials == oneNaN || l.specials == signNaNInf) {
		significand--
	}
	return f.Encode(Number{Significand: significand, Exponent: f.MaxExponent()})
}

// Float returns the value of a bit pattern. A float64 holds every value of every format exactly.
func (f Format) Float(bits uint64) float64 {
	n := f.Decode(bits)
	var x float64
	switch n.Class {
	case NaN:
		return math.NaN()
	case Inf:
		x = math.Inf(1)
	default:
		x = math.Ldexp(float64(n.Significand), n.Exponent-f.Precision()+1)
	}
	if n.Negative {
		return -x
	}
	return x
}

// Round returns the pattern nearest to x, with ties to even; x was exact if [Format.Float] gives it back.
// Overflow gives an infinity. ok is false if x needs an infinity or a NaN that the format lacks.
func (f Format) Round(x float64) (bits uint64, ok bool) {
	l := &layouts[f]
	afterLargest := f.Largest() + 1<<l.padding
	if math.IsNaN(x) {
		switch l.specials {
		case ieeeSpecials:
			return afterLargest | 1<<(l.fraction+l.padding-1), true
		case oneNaN:
			return afterLargest, true
		case signNaN, signNaNInf:
			return f.SignBit(), true
		default:
			return 0, false
		}
	}
	bits = afterLargest
	if magnitude := math.Abs(x); magnitude == 0 {
		bits = 0
	} else if _, e := math.Frexp(magnitude); !math.IsInf(x, 0) && e-1 <= f.MaxExponent() {
		e = max(e-1, f.MinExponent())
		significand := math.Ldexp(magnitude, f.Precision()-1-e)
		bits = f.Encode(Number{Significand: uint64(math.RoundToEven(significand)), Exponent: e})
		if l.fraction == 0 && significand == 1.5 { // with one bit of precision, a tie goes to the even pattern
			bits &^= 1
		}
		bits = min(bits, afterLargest)
	}
	if bits >= afterLargest && !f.HasInf() {
		return 0, false
	}
	if math.Signbit(x) {
		bits = f.Negate(bits)
	}
	return bits, true
}
