package call

import (
	"math"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// kind is a kind of random data.
type kind int

const (
	// cancelling products come in pairs of opposite sign. The exact sum is zero, so the result is nothing but rounding
	// errors, and shows them even in a 16-bit output.
	cancelling kind = iota
	// absorbing products are small, but for a few huge pairs that cancel. The result is what those did not absorb, and so
	// shows the order of addition in an output of any width.
	absorbing
	normal
	cancellingNearby // the same, with each pair a few places apart
	ties             // few significant bits, in a short stretch of k
	carries          // one sign and one exponent
	bounds           // any ordinary magnitude
	// The rest are not ordinary.
	zeros    // of either sign
	extremes // finite values at the ends of the ranges
	specials // infinities and NaNs
	integers // small ones, whose sums are exact
)

var (
	ordinaryKinds = []kind{cancelling, absorbing, normal, cancellingNearby, ties, carries, bounds}
	cornerKinds   = []kind{zeros, extremes, specials, extremes, extremes, specials}
)

func (k kind) ordinary() bool { return k < zeros }

// draw says what to fill with what.
type draw struct {
	kind          kind
	rows, columns []int
	positions     []int // of k; nil means all
	withC         bool
}

// ordinaryRange gives the exponents of ordinary operands. They are normal numbers, and their sums fit the output.
func (b *bench) ordinaryRange(f mma.Format) (low, high int) {
	low, high = -14, 10
	if f == mma.FP64 {
		low, high = -30, 20
	}
	low = max(low, f.MinExponent())
	return low, min(max((b.Out.MaxExponent()-3-bits.Len(uint(b.K)))/2, low+3), high, f.MaxExponent())
}

// style is the distribution of one row or column.
type style struct {
	format            mma.Format
	top, low          int // exponents
	tapers            bool
	bits              int
	largest           bool
	negative, density float64
}

func oneOf[T any](b *bench, choices ...T) T { return choices[b.IntN(len(choices))] }

func (b *bench) style(f mma.Format, k kind) style {
	low, high := b.ordinaryRange(f)
	// Products that cancel may be larger than a narrow output, whose range their errors would otherwise not reach.
	if top := min(f.MaxExponent(), 10); high < top && (k == cancelling || k == cancellingNearby) && (b.Out.Bits() <= 8 || b.IntN(3) != 0) {
		high = max(high, top-b.IntN(6))
	}
	s := style{format: f, top: high - b.IntN(2), bits: f.Precision(), negative: 0.5, density: 1}
	spread := oneOf(b, 2, 6, 12, high-low)
	switch k {
	case cancelling:
		spread = oneOf(b, 8, 12, high-low)
	case normal:
		s.top, spread, s.tapers = min(high, 1), high-low, true
	case cancellingNearby:
		s.density = oneOf(b, 1, 1, 0.5)
	case ties:
		s.bits, s.density = oneOf(b, 1, 2, 3, s.bits), oneOf(b, 1, 0.7, 0.4)
	case carries:
		spread, s.negative, s.largest = b.IntN(3), oneOf(b, 0., 0, 1), b.IntN(4) == 0
	case bounds:
		s.top, spread = oneOf(b, low, high, low+b.IntN(high-low+1)), oneOf(b, 0, 3, spread)
	case zeros:
		s.negative, s.density = oneOf(b, 0, 1, 0.5), oneOf(b, 0., 0, 1)
	case specials:
		s.density = oneOf(b, 1, 0.7, 0.3, 0)
	case extremes:
		sum := oneOf(b, b.Out, b.Out, mma.FP32, mma.FP16)
		s.top = oneOf(b, f.MinExponent()-b.IntN(f.Precision()), f.MinExponent()+1, f.MaxExponent(), 0, -f.MinExponent()/2,
			sum.MinExponent()/2+1-b.IntN(8), sum.MinExponent()/2-b.IntN(16), sum.MaxExponent()/2+1-b.IntN(4))
		s.top, spread = min(s.top, f.MaxExponent()), oneOf(b, 0, 2, 6, 6, 40, f.MaxExponent()-lowestBit(f))
		low, s.bits, s.density = math.MinInt, oneOf(b, 1, s.bits, s.bits), oneOf(b, 1, 0.5, 0.2)
	}
	s.top = max(s.top, low)
	s.low = max(s.top-spread, low)
	return s
}

func (b *bench) value(s *style) uint64 {
	f, random := s.format, b.Uint64()
	share := func(at uint) float64 { return float64(random>>at&0xfff) / 0x1000 }
	n := mma.Number{Negative: share(0) < s.negative, Exponent: f.MinExponent()}
	if share(12) >= s.density {
		return f.Encode(n)
	}
	below := int(share(24) * float64(s.top-s.low+1))
	if s.tapers {
		below = min(bits.TrailingZeros64(random>>24), s.top-s.low)
	}
	fraction := b.Uint64()
	if s.largest {
		fraction = math.MaxUint64
	}
	kept := min(s.bits, f.Precision())
	n.Exponent, n.Significand = s.top-below, (fraction|1<<63)>>(64-kept)<<(f.Precision()-kept)
	if short := f.MinExponent() - n.Exponent; short > 0 {
		n.Exponent, n.Significand = f.MinExponent(), n.Significand>>short
	}
	pattern := f.Encode(n)
	if pattern&^f.SignBit() > f.Largest() {
		return pattern&f.SignBit() | f.Largest()
	}
	return pattern
}

func transposed(m twin.Matrix) twin.Matrix {
	m.Rows, m.Columns, m.RowStride, m.ColumnStride = m.Columns, m.Rows, m.ColumnStride, m.RowStride
	return m
}

// fill writes random data into the whole operands, which hold zeros.
func (b *bench) fill(d draw) {
	positions := d.positions
	if positions == nil {
		positions = indexes(b.K)
	}
	var pairs []int
	if d.withC && b.TakesC {
		b.fillC(d)
	}
	switch d.kind {
	case absorbing:
		b.fillAbsorbing(d, positions)
		return
	case cancelling:
		pairs = b.Perm(len(positions))
	case cancellingNearby:
		pairs = indexes(len(positions))
		for rest := pairs; len(rest) > 0; {
			n := min(oneOf(b, 4, 10, 24, 64), len(rest))
			b.Shuffle(n, func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
			rest = rest[n:]
		}
	}
	b.fillLines(b.whole.a, d.rows, positions, pairs, d.kind, false)
	b.fillLines(transposed(b.whole.b), d.columns, positions, pairs, d.kind, true)
}

func (b *bench) fillAbsorbing(d draw, positions []int) {
	pairs := b.Perm(len(positions))
	pairs = pairs[:min(len(pairs)/4*2, 32)]
	for n := 0; n < len(pairs); n += 4 {
		if near := pairs[n] + 1 + b.IntN(40); near < len(positions) && !slices.Contains(pairs, near) {
			pairs[n+1] = near
		}
	}
	// A huge product fits a sum that is stored in fp16 half of the time, and a small one reaches the output.
	huge := min(oneOf(b, 13, 20), b.In.MaxExponent()+b.InB.MaxExponent())
	small := max(huge-oneOf(b, 13, 20, 24, 26, 28, 30, 34), b.Out.MinExponent()-3)
	if b.Out == mma.FP64 {
		huge, small = 40, -oneOf(b, 5, 12, 15, 30)
	}
	for side, m := range []twin.Matrix{b.whole.a, transposed(b.whole.b)} {
		f := m.Format
		low, _ := b.ordinaryRange(f)
		top, bottom := min((huge+side)/2, f.MaxExponent()), max((small-side)/2, low)
		for _, i := range [][]int{d.rows, d.columns}[side] {
			s := style{format: f, top: min(bottom+1, top), low: bottom, bits: f.Precision(), negative: 0.5, density: oneOf(b, 1, 1, 0.3)}
			for _, k := range positions {
				m.Set(i, k, b.value(&s))
			}
			// Every column has every pair, and a row only one or two.
			s.top, s.low, s.density = top, top, 1
			kept := [2]int{b.IntN(len(pairs)/2 + 1), oneOf(b, -1, b.IntN(len(pairs)/2+1))}
			for n := range len(pairs) / 2 {
				x := b.value(&s)
				y := f.Negate(x)
				if side == 0 {
					if y = x; n != kept[0] && n != kept[1] {
						x, y = 0, 0
					}
				}
				m.Set(i, positions[pairs[2*n]], x)
				m.Set(i, positions[pairs[2*n+1]], y)
			}
		}
	}
}

// fillLines fills rows of A, or columns of B. The second of each pair of positions repeats the first, with the other
// sign in B.
func (b *bench) fillLines(m twin.Matrix, lines, positions, pairs []int, k kind, isB bool) {
	f, line := m.Format, make([]uint64, len(positions))
	for _, i := range lines {
		s, from, to := b.style(f, k), 0, len(line)
		// A row with a short stretch tests one instruction, or the place where two parts meet.
		if !isB && (k == ties || k == integers || (k == extremes || k == bounds) && b.IntN(4) != 0) {
			n := min(oneOf(b, 2, 4, 8, 20, 70), len(line))
			from = oneOf(b, 0, len(line)-n, b.IntN(len(line)-n+1), b.IntN(len(line)-n+1))
			to = from + n
		}
		clear(line)
		for at := from; at < to; at++ {
			switch {
			case k != integers:
				line[at] = b.value(&s)
			case at < from+8:
				line[at], _ = f.Round(float64(b.IntN(9) - 4))
			case isB:
				line[at] = line[b.IntN(8)]
			}
		}
		// One special value would hide what becomes of another, so a line has few.
		for n := oneOf(b, 0, 0, 1, 1, 2); k == specials && n > 0; n-- {
			tiniest := math.Ldexp(1, lowestBit(f))
			if pattern, ok := f.Round(oneOf(b, math.Inf(1), math.Inf(-1), math.Inf(1), math.NaN(), tiniest, f.Float(f.Largest()))); ok {
				line[oneOf(b, 0, len(line)-1, b.IntN(len(line)), b.IntN(len(line)))] = pattern
			}
		}
		for n := 0; n+1 < len(pairs); n += 2 {
			if line[pairs[n+1]] = line[pairs[n]]; isB {
				line[pairs[n+1]] = f.Negate(line[pairs[n]])
			}
		}
		if len(pairs)%2 != 0 && len(pairs) > 1 && s.top-s.low > 1 { // one is left over, and must not hide the rest
			s.top = s.low
			line[pairs[len(pairs)-1]] = b.value(&s)
		}
		for at, pattern := range line {
			m.Set(i, positions[at], pattern)
		}
	}
}

func (b *bench) fillC(d draw) {
	f := b.Out
	for _, i := range d.rows {
		s := b.style(f, d.kind)
		if d.kind != extremes {
			_, a := b.ordinaryRange(b.In)
			_, c := b.ordinaryRange(b.InB)
			s.top = min(max(a+c-b.IntN(24), f.MinExponent()+2), f.MaxExponent()-2)
			s.low = max(s.top-4, f.MinExponent())
		} else if b.IntN(2) == 0 {
			s.top = oneOf(b, f.MinExponent()-1, f.MinExponent(), f.MaxExponent())
			s.low = s.top - 2
		}
		for _, j := range d.columns {
			pattern := b.value(&s)
			if special, ok := f.Round(oneOf(b, math.Inf(1), math.Inf(-1), math.NaN())); ok && d.kind == specials && b.IntN(16) == 0 {
				pattern = special
			}
			b.whole.c.Set(i, j, pattern)
		}
	}
}
