// Package vectors holds every generator of test vectors. It runs nothing.
//
// [Vector] and [List] build exact vectors from their terms, [Random] draws the seeded stream that fingerprints hash, and
// [Attack] aims at a twin.
package vectors

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
)

// C is the place of the accumulator among the terms of a vector. Products have the places 0 to k−1.
const C = shape.C

// Term is the value M × N × 2^E at a place. In a product, M is the significand of a and N that of b.
type Term struct {
	At   int
	M, N int64
	E    int
	// Tiny lets a product have subnormal operands if it is too small for normal ones. Without it both are normal,
	// so that a test of something else does not depend on support for subnormal numbers.
	Tiny bool
}

// At returns the term m × 2^e.
func At(place int, m int64, e int) Term { return Term{At: place, M: m, N: 1, E: e} }

// Negated returns the terms with their signs changed if sign is −1.
func Negated(sign int64, terms ...Term) []Term {
	out := make([]Term, len(terms))
	for i, t := range terms {
		t.M *= sign
		out[i] = t
	}
	return out
}

func magnitude(m int64) uint64 { return uint64(max(m, -m)) }

// lead is the exponent of the leading bit of m.
func lead(m int64) int { return bits.Len64(magnitude(m)) - 1 }

// exponent is that of c, or the sum of the exponents of a product's operands.
func (t Term) exponent() int {
	if t.At == C {
		return t.E + lead(t.M*t.N)
	}
	return t.E + lead(t.M) + lead(t.N)
}

func (t Term) lastBit() int {
	return t.E + bits.TrailingZeros64(magnitude(t.M)) + bits.TrailingZeros64(magnitude(t.N))
}

// Number returns the pattern of m × 2^e, if the format holds that value.
func Number(f mma.Format, m int64, e int) (pattern uint64, ok bool) {
	if m == 0 {
		return 0, true
	}
	n := mma.Number{Exponent: max(e+lead(m), f.MinExponent()), Negative: m < 0}
	zeros := bits.TrailingZeros64(magnitude(m))
	shift := e + zeros - (n.Exponent - f.Precision() + 1)
	if shift < 0 || n.Exponent > f.MaxExponent() {
		return 0, false
	}
	n.Significand = magnitude(m) >> zeros << shift
	pattern = f.Encode(n)
	return pattern, pattern&^f.SignBit() <= f.Largest()
}

// Smallest is the exponent of a format's smallest subnormal number.
func Smallest(f mma.Format) int { return f.MinExponent() - f.Precision() + 1 }

// Exponents returns the lowest and the highest exponent of a product of two normal powers of two.
func Exponents(op mma.Op) (lowest, highest int) {
	return op.In.MinExponent() + op.B().MinExponent(), op.In.MaxExponent() + op.B().MaxExponent()
}

// put writes a term × 2^scale into v, if the mode can form it.
func put(op mma.Op, v *mma.Vector, t Term, scale int) bool {
	if t.At == C {
		c, ok := Number(op.Out, t.M*t.N, t.E+scale)
		if ok {
			v.C = c
		}
		return ok
	}
	if t.M == 0 {
		return true
	}
	fa, fb, e := op.In, op.B(), t.exponent()+scale
	if op.InB != 0 && lead(t.M)-bits.TrailingZeros64(magnitude(t.M)) >= fa.Precision() {
		t.M, t.N = t.N, t.M // b may have the bits that a lacks
	}
	ofB := min(max(e>>1, fb.MinExponent(), e-fa.MaxExponent()), fb.MaxExponent(), e-fa.MinExponent())
	if e < fa.MinExponent()+fb.MinExponent() {
		if !t.Tiny {
			return false
		}
		ofB = max(e-fa.MinExponent(), Smallest(fb)+lead(t.N))
	}
	a, okA := Number(fa, t.M, e-ofB-lead(t.M))
	b, okB := Number(fb, t.N, ofB-lead(t.N))
	if !okA || !okB {
		return false
	}
	v.A[t.At], v.B[t.At] = a, b
	return true
}

// Vector returns the vector that has these terms and zeros elsewhere, if the mode can form it.
func Vector(op mma.Op, terms ...Term) (mma.Vector, bool) { return scaledBy(op, 0, terms) }

func scaledBy(op mma.Op, scale int, terms []Term) (mma.Vector, bool) {
	n := 0
	for _, t := range terms {
		n = max(n, t.At+1)
	}
	if n > op.K {
		return mma.Vector{}, false
	}
	v := mma.Vector{A: make([]uint64, n), B: make([]uint64, n)}
	for _, t := range terms {
		if !put(op, &v, t, scale) {
			return mma.Vector{}, false
		}
	}
	return v, true
}

// span is a range of scales.
type span struct{ lo, hi int }

func (s span) clamp(x int) int { return min(max(x, s.lo), s.hi) }

// scales returns the scales at which the mode can form the terms, and those at which no sum of them is subnormal
// or overflows. Either may be empty.
func scales(op mma.Op, terms []Term) (formed, safe span) {
	const carries = 3
	formed, safe = span{math.MinInt32, math.MaxInt32}, span{math.MinInt32, math.MaxInt32}
	out := op.Out
	lowest, highest := Exponents(op)
	for _, t := range terms {
		if t.M == 0 {
			continue
		}
		lo, hi := lowest-t.exponent(), highest-t.exponent()
		if t.Tiny {
			lo = Smallest(op.In) + Smallest(op.B()) - t.lastBit()
		}
		if t.At == C {
			lo, hi = out.MinExponent()-out.Precision()+1-t.lastBit(), out.MaxExponent()-t.exponent()
		}
		formed = span{max(formed.lo, lo), min(formed.hi, hi)}
		safe = span{max(safe.lo, out.MinExponent()-t.lastBit()), min(safe.hi, out.MaxExponent()-carries-t.exponent())}
	}
	return formed, safe
}

// Scaled is [Vector] for terms that may all be multiplied by 2^scale. It takes the scale nearest to zero that the
// formats allow and, where it can, one that keeps clear of both ends of the output's range.
func Scaled(op mma.Op, terms ...Term) (v mma.Vector, scale int, ok bool) {
	return ScaledNear(op, 0, terms...)
}

// ScaledNear is [Scaled] with the scale nearest to a wanted one.
func ScaledNear(op mma.Op, wanted int, terms ...Term) (v mma.Vector, scale int, ok bool) {
	formed, safe := scales(op, terms)
	scale = formed.clamp(max(min(wanted, safe.hi), safe.lo))
	v, ok = scaledBy(op, scale, terms)
	return v, scale, ok
}

// List collects the vectors that a mode can form, and drops the others.
type List struct {
	Op      mma.Op
	Vectors []mma.Vector
}

// Add adds what [Vector] returns.
func (l *List) Add(terms ...Term) {
	if v, ok := Vector(l.Op, terms...); ok {
		l.Vectors = append(l.Vectors, v)
	}
}

// AddScaled adds what [Scaled] returns, and then the same with every sign changed.
func (l *List) AddScaled(terms ...Term) {
	for _, sign := range []int64{1, -1} {
		if v, _, ok := Scaled(l.Op, Negated(sign, terms...)...); ok {
			l.Vectors = append(l.Vectors, v)
		}
	}
}

// Trimmed returns a copy of v without the products of +0 and +0 at its end.
func Trimmed(v mma.Vector) mma.Vector {
	n := len(v.A)
	for n > 0 && v.A[n-1]|v.B[n-1] == 0 {
		n--
	}
	both := append(append(make([]uint64, 0, 2*n), v.A[:n]...), v.B[:n]...)
	return mma.Vector{A: both[:n:n], B: both[n:], C: v.C}
}

// Products counts the products of v that have an operand other than +0.
func Products(v mma.Vector) (n int) {
	for i, a := range v.A {
		if a|v.B[i] != 0 {
			n++
		}
	}
	return n
}

// Weight ranks vectors by how hard they are to read: first by their products, and then by their set bits.
func Weight(op mma.Op, v mma.Vector) int {
	ones := func(f mma.Format, x uint64) int {
		if x == 0 {
			return 0
		}
		n := f.Decode(x)
		weight := 64*bits.OnesCount64(n.Significand) + bits.Len(uint(max(n.Exponent, -n.Exponent))) + 1
		if n.Negative {
			weight++
		}
		return weight
	}
	weight := Products(v)<<22 + ones(op.Out, v.C)
	for i, a := range v.A {
		weight += ones(op.In, a) + ones(op.B(), v.B[i])
	}
	return weight
}

// ProductBits is the most significant bits that a product can have.
func ProductBits(op mma.Op) int { return op.In.Precision() + op.B().Precision() }
