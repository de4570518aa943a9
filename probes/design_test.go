package probes_test

import (
	"cmp"
	"context"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"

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

	// What software does.
	firstBits    int    // every sum is rounded to so many bits before the output's
	compensation string // "Kahan" or "Neumaier"
	operandBits  int    // operands are rounded to so many bits
	split        bool   // and what that leaves makes two more passes: high × low, and low × high
	order        string // "sorted" by magnitude, or "packed" without the products that are zero
	tiesUp       bool   // and other sums to nearest
	hashed       bool   // a hash of the sum decides how it is rounded

	// Rare faults.
	faultOneIn   int // of the pairs of significands, whose product is then too low
	longestCarry int // that is not lost when c is added

	// other, if set, says which rows of a request another design computes.
	other     *design
	usesOther func(batch mma.Batch, row int) bool
}

// value is m × 2^low, or a special one.
type value struct {
	m        *big.Int
	low, top int     // top is the exponent by which it is aligned
	special  float64 // an infinity or a NaN
}

var bigZero, bigOne = big.NewInt(0), big.NewInt(1)

// newInt returns a zero with room for the usual sums, in one allocation.
func newInt() *big.Int {
	x := new(struct {
		big.Int
		words [3]big.Word
	})
	return x.SetBits(x.words[:0])
}

func valueOf(f mma.Format, x uint64, flush bool) value {
	n := f.Decode(x)
	v := value{m: newInt(), low: n.Exponent - f.Precision() + 1, top: n.Exponent}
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
	m, n := newInt(), low-v.low
	if n <= 0 || v.m.Sign() == 0 {
		return value{m: m.Lsh(v.m, uint(max(-n, 0))), low: low, top: v.top}, false
	}
	m.Abs(v.m)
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
		m.Add(m, bigOne)
	}
	if negative {
		m.Neg(m)
	}
	return value{m: m, low: low, top: v.top}, lost
}

func hash(x uint64) uint64 { return rand.NewPCG(x, 7).Uint64() }

// part rounds an operand, or else what that leaves of it.
func (d *design) part(x value, low bool) value {
	if x.zero() {
		return x
	}
	high, _ := d.at(x, x.lead()-d.operandBits+1, mma.NearestEven)
	if high.top = max(high.lead(), x.top); !low {
		return high
	}
	rest := d.add([]value{x, high.negated()}, 0)
	if !rest.zero() {
		rest.top = rest.lead()
	}
	return d.part(rest, false)
}

func (v value) negated() value { return value{newInt().Neg(v.m), v.low, v.top, -v.special} }

func (d *design) product(v mma.Vector, i, pass int) value {
	lane := i+1 == d.flushLane
	a, b := valueOf(d.mode.In, v.A[i], d.flushA || lane), valueOf(d.mode.In, v.B[i], d.flushB || lane)
	if d.operandBits != 0 && a.special == 0 && b.special == 0 {
		a, b = d.part(a, pass == 2), d.part(b, pass == 1)
	} else if pass > 0 {
		return value{m: newInt(), low: math.MinInt}
	}
	p := value{m: newInt().Mul(a.m, b.m), low: a.low + b.low, top: a.top + b.top}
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
	if d.faultOneIn != 0 && hash(newInt().Abs(a.m).Uint64()<<32^newInt().Abs(b.m).Uint64())%uint64(d.faultOneIn) == 0 {
		p.m.Sub(p.m, newInt().Lsh(big.NewInt(int64(p.m.Sign())), uint(max(p.m.BitLen()-14, 0))))
	}
	if d.productBits != 0 {
		p, _ = d.at(p, p.lead()-d.productBits+1, mma.NearestEven)
	}
	if d.normalise {
		p.top = p.lead()
	}
	if d.productsFlush && p.lead() < d.mode.Out.MinExponent() {
		p.m = newInt()
	} else if d.productsInf && p.lead() > d.mode.Out.MaxExponent() {
		p.special = math.Inf(p.m.Sign())
	}
	return p
}

// add aligns terms to so many places, and adds them.
func (d *design) add(terms []value, kept int) value {
	sum := value{m: newInt(), low: math.MaxInt, top: math.MinInt}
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
	accumulator := bigZero
	for i, t := range terms {
		if !t.zero() {
			if d.shiftWraps != 0 && kept != 0 {
				t.low += (sum.top - t.top) / d.shiftWraps * d.shiftWraps
			}
			t, lost := d.at(t, sum.low, rule)
			sum.m, sticky = sum.m.Add(sum.m, t.m), sticky || lost
			if i == 0 {
				accumulator = t.m
			}
		}
	}
	if d.longestCarry != 0 {
		d.loseLongCarry(sum.m, accumulator)
	}
	if room := sum.top + d.carryBits + 1 - sum.low; d.carryBits != 0 && kept != 0 && sum.m.BitLen() > room {
		limit, sign := newInt().Lsh(big.NewInt(1), uint(room)), big.NewInt(int64(sum.m.Sign()))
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

// loseLongCarry takes from a sum the first carry that crossed too many places when the accumulator was added.
func (d *design) loseLongCarry(sum, accumulator *big.Int) {
	x, y := newInt().Abs(accumulator), newInt().Sub(sum, accumulator)
	if y.Sign()*accumulator.Sign() <= 0 {
		return
	}
	y.Abs(y)
	for i, crossed := 0, -1; i <= sum.BitLen(); i++ {
		switch ones := x.Bit(i) + y.Bit(i); {
		case ones == 0 && crossed >= d.longestCarry:
			sum.Sub(sum, newInt().Lsh(big.NewInt(int64(sum.Sign())), uint(i)))
			return
		case ones == 2:
			crossed = 0
		case ones == 1 && crossed >= 0:
			crossed++
		default:
			crossed = -1
		}
	}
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
	if d.firstBits != 0 {
		sum, _ = d.at(sum, sum.lead()-d.firstBits+1, d.rounding)
	}
	switch {
	case d.coins != nil:
		rule = 0
	case d.tiesUp && max(sum.lead(), out.MinExponent())-sum.low-int(sum.m.TrailingZeroBits()) == out.Precision():
		rule = mma.Up
	case d.hashed:
		odd := newInt().Rsh(newInt().Abs(sum.m), sum.m.TrailingZeroBits())
		rule = []mma.Rounding{mma.Up, mma.Down}[hash(uint64(odd.Bits()[0]))>>63]
	}
	sum, _ = d.at(sum, max(sum.lead(), out.MinExponent())-out.Precision()+1, rule)
	if sum.top = max(sum.lead(), out.MinExponent()); sum.top > out.MaxExponent() {
		sum.special = math.Inf(sum.m.Sign())
	}
	return sum
}

func (d *design) dot(v mma.Vector) uint64 {
	out, c := d.mode.Out, valueOf(d.mode.Out, v.C, false)
	if d.order != "" {
		v = d.reordered(v)
	}
	sum := c
	if d.cLast {
		sum = value{m: newInt(), low: math.MinInt}
	}
	for pass := map[bool]int{true: 2}[d.split]; pass >= 0 && d.compensation == ""; pass-- { // the small parts first
		for from := 0; from < d.mode.K; from += d.size {
			terms := append(make([]value, 0, 33), sum)
			for i := from; i < from+d.size; i++ {
				if v.A[i]|v.B[i] != 0 || d.zerosAlign {
					terms = append(terms, d.product(v, i, pass))
				}
			}
			sum = d.round(d.add(terms, d.kept), !d.cLast && from+d.size == d.mode.K && pass == 0)
		}
	}
	if d.compensation != "" {
		sum = d.compensated(v, sum)
	}
	if d.cLast {
		sum = d.round(d.add([]value{sum, c}, 0), true)
	}
	x := sum.special
	if x == 0 && sum.m.IsInt64() {
		x = math.Ldexp(float64(sum.m.Int64()), max(sum.low, math.MinInt32))
	} else if x == 0 {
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

func (d *design) reordered(v mma.Vector) mma.Vector {
	size := func(i int) float64 {
		x := math.Abs(d.mode.In.Float(v.A[i])) * math.Abs(d.mode.In.Float(v.B[i]))
		if d.order == "packed" && x != 0 {
			return 1
		}
		return x
	}
	places := make([]int, d.mode.K)
	for i := range places {
		places[i] = i
	}
	slices.SortStableFunc(places, func(i, j int) int { return cmp.Compare(size(j), size(i)) })
	w := mma.Vector{C: v.C}
	for _, i := range places {
		w.A, w.B = append(w.A, v.A[i]), append(w.B, v.B[i])
	}
	return w
}

// compensated adds one product at a time, and carries each rounding error along.
func (d *design) compensated(v mma.Vector, sum value) value {
	plus := func(terms ...value) value { return d.round(d.add(terms, 0), true) }
	lost := value{m: newInt(), low: math.MinInt}
	for i := range d.mode.K {
		if v.A[i]|v.B[i] == 0 && d.compensation == "Neumaier" {
			continue
		}
		p := d.product(v, i, 0)
		if d.compensation == "Kahan" {
			p, lost = plus(p, lost), value{m: newInt(), low: math.MinInt}
		}
		next := plus(sum, p)
		if next.special == 0 {
			lost = plus(lost, plus(sum, p, next.negated()))
		}
		sum = next
	}
	return plus(sum, lost)
}

func (d *design) Modes() []mma.Mode { return []mma.Mode{d.mode} }

func (d *design) Run(_ context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	results := make([]uint64, batch.Len())
	for i := range results {
		if d.other != nil && d.usesOther(batch, i) {
			results[i] = d.other.dot(batch.Vector(i))
		} else if results[i] = d.dot(batch.Vector(i)); d.period != 0 && i%d.period == d.badPosition {
			results[i] ^= 1
		}
	}
	return results, nil
}
