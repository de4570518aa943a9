package domain

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// traits are what the limits ask of an observation. Exponents are those of its finite terms other than zero, scales
// included.
type traits struct {
	special, specialC                  bool
	subnormalA, subnormalB, subnormalC bool
	// halfZero is a product of zero and a number that is not.
	halfZero, zeroResult bool
	scaled, oddScale     bool
	laidOut              bool

	smallestProduct, largestProduct, smallestTerm int // of leading bits
	lastBit                                       int
	// ceiling lies above the sum of all magnitudes, and top above every sum of terms.
	ceiling, top int
	productBits  int
	lastOfA      bool // an operand uses its last bit
	lastOfB      bool
	carries      int
}

const far = 1 << 20

// term is about m × 2^exponent, where the exponent is that by which it is aligned.
type term struct {
	m        float64
	exponent int
}

// meter finds the traits of observations.
type meter struct {
	op        mma.Op
	twin      twin.Model
	normalise bool
	terms     []term // by position, and then c
	sums      []term
}

func (g *meter) measure(o vectors.Observation) traits {
	op := g.op
	t := traits{smallestProduct: far, smallestTerm: far, lastBit: far, largestProduct: -far, top: -far, laidOut: o.Layout != 0}
	t.zeroResult = o.D&^op.Out.Negate(0) == 0 && o.On(g.twin)&^op.Out.Negate(0) == 0
	for i := range o.SA {
		for _, s := range [...]uint64{o.SA[i], o.SB[i]} {
			class := op.Scale.Decode(s).Class
			t.scaled, t.oddScale = t.scaled || s != op.Scale.One(), t.oddScale || class == mma.Zero || class == mma.NaN || s == 0
		}
	}
	g.terms = append(g.terms[:0], make([]term, op.K+1)...)
	for i := range o.A {
		if o.A[i]|o.B[i] != 0 {
			g.product(&t, o.Case, i)
		}
	}
	c := op.Out.Decode(o.C)
	t.specialC, t.subnormalC = c.Class >= mma.Inf, c.Class == mma.Subnormal
	if t.smallestTerm = t.smallestProduct; !t.specialC && c.Class != mma.Zero {
		low := c.Exponent - op.Out.Precision() + 1
		t.smallestTerm = min(t.smallestTerm, low+bits.Len64(c.Significand)-1)
		t.lastBit = min(t.lastBit, low+bits.TrailingZeros64(c.Significand))
		g.terms[op.K] = term{signed(c, op.Out), c.Exponent}
	}
	positive, negative, largest := add(g.terms)
	if t.ceiling = -far; largest != -far {
		t.ceiling = above(positive+negative) + largest
		t.top = above(max(positive, negative)) + largest
	}
	t.carries = g.carries()
	return t
}

// signed returns a finite number's significand, with 1 for its implicit bit.
func signed(n mma.Number, f mma.Format) float64 {
	x := float64(n.Significand) / float64(uint64(1)<<(f.Precision()-1))
	if n.Negative {
		return -x
	}
	return x
}

// above is the exponent of the power of two above x. It has no margin: whatever the words of a limit let in is tested.
func above(x float64) int { return math.Ilogb(x) + 1 }

func (g *meter) product(t *traits, c vectors.Case, i int) {
	fa, fb := g.op.In, g.op.B()
	a, b := fa.Decode(c.A[i]), fb.Decode(c.B[i])
	t.subnormalA, t.subnormalB = t.subnormalA || a.Class == mma.Subnormal, t.subnormalB || b.Class == mma.Subnormal
	switch {
	case max(a.Class, b.Class) >= mma.Inf:
		t.special = true
		return
	case min(a.Class, b.Class) == mma.Zero:
		t.halfZero = t.halfZero || a.Class != b.Class
		return
	}
	t.lastOfA, t.lastOfB = t.lastOfA || a.Significand&1 != 0, t.lastOfB || b.Significand&1 != 0
	low, high := c.ScaleBits(g.op, i)
	p := term{signed(a, fa) * signed(b, fb), a.Exponent + b.Exponent + high}
	lead := math.Ilogb(p.m) + p.exponent
	last := a.Exponent + b.Exponent + 2 - fa.Precision() - fb.Precision() + bits.TrailingZeros64(a.Significand) + bits.TrailingZeros64(b.Significand)
	t.productBits, t.lastBit = max(t.productBits, lead-high-last+1), min(t.lastBit, last+low)
	t.smallestProduct, t.largestProduct = min(t.smallestProduct, lead-high+low), max(t.largestProduct, lead)
	if g.normalise {
		p = p.normal()
	}
	g.terms[i] = p
}

func (t term) normal() term {
	if t.m == 0 {
		return t
	}
	m, e := math.Frexp(t.m)
	return term{2 * m, t.exponent + e - 1}
}

// add sums the magnitudes of each sign, in units of the largest exponent.
func add(terms []term) (positive, negative float64, largest int) {
	largest = -far
	for _, t := range terms {
		if t.m != 0 {
			largest = max(largest, t.exponent)
		}
	}
	for _, t := range terms {
		if shift := largest - t.exponent; t.m != 0 && shift < 1000 {
			x := math.Ldexp(t.m, -shift)
			positive, negative = positive+max(x, 0), negative-min(x, 0)
		}
	}
	return positive, negative, largest
}

// carries is the most places by which the terms of one sign rise above the largest exponent of their block.
func (g *meter) carries() (most int) {
	blocks := g.twin.Order.Blocks()
	g.sums = append(g.sums[:0], make([]term, len(blocks))...)
	for i, b := range blocks {
		for _, s := range b.Sums {
			g.sums = append(g.sums, g.sums[s])
		}
		for _, p := range b.Products {
			g.sums = append(g.sums, g.terms[p])
		}
		if b.C {
			g.sums = append(g.sums, g.terms[g.op.K])
		}
		positive, negative, largest := add(g.sums[len(blocks):])
		if g.sums = g.sums[:len(blocks)]; largest != -far {
			// A sum that cutting may leave just below a power of two counts at the lower exponent.
			g.sums[i] = term{(positive - negative) * (1 - 1.0/1024), largest}.normal()
			most = max(most, above(max(positive, negative))-1)
		}
	}
	return most
}
