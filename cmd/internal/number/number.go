// Package number writes bit patterns, dot products and counts for people to read.
package number

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// anySum is the number of bits from the lowest scaled product of two binary64 numbers to above the highest sum.
const anySum = 5000

// Value writes the value of a bit pattern exactly, as [Powers] does.
func Value(f mma.Format, bits uint64) string { return exactly(f.Float(bits)) }

func exactly(x float64) string {
	if math.IsNaN(x) {
		return "NaN"
	}
	return Powers(big.NewFloat(x))
}

// Pattern writes a bit pattern and its value, such as "0x3c01 (1 + 2^-10)".
func Pattern(f mma.Format, bits uint64) string { return f.Hex(bits) + " (" + Value(f, bits) + ")" }

// Powers writes x exactly: as a short decimal, else as a few powers of two such as "1 + 2^-24", else as a
// hexadecimal float. Nil stands for NaN.
func Powers(x *big.Float) string {
	const shortDecimal, fewPowers = 6, 3
	if x == nil {
		return "NaN"
	}
	if e := x.MantExp(nil); e > -4 && e < 14 && x.MinPrec() < 16 {
		if s := Decimal(x); len(strings.TrimPrefix(s, "-")) <= shortDecimal {
			return s
		}
	}
	for _, signed := range []bool{false, true} {
		if s, ok := powers(x, fewPowers, signed); ok {
			return s
		}
	}
	return x.Text('x', -1)
}

// powers writes x as at most n powers of two. If signed, each is the nearest to what is left, so that a run of
// ones becomes a difference.
func powers(x *big.Float, n int, signed bool) (string, bool) {
	var b strings.Builder
	rest := new(big.Float).SetPrec(anySum).Set(x)
	for i := 0; i < n && rest.Sign() != 0; i++ {
		mantissa := new(big.Float)
		e := rest.MantExp(mantissa) - 1
		if signed && mantissa.Abs(mantissa).Cmp(big.NewFloat(0.75)) > 0 {
			e++
		}
		switch {
		case i > 0 && rest.Signbit():
			b.WriteString(" - ")
		case i > 0:
			b.WriteString(" + ")
		case rest.Signbit():
			b.WriteString("-")
		}
		if e >= 0 && e <= 3 {
			b.WriteString(strconv.Itoa(1 << e))
		} else {
			b.WriteString("2^" + strconv.Itoa(e))
		}
		rest.Sub(rest, new(big.Float).SetMantExp(big.NewFloat(float64(rest.Sign())), e))
	}
	return b.String(), rest.Sign() == 0
}

// Decimal writes every decimal digit of x. Nil stands for NaN.
func Decimal(x *big.Float) string {
	if x == nil {
		return "NaN"
	}
	return x.Text('g', anySum)
}

// Exact returns a·b + c, with any scales and no rounding, or nil if that is not a number.
func Exact(op mma.Op, v mma.ScaledVector) *big.Float {
	sum, special := new(big.Float).SetPrec(anySum), 0.0
	add := func(a, b, scale float64) {
		if math.IsNaN(a-a) || math.IsNaN(b-b) || math.IsNaN(scale) { // an infinity or a NaN
			special += a * b * scale
			return
		}
		product := new(big.Float).SetPrec(anySum).Mul(big.NewFloat(a), big.NewFloat(b))
		sum.Add(sum, product.Mul(product, big.NewFloat(scale)))
	}
	add(op.Out.Float(v.C), 1, 1)
	for _, i := range op.Sparse.Stored(nil, op.In, v.A, len(v.A)) {
		if i >= len(v.A) {
			continue
		}
		scale := 1.0
		if block := i / max(op.ScaleBlock, 1); block < len(v.SA) {
			scale = op.Scale.Float(v.SA[block]) * op.Scale.Float(v.SB[block])
		}
		add(op.In.Float(v.A[i]), op.B().Float(v.B[i]), scale)
	}
	switch {
	case math.IsNaN(special):
		return nil
	case special != 0:
		return big.NewFloat(special)
	}
	return sum
}

// Terms lists c, each product of v that is not +0 × +0, such as "a3·b3 = 2^-12 × 2^-13", and each pair of scales that
// is not 1 × 1. Positions count from 1, as the columns of a vector file do.
func Terms(op mma.Op, v mma.ScaledVector) []string {
	terms := []string{"c = " + Value(op.Out, v.C)}
	terms = appendPairs(terms, "a%d·b%[1]d", v.A, v.B, 0, op.In.Float, op.B().Float)
	if len(v.SA) > 0 {
		terms = appendPairs(terms, "sa%d·sb%[1]d", v.SA, v.SB, op.Scale.One(), op.Scale.Float, op.Scale.Float)
	}
	return terms
}

// appendPairs writes each run of equal pairs once, unless both of the pair are the usual pattern.
func appendPairs(terms []string, name string, as, bs []uint64, usual uint64, floatA, floatB func(uint64) float64) []string {
	factor := func(x float64) string {
		s := exactly(x)
		if strings.Contains(s, " ") {
			return "(" + s + ")"
		}
		return s
	}
	for i := 0; i < len(as); i++ {
		first, a, b := i, as[i], bs[i]
		for i+1 < len(as) && as[i+1] == a && bs[i+1] == b {
			i++
		}
		if a == usual && b == usual {
			continue
		}
		names := fmt.Sprintf(name, first+1)
		if i > first {
			names += []string{" = ", " = … = "}[min(i-first-1, 1)] + fmt.Sprintf(name, i+1)
		}
		terms = append(terms, fmt.Sprintf("%s = %s × %s", names, factor(floatA(a)), factor(floatB(b))))
	}
	return terms
}

// Grouped writes a count with commas, such as "100,000".
func Grouped(n int) string {
	s := strconv.Itoa(n)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Count writes a count and its noun, such as "1 device" or "4,096 vectors".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "s"), strings.HasSuffix(noun, "ch"):
		noun += "es"
	default:
		noun += "s"
	}
	return Grouped(n) + " " + noun
}

// Some lists at most limit names, and counts the rest.
func Some(names []string, limit int) string {
	if rest := len(names) - limit; rest > 0 {
		return strings.Join(names[:limit], ", ") + " and " + Grouped(rest) + " more"
	}
	return strings.Join(names, ", ")
}
