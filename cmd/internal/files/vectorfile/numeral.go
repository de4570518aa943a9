package vectorfile

import (
	"bytes"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
)

// maxNumeral is more characters than the exact decimal form of any binary64 number has.
const maxNumeral = 2000

// numeral is a decimal or a hex float.
type numeral struct {
	text string // in the syntax of strconv and math/big
	hex  bool
	// The magnitude of a decimal is digits × 10^scale, unless it is long: its digits do not fit.
	digits uint64
	scale  int
	long   bool
}

func digit(c byte) uint64 {
	switch {
	case '0' <= c && c <= '9':
		return uint64(c - '0')
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return uint64(c|0x20-'a') + 10
	}
	return math.MaxUint64
}

// scanNumeral checks the syntax, which is narrower than strconv's but allows a decimal comma.
func scanNumeral(s string) (n numeral, ok bool) {
	rest, _ := cutSign(s)
	base, exponentLetter := uint64(10), byte('e')
	if n.hex = isHex(rest); n.hex {
		rest, base, exponentLetter = rest[2:], 16, 'p'
	}
	n.text = s
	var mark, anyDigit bool
	for ; rest != "" && rest[0]|0x20 != exponentLetter; rest = rest[1:] {
		switch c := rest[0]; {
		case digit(c) < base:
			anyDigit = true
			n.push(digit(c), base, mark)
		case (c == '.' || c == ',') && !mark:
			mark, n.text = true, strings.Replace(s, ",", ".", 1)
		default:
			return n, false
		}
	}
	switch {
	case !anyDigit || len(s) > maxNumeral:
		return n, false
	case rest != "":
		if unsigned, _ := cutSign(rest[1:]); unsigned == "" || strings.Trim(unsigned, "0123456789") != "" {
			return n, false
		}
		exponent, _ := strconv.ParseInt(rest[1:], 10, 24) // clamped, far beyond every format
		n.scale += int(exponent)
	case n.hex:
		n.text += "p0"
		return n, mark // with neither a point nor an exponent, it would be raw bits
	}
	return n, true
}

func (n *numeral) push(d, base uint64, inFraction bool) {
	if inFraction {
		n.scale--
	}
	if n.digits < math.MaxUint64/16 {
		n.digits = n.digits*base + d
		return
	}
	n.scale++
	n.long = n.long || d != 0
}

// round takes the numeral to a value of f, with one rounding. ok is false if f lacks the infinity.
func (n *numeral) round(f mma.Format, rule mma.Rounding) (pattern uint64, exact, ok bool) {
	x := n.nearest()
	if pattern, ok = f.Round(x); ok && f.Float(pattern) == x && (n.equals(x) || n.prints(x)) {
		return pattern, true, true
	}
	// Going through x gives the right answer unless x is a boundary of the rounding and the numeral is not: no other
	// boundary can lie between the two. One has at most 25 significant bits, and a step toward the numeral leaves it.
	const belowAnyBoundary = 1<<(53-25) - 1
	switch {
	case math.IsInf(x, 0) && rule == mma.TowardZero:
		x = math.Copysign(math.MaxFloat64, x)
	case math.IsInf(x, 0):
	case f == mma.FP64:
		x = n.binary64(x, rule)
	case x != 0 && math.Float64bits(x)&belowAnyBoundary == 0 && !n.equals(x):
		x = math.Nextafter(x, math.Inf(n.compare(x)))
	}
	pattern, ok = rounding.Round(f, x, rule)
	return pattern, false, ok
}

// binary64 rounds the numeral to a float64, given the nearest, which is finite.
func (n *numeral) binary64(x float64, rule mma.Rounding) float64 {
	switch {
	case rule == mma.TowardZero && x != 0 && (n.compare(x) < 0) == (x > 0):
		return math.Nextafter(x, 0)
	case rule == mma.NearestAway && n.scale > -4*maxNumeral && math.Abs(x) < math.MaxFloat64:
		next := math.Nextafter(x, math.Copysign(math.MaxFloat64, x))
		tie := new(big.Rat).SetFloat64(x)
		tie.Add(tie, new(big.Rat).SetFloat64(next)).Mul(tie, big.NewRat(1, 2))
		if n.rational().Cmp(tie) == 0 {
			return next
		}
	}
	return x
}

// prints reports whether the numeral is a print of x, its nearest float64: the shortest one, or one that is right in
// all the digits that it has.
func (n *numeral) prints(x float64) bool {
	if n.hex || x == 0 || math.IsInf(x, 0) {
		return false
	}
	var ours, theirs [32]byte
	digits := significant(append(ours[:0], n.text...))
	same := func(precision int) bool {
		return bytes.Equal(digits, significant(strconv.AppendFloat(theirs[:0], x, 'e', precision, 64)))
	}
	return same(len(digits)-1) || same(-1)
}

// significant cuts a decimal down to its significant digits, in place.
func significant(decimal []byte) []byte {
	digits := decimal[:0]
	for _, c := range decimal {
		if c|0x20 == 'e' {
			break
		}
		if digit(c) < 10 {
			digits = append(digits, c)
		}
	}
	return bytes.Trim(digits, "0")
}

// nearest is the nearest float64.
func (n *numeral) nearest() float64 {
	// strconv keeps 800 digits, and misplaces the point if it comes after them. An exponent that is not far out of
	// range is cheap to apply exactly.
	if len(n.text) > 800 && !n.hex && n.scale > -4*maxNumeral && n.scale < 4*maxNumeral && n.digits != 0 {
		x, _ := n.rational().Float64()
		return x
	}
	x, _ := strconv.ParseFloat(n.text, 64) // an overflow is an infinity
	return x
}

// equals reports whether the numeral is exactly x, its nearest float64.
func (n *numeral) equals(x float64) bool {
	switch {
	case n.digits == 0:
		return true
	case x == 0 || math.IsInf(x, 0):
		return false
	case n.long || math.Abs(x) <= 0x1p-1022:
		return n.compare(x) == 0
	}
	// A power of ten is a power of two, which costs nothing, times a power of five.
	const limit = 1 << 53
	odd := n.digits >> bits.TrailingZeros64(n.digits)
	for i := n.scale; !n.hex && i < 0; i++ {
		if odd%5 != 0 {
			return false
		}
		odd /= 5
	}
	for i := 0; !n.hex && i < n.scale && odd < limit; i++ {
		odd *= 5
	}
	return odd < limit
}

// compare returns the sign of the numeral less x, its nearest float64, which is finite and not zero.
func (n *numeral) compare(x float64) int { return n.rational().Cmp(new(big.Rat).SetFloat64(x)) }

func (n *numeral) rational() *big.Rat {
	r, _ := new(big.Rat).SetString(n.text)
	return r
}
