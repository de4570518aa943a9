package vectors

import (
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Random is a seeded stream of vectors for one mode.
//
// Fingerprints hash results on this stream, and reports record its seed, so what it yields is a stored format.
// To try other vectors, write another generator and give fingerprints a new version.
type Random struct {
	op        mma.Op
	state     uint64
	a, b, out layout
	// The exponents that products can have, subnormal operands included.
	products span
	// reach is the widest gap between two terms that is worth trying.
	reach int
	// skew is how far the exponents of a and b may lie from half that of their product.
	skew  int
	terms []Term
	pool  []int
}

// layout holds what drawing numbers needs to know of a format.
type layout struct {
	mma.Format
	fraction, padding uint
	emin, emax        int
	sign, largest     uint64
	minusZero         uint64 // +0 if the format has no other
}

func layoutOf(f mma.Format) layout {
	l := layout{Format: f, emin: f.MinExponent(), emax: f.MaxExponent(), sign: f.SignBit(), largest: f.Largest()}
	l.minusZero = f.Negate(0)
	l.fraction = uint(f.Precision() - 1)
	l.padding = uint(bits.TrailingZeros64(f.Encode(mma.Number{Significand: 1, Exponent: l.emin})))
	return l
}

// number takes its fraction from the low bits of r and its sign from the top one. An exponent below the normal
// range gives a subnormal number or zero.
func (l *layout) number(r uint64, exponent int) uint64 {
	one := uint64(1) << (l.fraction & 63)
	x := one | r&(one-1)
	if above := min(exponent, l.emax) - l.emin; above >= 0 {
		x += uint64(above) << (l.fraction & 63)
	} else {
		x >>= uint(-above)
	}
	if x == 0 {
		return l.minusZero & uint64(int64(r)>>63)
	}
	return min(x<<(l.padding&63), l.largest) | l.sign&uint64(int64(r)>>63)
}

// NewRandom starts the stream that a seed names. It depends on the op's formats, scales and k alone.
func NewRandom(op mma.Op, seed uint64) *Random {
	g := &Random{op: op, state: seed, a: layoutOf(op.In), b: layoutOf(op.B()), out: layoutOf(op.Out), reach: twin.BaseBits(op.Out) + 20}
	g.state = g.next() // so that neighbouring seeds share no part of their streams
	g.products = span{g.a.emin + g.b.emin - int(max(g.a.fraction, g.b.fraction)), g.a.emax + g.b.emax}
	return g
}

// next is the SplitMix64 generator of Steele, Lea and Flood.
func (g *Random) next() uint64 {
	g.state += 0x9e3779b97f4a7c15
	z := (g.state ^ g.state>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// below draws from 0 to n−1.
func (g *Random) below(n int) int { return int(g.next() >> 32 * uint64(n) >> 32) }

func (g *Random) between(lo, hi int) int { return lo + g.below(hi-lo+1) }

func (g *Random) oneIn(n int) bool { return g.below(n) == 0 }

// Fill makes the batch the next n cases, in the memory that it already has if that is enough.
func (g *Random) Fill(batch *Batch, n int) {
	g.fill(batch, n, func(c *Case) {
		g.draw(&c.Vector)
		g.drawScales(c)
	})
}

func (g *Random) fill(batch *Batch, n int, draw func(*Case)) {
	zeros := func(list []uint64, each int) []uint64 {
		list = slices.Grow(list[:0], n*each)[:n*each]
		clear(list)
		return list
	}
	k, scales := g.op.K, g.op.Scales()
	batch.Batch = mma.Batch{K: k, A: zeros(batch.A, k), B: zeros(batch.B, k), C: zeros(batch.C, 1)}
	batch.SA, batch.SB, batch.Layouts = zeros(batch.SA, scales), zeros(batch.SB, scales), zeros(batch.Layouts, 1)
	var c Case
	for i := range n {
		c.A, c.B, c.C = batch.A[i*k:][:k], batch.B[i*k:][:k], 0
		c.SA, c.SB = batch.SA[i*scales:][:scales], batch.SB[i*scales:][:scales]
		draw(&c)
		batch.C[i], batch.Layouts[i] = c.C, c.Layout
	}
}

// Next returns the next vector.
func (g *Random) Next() mma.Vector {
	v := g.blank()
	g.draw(&v)
	return Trimmed(v)
}

func (g *Random) blank() mma.Vector {
	return mma.Vector{A: make([]uint64, g.op.K), B: make([]uint64, g.op.K)}
}

func (g *Random) draw(v *mma.Vector) {
	g.skew = 2
	switch kind := g.below(16); {
	case kind < 2: // ordinary values
		g.scatter(v, g.between(0, 4), 6, 1)
		v.C = g.out.number(g.next(), g.between(-4, 6))
	case kind < 5: // wide exponents
		top := g.anchor()
		g.scatter(v, top, g.between(1, g.reach), 1<<g.below(3))
		v.C = g.accumulator(top)
	case kind < 7:
		g.cancelling(v)
	case kind < 8:
		g.carrying(v)
	case kind < 14:
		g.nearTie(v, Aim{})
	case kind < 15:
		g.special(v)
	default:
		g.zeros(v)
	}
}

// anchor draws the exponent of the largest product: ordinary, anywhere, or at either end of the output's range.
func (g *Random) anchor() int {
	var e int
	switch g.below(6) {
	case 0:
		e = g.out.emin + g.between(-int(g.out.fraction)-4, 6)
	case 1:
		e = g.out.emax - g.between(-1, 6)
	case 2:
		e, g.skew = g.between(max(g.products.lo, g.out.emin-g.reach), min(g.products.hi, g.out.emax+4)), max(g.a.emax, g.b.emax)
	default:
		e = g.between(-2, 8)
	}
	return min(max(e, g.products.lo+g.below(4)), g.products.hi)
}

// accumulator draws c for products that reach up to the exponent top.
func (g *Random) accumulator(top int) uint64 {
	switch g.below(8) {
	case 0, 1:
		return 0
	case 2:
		return g.out.number(g.next(), g.between(g.out.emin-int(g.out.fraction), g.out.emax))
	case 3, 4:
		return g.out.number(g.next(), top+g.between(-g.reach, g.reach))
	default:
		return g.out.number(g.next(), top+g.between(-4, 4))
	}
}

// scatter fills one product in sparseness, a power of two, with exponents from top down to top−spread.
func (g *Random) scatter(v *mma.Vector, top, spread, sparseness int) {
	spread = min(spread, top-g.products.lo)
	for i := range v.A {
		r := g.next()
		if int(r>>16)&(sparseness-1) == 0 {
			g.product(v, i, top-int(r&0xffff)*(spread+1)>>16, r)
		}
	}
}

// product draws a and b so that their exponents add up to e. It uses the top half of r.
func (g *Random) product(v *mma.Vector, i, e int, r uint64) {
	ofA := e>>1 + int(r>>48)*(2*g.skew+1)>>16 - g.skew
	if g.op.InB != 0 {
		ofA = min(ofA, e-g.b.emin+int(r>>32&1))
	}
	ofA = min(max(ofA, e-g.b.emax, g.a.emin-int(g.a.fraction)), g.a.emax)
	forA := g.next()
	forB := bits.RotateLeft64(forA, 32)
	if max(g.a.fraction, g.b.fraction) > 30 {
		forB = g.next()
	}
	v.A[i], v.B[i] = g.a.number(forA, ofA), g.b.number(forB, e-ofA)
}

// cancelling has small products among large terms that cancel, wholly or nearly.
func (g *Random) cancelling(v *mma.Vector) {
	top := g.anchor()
	small := g.products.clamp(top - g.below(g.reach))
	g.scatter(v, small, 4, 1<<g.below(3))
	v.C = g.accumulator(small)
	for range g.between(1, 2) {
		i, j := g.below(len(v.A)), g.below(len(v.A))
		g.product(v, i, top, g.next())
		if i != j && !g.oneIn(3) {
			a, b := v.A[i], v.B[i]
			if g.op.InB == 0 {
				a, b = b, a
			}
			v.A[j], v.B[j] = g.a.Negate(a), b
			if g.oneIn(4) && v.B[j]&^g.b.sign != 0 {
				v.B[j] -= 1 << g.b.padding
			}
		} else if c, ok := g.out.Round(-g.a.Float(v.A[i]) * g.b.Float(v.B[i])); ok {
			v.C = c
		}
	}
}

// carrying has products of one sign and one exponent, with significands so large that their sum carries most.
func (g *Random) carrying(v *mma.Vector) {
	top, sign := g.anchor(), g.next()&(1<<63)
	ones := ^uint64(0) >> 1 &^ (1<<g.below(int(g.a.fraction)+1) - 1)
	ofA := top >> 1
	if g.op.InB != 0 {
		ofA = min(max(ofA, top-g.b.emax, g.a.emin), g.a.emax, top-g.b.emin)
	}
	for i := range v.A {
		r := g.next() >> 1
		v.A[i], v.B[i] = g.a.number(r|ones|sign, ofA), g.b.number(r>>8|ones, top-ofA)
	}
	v.C = g.out.number(g.next()>>1|sign, top+g.below(2))
}

// special has infinities, NaNs and the ends of each range among other values.
func (g *Random) special(v *mma.Vector) {
	top := g.anchor()
	g.scatter(v, top, 4, 1<<g.below(4))
	v.C = g.accumulator(top)
	for range g.between(1, 3) {
		switch i := g.below(len(v.A)); g.below(4) {
		case 0:
			v.C = g.extreme(&g.out)
		case 1:
			v.A[i] = g.extreme(&g.a)
		case 2:
			v.B[i] = g.extreme(&g.b)
		default:
			v.A[i], v.B[i] = g.extreme(&g.a), g.extreme(&g.b)
		}
	}
}

func (g *Random) extreme(l *layout) uint64 {
	r, last := g.next(), uint64(1)<<l.padding
	// The patterns above the largest number, if there are any, are an infinity and then the NaNs.
	next := min(l.largest+last, l.sign-last)
	choices := [...]uint64{
		0, last, l.number(r, l.emin-1), l.number(0, l.emin), l.largest, next, next, next | r&(l.sign-last),
	}
	return choices[g.below(len(choices))]&^l.sign | l.sign&uint64(int64(r)>>63)
}

// zeros has products that are all zero, most often all −0, apart from a few that may cancel or underflow.
func (g *Random) zeros(v *mma.Vector) {
	signs := ^uint64(0)
	if g.oneIn(3) {
		signs = g.next()
	}
	for i := range v.A {
		v.A[i] = g.a.minusZero * (signs >> (i & 63) & 1)
	}
	v.C = g.out.sign * (g.next() & 1)
	switch i := g.below(len(v.A)); g.below(5) {
	case 0:
		v.C = g.extreme(&g.out)
	case 1:
		v.C = g.out.number(g.next(), g.out.emin-g.below(int(g.out.fraction)+1))
	case 2:
		g.product(v, i, g.products.clamp(g.out.emin-g.below(g.reach)), g.next())
	case 3:
		v.A[i], v.B[i] = g.a.number(0, 0), g.b.number(0, 0)
		v.C = g.out.number(1<<63, 0)
	}
}

func (g *Random) sign() int64 { return int64(g.next()&2) - 1 }

// Seed draws the seed of another stream.
func (g *Random) Seed() uint64 { return g.next() }
