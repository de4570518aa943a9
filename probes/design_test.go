package probes_test

import (
	"context"
	"math"
	"math/big"
	"math/rand/v2"

	"github.com/tcprobe/tcprobe/mma"
)

// design is a unit that a chip designer might build. It shares no code with package twin.
type design struct {
	mode  mma.Mode
	size  int  // of a block
	cLast bool // the blocks start from zero, and c is added to their sum
	// kept is the width of an aligned term. Zero keeps all.
	kept                int
	alignment, rounding mma.Rounding
	normalise           bool

	// The oddities. Each zero value is the usual thing.
	inner                      int    // the bits of every sum but the last, with no limit on their exponents
	twice                      bool   // the last sum gets them too, before the output's
	sticky                     string // "sum" or "term"
	productBits                int
	productsFlush, productsInf bool // at the ends of the output's range
	flushA, flushB             bool
	flushLane                  int // counting from 1
	zerosAlign, zeroTimesInf   bool
	shiftWraps                 int // the first count that wraps
	carryBits                  int
	carrySaturates, saturates  bool // the adder; and the result, infinite terms included
	minusZero                  bool // a sum that cancels is −0
	coins                      *rand.Rand
	period, badPosition        int
}

// value is m × 2^low, or a special one.
type value struct {
	m        *big.Int
	low, top int     // top is the exponent by which it is aligned
	special  float64 // an infinity or a NaN
}

func valueOf(f mma.Format, x uint64, flush bool) value {
	n := f.Decode(x)
	v := value{m: new(big.Int), low: n.Exponent - f.Precision() + 1, top: n.Exponent}
	switch {
	case n.Class == mma.Inf, n.Class == mma.NaN:
		v.special = f.Float(x)
	case flush && n.Class == mma.Subnormal:
	case n.Negative:
		v.m.SetInt64(-int64(n.Significand))
	default:
		v.m.SetUint64(n.Significand)
	}
	return v
}

func (v value) zero() bool { return v.special == 0 && v.m.Sign() == 0 }

func (v value) lead() int { return v.low + v.m.BitLen() - 1 }

// at rounds v to a multiple of 2^low. The rule 0 rounds at random.
func (d *design) at(v value, low int, rule mma.Rounding) (rounded value, lost bool) {
	m, n := new(big.Int).Abs(v.m), low-v.low
	if n <= 0 || m.Sign() == 0 {
		return value{m: m.Lsh(v.m, uint(max(-n, 0))), low: low, top: v.top}, false
	}
	last, negative := int(m.TrailingZeroBits()), v.m.Sign() < 0
	lost, half := last < n, m.Bit(n-1) == 1
	away := false
	switch rule {
	case 0:
		for i := n - 1; i >= max(n-16, 0); i-- { // compares the fraction with a random one
			if coin := uint(d.coins.IntN(2)); coin != m.Bit(i) {
				away = coin < m.Bit(i)
				break
			}
		}
	case mma.NearestEven:
		away = half && (last < n-1 || m.Bit(n) == 1)
	case mma.NearestAway:
		away = half
	case mma.Up, mma.Down:
		away = lost && negative == (rule == mma.Down)
	case mma.ToOdd:
		away = lost && m.Bit(n) == 0
	}
	if m.Rsh(m, uint(n)); away {
		m.Add(m, big.NewInt(1))
	}
	if negative {
		m.Neg(m)
	}
	return value{m: m, low: low, top: v.top}, lost
}

func (d *design) product(v mma.Vector, i int) value {
	lane := i+1 == d.flushLane
	a, b := valueOf(d.mode.In, v.A[i], d.flushA || lane), valueOf(d.mode.In, v.B[i], d.flushB || lane)
	p := value{m: new(big.Int).Mul(a.m, b.m), low: a.low + b.low, top: a.top + b.top}
	if a.special != 0 || b.special != 0 {
		p.special = (a.special + float64(a.m.Sign())) * (b.special + float64(b.m.Sign()))
		if d.zeroTimesInf && (a.zero() || b.zero()) && !math.IsNaN(a.special+b.special) {
			p.special = 0
		}
		return p
	}
	if p.zero() {
		return p
	}
	if d.productBits != 0 {
		p, _ = d.at(p, p.lead()-d.productBits+1, mma.NearestEven)
	}
	if d.normalise {
		p.top = p.lead()
	}
	if d.productsFlush && p.lead() < d.mode.Out.MinExponent() {
		p.m = new(big.Int)
	} else if d.productsInf && p.lead() > d.mode.Out.MaxExponent() {
		p.special = math.Inf(p.m.Sign())
	}
	return p
}

// add aligns terms to so many places, and adds them.
func (d *design) add(terms []value, kept int) value {
	sum := value{m: new(big.Int), low: math.MaxInt, top: math.MinInt}
	for _, t := range terms {
		if sum.special += t.special; !t.zero() || d.zerosAlign && t.low != math.MinInt {
			sum.top, sum.low = max(sum.top, t.top), min(sum.low, t.low)
		}
	}
	if sum.special != 0 || sum.top == math.MinInt {
		return sum
	}
	rule, sticky := d.alignment, false
	if kept != 0 {
		sum.low = sum.top - kept + 1
	}
	if d.sticky == "term" && kept != 0 {
		sum.low, rule = sum.low-1, mma.ToOdd
	}
	for _, t := range terms {
		if !t.zero() {
			if d.shiftWraps != 0 && kept != 0 {
				t.low += (sum.top - t.top) / d.shiftWraps * d.shiftWraps
			}
			t, lost := d.at(t, sum.low, rule)
			sum.m, sticky = sum.m.Add(sum.m, t.m), sticky || lost
		}
	}
	if room := sum.top + d.carryBits + 1 - sum.low; d.carryBits != 0 && kept != 0 && sum.m.BitLen() > room {
		limit, sign := new(big.Int).Lsh(big.NewInt(1), uint(room)), big.NewInt(int64(sum.m.Sign()))
		if sum.m.Rem(sum.m, limit); d.carrySaturates {
			sum.m.Mul(limit.Sub(limit, big.NewInt(1)), sign)
		}
	}
	if d.sticky == "sum" && sticky {
		sum.m.Add(sum.m.Lsh(sum.m, 60), big.NewInt(int64(sum.m.Sign())))
		sum.low -= 60
	}
	return sum
}

// round gives a sum the output's format, or the inner width.
func (d *design) round(sum value, last bool) value {
	out := d.mode.Out
	if sum.special != 0 {
		return sum
	}
	if sum.zero() {
		return value{m: sum.m, low: math.MinInt}
	}
	if d.twice && last {
		sum = d.round(sum, false)
	}
	if d.inner != 0 && !last {
		sum, _ = d.at(sum, sum.lead()-d.inner+1, d.rounding)
		sum.top = sum.lead()
		return sum
	}
	rule := d.rounding
	if d.coins != nil {
		rule = 0
	}
	sum, _ = d.at(sum, max(sum.lead(), out.MinExponent())-out.Precision()+1, rule)
	if sum.top = max(sum.lead(), out.MinExponent()); sum.top > out.MaxExponent() {
		sum.special = math.Inf(sum.m.Sign())
	}
	return sum
}

func (d *design) dot(v mma.Vector) uint64 {
	out, c := d.mode.Out, valueOf(d.mode.Out, v.C, false)
	sum := c
	if d.cLast {
		sum = value{m: new(big.Int), low: math.MinInt}
	}
	for from := 0; from < d.mode.K; from += d.size {
		terms := []value{sum}
		for i := from; i < from+d.size; i++ {
			if v.A[i]|v.B[i] != 0 || d.zerosAlign {
				terms = append(terms, d.product(v, i))
			}
		}
		sum = d.round(d.add(terms, d.kept), !d.cLast && from+d.size == d.mode.K)
	}
	if d.cLast {
		sum = d.round(d.add([]value{sum, c}, 0), true)
	}
	x := sum.special
	if x == 0 && !sum.zero() {
		x, _ = new(big.Float).SetMantExp(new(big.Float).SetInt(sum.m), sum.low).Float64()
	}
	if largest := out.Float(out.Largest()); d.saturates && !math.IsNaN(x) {
		x = min(max(x, -largest), largest)
	}
	if x == 0 && d.minusZero {
		return out.SignBit()
	}
	pattern, _ := out.Round(x)
	return pattern
}

func (d *design) Modes() []mma.Mode { return []mma.Mode{d.mode} }

func (d *design) Run(_ context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	results := make([]uint64, batch.Len())
	for i := range results {
		if results[i] = d.dot(batch.Vector(i)); d.period != 0 && i%d.period == d.badPosition {
			results[i] ^= 1
		}
	}
	return results, nil
}
