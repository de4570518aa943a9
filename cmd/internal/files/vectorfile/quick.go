package vectorfile

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
)

// This file reads the usual decimal in a few integer steps. It declines every case that needs more care, and
// parseValue is its definition.

// decimal is ±digits × 10^scale.
type decimal struct {
	digits    uint64
	scale     int
	negative  bool
	mark      byte // or 0 if it has none
	thousands bool // the mark could be a thousands separator
}

const (
	quickDigits = 19 // fit a uint64
	quickScale  = 70 // reaches the subnormal numbers of fp32
)

// scan reads the decimal that s starts with, and returns its length, or 0 if it declines it.
func (d *decimal) scan(s string, separator byte) int {
	if s == "" {
		return 0
	}
	start := 0
	if (s[0]-'+')&^('-'-'+') == 0 { // either sign
		start = 1
	}
	d.negative, d.scale, d.mark, d.thousands = s[0] == '-', 0, 0, false
	whole, digits := appendDigits(s, start, 0)
	i, count := whole, whole-start
	if i < len(s) && (s[i] == '.' || s[i] == ',' && separator != ',') {
		d.mark = s[i]
		i, digits = appendDigits(s, i+1, digits)
		d.scale, count = whole+1-i, i-1-start
	}
	for j := start; count > quickDigits; j++ { // only leading zeros may be beyond that
		if s[j] == '0' {
			count--
		} else if s[j] != d.mark {
			return 0
		}
	}
	if i < len(s) && s[i]|0x20 == 'e' {
		exponent, negative := cutSign(s[i+1:])
		n, size := appendDigits(exponent, 0, 0)
		if n == 0 || n > 3 {
			return 0
		}
		if negative {
			size = -size
		}
		d.scale, i = d.scale+int(size), len(s)-len(exponent)+n
	} else if d.scale == -3 {
		d.thousands = couldBeThousands(s[start:whole], s[whole+1:i])
	}
	if d.digits = digits; count == 0 || i > quickScale || d.scale < -quickScale || d.scale > quickScale {
		return 0
	}
	return i
}

// appendDigits adds the run of digits at s[i:] to a number, and returns where it ends.
func appendDigits(s string, i int, number uint64) (int, uint64) {
	for ; i < len(s) && s[i]-'0' < 10; i++ {
		number = number*10 + uint64(s[i]-'0')
	}
	return i, number
}

var powersOfTen, powersOfFive = func() (ten [2*quickScale + 1]float64, five [28]uint64) {
	for i := range ten {
		ten[i] = math.Pow10(i - quickScale)
	}
	five[0] = 1
	for i := 1; i < len(five); i++ {
		five[i] = 5 * five[i-1]
	}
	return ten, five
}()

// round gives the pattern of a decimal that the format holds, or that rounds to a finite number other than zero.
// It works from an estimate, so it declines a decimal that lies close to a boundary of the rounding.
func (d *decimal) round(f mma.Format, rule mma.Rounding) (pattern uint64, c change, ok bool) {
	if d.digits == 0 {
		return f.Encode(mma.Number{Exponent: f.MinExponent(), Negative: d.negative}), unchanged, true
	}
	const doubt = 16 // several times the error of the estimate, in its last place
	estimate := math.Float64bits(float64(d.digits) * powersOfTen[d.scale+quickScale])
	leading := int(estimate>>52) - 1023
	n := mma.Number{Exponent: max(leading, f.MinExponent())}
	var sign uint64 // set with no branch, which would be mispredicted half the time
	if d.negative {
		sign = 1
	}
	sign <<= (f.Bits() - 1) & 63
	dropped := 53 - f.Precision() + n.Exponent - leading
	if dropped < 8 || dropped > 52 || leading >= f.MaxExponent() {
		return 0, 0, false
	}
	significand, half := estimate&(1<<52-1)|1<<52, uint64(1)<<(dropped-1)
	n.Significand = (significand + half) >> dropped
	switch near := significand + doubt; {
	case near&(2*half-1) <= 2*doubt:
		ok = d.stands(n.Significand, n.Exponent-f.Precision()+1)
		return f.Encode(n) | sign, unchanged, ok
	case near&(half-1) <= 2*doubt:
		return 0, 0, false
	case rule == mma.TowardZero:
		n.Significand = significand >> dropped
	}
	return f.Encode(n) | sign, rounded, true
}

// stands reports whether the decimal is sure to stand for m × 2^e, to which it is close: it is that number, or a
// correctly rounded print of it that reads back as the same float64.
func (d *decimal) stands(m uint64, e int) bool {
	if d.scale > 0 && d.scale < len(powersOfFive) {
		hi, lo := bits.Mul64(d.digits>>bits.TrailingZeros64(d.digits), powersOfFive[d.scale])
		return hi == 0 && lo == m>>bits.TrailingZeros64(m)
	}
	if d.scale > 0 || -d.scale >= len(powersOfFive) {
		return false
	}
	// In units of the decimal's last digit, the number is hi:lo ÷ 2^shift.
	hi, lo := bits.Mul64(m, powersOfFive[-d.scale])
	shift := d.scale - e
	if shift <= 0 {
		return hi == 0 && bits.LeadingZeros64(lo) >= -shift && lo<<-shift == d.digits
	}
	if shift >= 64 || hi>>shift != 0 {
		return false
	}
	whole, rest := hi<<(64-shift)|lo>>shift, lo<<(64-shift)
	if rest == 1<<63 || whole+rest>>63 != d.digits {
		return false
	}
	// 17 digits always read back. Fewer give one division of two exact numbers.
	return rest == 0 || d.digits >= 1e16 ||
		d.digits < 1<<53 && d.scale >= -22 && float64(d.digits)/powersOfTen[quickScale-d.scale] == math.Ldexp(float64(m), e)
}
