package vectors

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
)

// SmallestScale is the exponent of the smallest scale above zero.
func SmallestScale(s mma.Scale) int {
	if s == mma.UE4M3 {
		return Smallest(mma.E4M3)
	}
	return s.Decode(0).Exponent
}

// ScaleBits says how the scales of product i move it: its last bit by at least low places, and its leading one by at
// most high.
func (c Case) ScaleBits(op mma.Op, i int) (low, high int) {
	if !c.Scaled() {
		return 0, 0
	}
	e := op.Scale.Decode(c.SA[i/op.ScaleBlock]).Exponent + op.Scale.Decode(c.SB[i/op.ScaleBlock]).Exponent
	fraction := op.Scale.Precision() - 1
	return e - 2*fraction, e + 2*min(fraction, 1)
}

// WithRandomScales gives a vector random scales, if the op has any, and a random layout.
func (g *Random) WithRandomScales(v mma.Vector) Case {
	c := Of(v)
	if n := g.op.Scales(); n > 0 {
		c.SA, c.SB = make([]uint64, n), make([]uint64, n)
	}
	g.drawScales(&c)
	return c
}

// drawScales draws nothing for an op without scales.
//
// Most often c is scaled with the products, so that the vector keeps its ties and cancellations at a new place in the
// output's range. The blocks then have one scale, or lie a little or far apart.
func (g *Random) drawScales(c *Case) {
	c.Layout = g.state | 1
	if !c.Scaled() {
		return
	}
	var shift, apart int
	switch g.below(8) {
	case 0, 1:
		shift = g.out.emin + g.between(-g.reach, 8)
	case 2:
		shift = g.out.emax - g.between(-2, g.products.hi+8)
	case 3:
		shift = g.between(g.out.emin, g.out.emax)
	default:
		shift = g.between(-6, 6)
	}
	if g.op.Scale == mma.UE4M3 {
		shift = g.between(-16, 14)
	}
	if kind := g.below(8); kind > 2 {
		apart = [...]int{2, 8, g.reach, g.reach, 300}[kind-3]
	}
	fractions := g.oneIn(2)
	for i := range c.SA {
		e := shift - g.below(apart+1)
		ofA := e>>1 + g.between(-3, 3)
		c.SA[i], c.SB[i] = g.scale(ofA, fractions), g.scale(e-ofA, fractions)
	}
	if x, ok := g.out.Round(math.Ldexp(g.out.Float(c.C), shift)); ok && !g.oneIn(8) && g.out.Decode(c.C).Class != mma.NaN {
		c.C = x
	}
	if g.oneIn(8) {
		nan, _ := g.op.Scale.Exact(math.NaN())
		[][]uint64{c.SA, c.SB}[g.below(2)][g.below(len(c.SA))] = [...]uint64{0, 0, 1, nan, nan - 1, g.next() & math.MaxUint8}[g.below(6)]
	}
}

// scale draws a scale with an exponent as near to e as the format has.
func (g *Random) scale(e int, fraction bool) uint64 {
	if g.op.Scale != mma.UE4M3 {
		return uint64(min(max(e+int(g.op.Scale.One()), 0), math.MaxUint8-1))
	}
	var r uint64
	if fraction {
		r = g.next() >> 1
	}
	return e4m3.number(r, max(e, Smallest(mma.E4M3)))
}

var e4m3 = layoutOf(mma.E4M3)
