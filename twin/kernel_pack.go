package twin

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// side is A, or B transposed, so that each of its lines runs along k.
type side struct {
	reader
	values, scales Matrix
	scale          mma.Scale
	block          int
}

// panel is some lines of one side over a range of k, packed for a kernel in groups. This file packs any operand, one
// value at a time; kernel_decode.go packs the usual ones in vectors.
type panel[T simd.Lane] struct {
	coding
	kernel *kernel
	right  bool
	width  int // lines in a group
	step   int // lanes in a position of a group
	depth  int
	size   int // lanes in a group
	data   []T

	outside  []uint64   // for each group, the lines that a narrow kernel cannot take
	specials []specials // of each line, for a wide kernel
	decoding decoding
}

// specials says where a line's values that are not finite end: each field is one more than the position of the last.
type specials struct{ all, nans int }

func isWide[T simd.Lane]() bool { return uint64(^T(0)) > math.MaxUint32 }

func newPanel[T simd.Lane](k *kernel, right bool) panel[T] {
	p := panel[T]{kernel: k, right: right, width: k.base}
	leftCoding, rightCoding := codings(laneFormat(isWide[T]()))
	if p.coding = leftCoding; right {
		p.coding, p.width = rightCoding, k.columns
	}
	p.step = p.width + k.base
	return p
}

// resize makes room for that many lines and positions, and for those that a decoder writes beyond them.
func (p *panel[T]) resize(lines, depth int) {
	groups := ceilDiv(lines, p.width)
	p.depth, p.size = depth, (depth+decodedAtOnce)*p.step
	p.data, p.outside = grown(p.data, groups*p.size), append(p.outside[:0], make([]uint64, groups)...)
	if isWide[T]() {
		p.specials = append(p.specials[:0], make([]specials, lines)...)
	}
}

// at returns a group from a position on.
func (p *panel[T]) at(group, position int) []T { return p.data[group*p.size+position*p.step:] }

// blank makes zeros of some lines of a group on the left, so that they raise no note and take no time.
func (p *panel[T]) blank(group int, lines uint64) {
	for lanes := p.at(group, 0); lines != 0; lines &= lines - 1 {
		for at := bits.TrailingZeros64(lines); at < p.depth*p.step; at += p.step {
			lanes[at], lanes[at+p.width] = 0, 0
		}
	}
}

// convertLines packs that many lines. index says which each one is.
func (p *panel[T]) convertLines(w *worker, s *side, lines int, index func(int) int) {
	p.resize(lines, w.depth)
	// A few positions at a time, so that the lanes that one line has brought into the cache are there for the next.
	const positions = 32
	w.values = append(w.values[:0], make([]float64, positions)...)
	for _, whole := range w.stretches {
		for from := 0; from < whole.n; from += positions {
			x := whole.part(from, from+positions)
			if p.right && lines < p.width { // the other lanes must not hold what would slow the processor
				clear(p.at(0, x.at)[:x.n*p.step])
			}
			for line := range lines {
				p.convert(line, x, s, index(line), w.values[:x.n])
			}
		}
	}
}

// place says where a line goes: its lanes, how far its exponents lie from its values, a number with 1 in each quarter
// that they take, and the bits of the other quarters.
func (p *panel[T]) place(line, position int) (lanes []T, apart int, spread, others T) {
	format, inGroup := laneFormat(isWide[T]()), line%p.width
	lanes = p.at(line/p.width, position)[inGroup:]
	if !p.right {
		return lanes, p.width, T(everyQuarter(format)), 0
	}
	k, quarter := p.kernel, format.Bits()/quarters
	spread = 1 << (inGroup / k.base * quarter)
	return lanes, k.columns - inGroup + inGroup%k.base, spread, ^(spread<<quarter - spread)
}

// convert packs a stretch of the side's line i, one scale block at a time.
func (p *panel[T]) convert(line int, x stretch, s *side, i int, values []float64) {
	if x.stride == 0 {
		clear(values)
	} else {
		s.values.strided(x.first, x.stride).Floats(values, i, 0)
	}
	for at := 0; s.flush != "" && at < len(values); at++ {
		values[at] = s.flushed(values[at])
	}
	lanes, apart, spread, others := p.place(line, x.at)
	e, none, at, step := noExtent, T(p.none)*spread, 0, p.step
	for rest, k := values, x.first; len(rest) > 0; {
		f, n := unscaled, len(rest)
		if s.scale != 0 && k >= 0 {
			if f = factors[s.scale]()[s.scales.At(i, k/s.block)]; x.stride != 0 {
				n = min(n, ceilDiv(s.block-k%s.block, x.stride))
			}
		}
		origin, slope := T(p.origin+p.sign*f.exponent)*spread, T(p.sign)*spread
		for _, value := range rest[:n] {
			exponent := origin + slope*T(s.exponent(value))
			value *= f.value
			if math.Float64bits(value)<<1 == 0 && !s.zerosAlign {
				exponent = none
			}
			e = e.with(math.Float64bits(value))
			lanes[at], lanes[at+apart] = toLane[T](value), lanes[at+apart]&others|exponent&^others
			at += step
		}
		rest, k = rest[n:], k+n*x.stride
	}
	switch {
	case !isWide[T]() && !e.within(p.kernel.operands):
		p.outside[line/p.width] |= 1 << (line % p.width)
	case isWide[T]() && !e.finite():
		for n := range x.n {
			if value := math.Float64frombits(uint64(lanes[n*step])); math.IsNaN(value) {
				p.specials[line] = specials{x.at + n + 1, x.at + n + 1}
			} else if math.IsInf(value, 0) {
				p.specials[line].all = x.at + n + 1
			}
		}
	}
}

func toLane[T simd.Lane](x float64) T {
	if isWide[T]() {
		return T(math.Float64bits(x))
	}
	return T(math.Float32bits(float32(x)))
}
