package vectors

import (
	"math"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Mutate returns a copy of a case with a few changes that a fault is likely to survive: it is scaled, negated, has its
// operands swapped or its products moved, loses terms, or has its significands shortened.
func (g *Random) Mutate(c Case) Case {
	v := g.blank()
	copy(v.A, c.A)
	copy(v.B, c.B)
	c = c.Clone()
	c.A, c.B = v.A, v.B
	for range g.between(1, 3) {
		g.mutate(&c)
	}
	c.Vector = Trimmed(c.Vector)
	return c
}

func (g *Random) mutate(c *Case) {
	k := g.op.K
	some := g.someProduct(c.Vector)
	switch g.below(17) {
	case 0, 1, 2:
		g.scaleAll(c, g.shiftOf(*c))
	case 3: // the products keep their values
		shift := g.between(-12, 12)
		for i := range k {
			if i == some || shift%2 == 0 {
				c.A[i], c.B[i] = shifted(g.op.In, c.A[i], shift), shifted(g.op.B(), c.B[i], -shift)
			}
		}
	case 4:
		for i := range k {
			if c.A[i]|c.B[i] != 0 {
				c.A[i] = g.a.Negate(c.A[i])
			}
		}
		c.C = g.out.Negate(c.C)
	case 5:
		if g.op.InB == 0 {
			c.A, c.B, c.SA, c.SB = c.B, c.A, c.SB, c.SA
		}
	case 6:
		j := g.below(k)
		c.A[some], c.B[some], c.A[j], c.B[j] = c.A[j], c.B[j], c.A[some], c.B[some]
	case 7:
		n := g.below(k)
		c.A, c.B = slices.Concat(c.A[n:], c.A[:n]), slices.Concat(c.B[n:], c.B[:n])
	case 8, 9:
		for i, half := 0, g.oneIn(2); i < k; i++ {
			if i == some || half && g.oneIn(2) {
				c.A[i], c.B[i] = 0, 0
			}
		}
	case 10:
		c.C = [...]uint64{0, Shortened(g.op.Out, c.C, g.between(1, g.out.Precision()))}[g.below(2)]
	case 11:
		c.A[some] = Shortened(g.op.In, c.A[some], g.between(1, g.a.Precision()))
	case 12:
		c.B[some] = Shortened(g.op.B(), c.B[some], g.between(1, g.b.Precision()))
	case 13: // one term comes nearer to the others, or leaves the ends of the range
		if shift := int(g.sign()) * g.between(1, 2<<g.below(4)); g.oneIn(2) {
			c.C = shifted(g.op.Out, c.C, shift)
		} else {
			c.A[some] = shifted(g.op.In, c.A[some], shift)
		}
	case 14:
		g.denormalise(&c.Vector)
	case 15:
		*c = c.Unscaled(g.op)
	default:
		c.Layout = 0
		for i := range k {
			if g.a.Decode(c.A[i]).Class >= mma.Inf || g.b.Decode(c.B[i]).Class >= mma.Inf || g.a.Float(c.A[i])*g.b.Float(c.B[i]) == 0 {
				c.A[i], c.B[i] = 0, 0
			}
		}
	}
}

// someProduct draws the place of a product that is not 0 × 0, if there is one.
func (g *Random) someProduct(v mma.Vector) int {
	n := g.below(max(Products(v), 1))
	for i := range v.A {
		if v.A[i]|v.B[i] != 0 {
			if n--; n < 0 {
				return i
			}
		}
	}
	return 0
}

// shiftOf draws a few places, or as many as bring the largest term to an ordinary size.
func (g *Random) shiftOf(c Case) int {
	top := math.MinInt32
	if n := g.out.Decode(c.C); n.Class == mma.Normal || n.Class == mma.Subnormal {
		top = n.Exponent
	}
	for i := range c.A {
		if x, y := g.a.Float(c.A[i]), g.b.Float(c.B[i]); x != 0 && y != 0 && x*0 == y*0 {
			top = max(top, math.Ilogb(x)+math.Ilogb(y))
		}
	}
	if top == math.MinInt32 || g.oneIn(2) {
		return g.between(-8, 8)
	}
	return g.between(-2, min(g.reach, g.out.emax-1)) - top
}

// Rescaled returns a copy of a case with every term multiplied by one power of two, if the formats hold that exactly.
func (g *Random) Rescaled(c Case) (Case, bool) {
	other, shift := c.Clone(), g.shiftOf(c)
	g.scaleAll(&other, shift)
	ok := g.out.Float(other.C) == math.Ldexp(g.out.Float(c.C), shift)
	for i := range other.A {
		ok = ok && g.a.Float(other.A[i])*g.b.Float(other.B[i]) == math.Ldexp(g.a.Float(c.A[i])*g.b.Float(c.B[i]), shift)
	}
	return other, ok
}

// scaleAll multiplies every term by 2^shift. Each product's operands share that so as to stay in range.
func (g *Random) scaleAll(c *Case, shift int) {
	c.C = shifted(g.op.Out, c.C, shift)
	for i := range c.A {
		a, b := g.a.Decode(c.A[i]), g.b.Decode(c.B[i])
		ofA := (a.Exponent+b.Exponent+shift)>>1 - a.Exponent
		c.A[i], c.B[i] = shifted(g.op.In, c.A[i], ofA), shifted(g.op.B(), c.B[i], shift-ofA)
	}
}

// denormalise makes one operand of each product as small as it can be while the product keeps its value. The operands'
// exponents then add up to far more than the product's own.
func (g *Random) denormalise(v *mma.Vector) {
	small, large, ofSmall, ofLarge := v.A, v.B, g.op.In, g.op.B()
	if g.oneIn(2) {
		small, large, ofSmall, ofLarge = large, small, ofLarge, ofSmall
	}
	for i := range small {
		if x, y := ofSmall.Decode(small[i]), ofLarge.Decode(large[i]); x.Class == mma.Normal && y.Class == mma.Normal {
			shift := min(x.Exponent-ofSmall.MinExponent()+bits.TrailingZeros64(x.Significand), ofLarge.MaxExponent()-1-y.Exponent)
			small[i], large[i] = shifted(ofSmall, small[i], -shift), shifted(ofLarge, large[i], shift)
		}
	}
}

// shifted multiplies a finite number by 2^shift, as nearly as its format allows.
func shifted(f mma.Format, x uint64, shift int) uint64 {
	if f.Decode(x).Class >= mma.Inf {
		return x
	}
	return nearest(f, math.Ldexp(f.Float(x), shift))
}

// Shortened cuts a finite number to so many significant bits.
func Shortened(f mma.Format, x uint64, significant int) uint64 {
	n := f.Decode(x)
	if n.Class >= mma.Inf {
		return x
	}
	drop := max(bits.Len64(n.Significand)-significant, 0)
	n.Significand = n.Significand >> drop << drop
	return f.Encode(n)
}

// Unscaled gives a case scales of 1, and takes those of its first block out of c.
func (c Case) Unscaled(op mma.Op) Case {
	if c.Scaled() {
		c.C = shifted(op.Out, c.C, -op.Scale.Decode(c.SA[0]).Exponent-op.Scale.Decode(c.SB[0]).Exponent)
	}
	c.SA, c.SB = nil, nil
	return c
}
