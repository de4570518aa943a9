package twin

import (
	"math"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// A kernel reads its operands position by position. On the left, a position has a value for each row of the tile, and
// then one lane with their exponents, a quarter for each. On the right it has a value for each column, and then a lane
// for each with its exponent in all quarters. A left quarter less a right one is the biased exponent of their product.
const leftLanes = tileRows + 1

// everyQuarter has a 1 in each quarter of a lane.
func everyQuarter(lane mma.Format) uint64 {
	quarter := lane.Bits() / tileRows
	return 1 | 1<<quarter | 1<<(2*quarter) | 1<<(3*quarter)
}

// coding says how one side writes an exponent e: as origin + sign × e, and as none for a zero.
type coding struct{ origin, sign, none int }

func codings(lane mma.Format) (left, right coding) {
	quarter := lane.Bits() / tileRows
	origin := 1 << (quarter - 2)
	return coding{origin + lane.MaxExponent(), 1, 0}, coding{origin, -1, 1<<quarter - 1}
}

// reader gives operands the values and the exponents with which they enter products.
type reader struct {
	lowest, highest int // limit an operand's own exponent, with the bias of a float64
	normal          float64
	flush           Subnormals
}

const float64Bias = 1023

func newReader(f mma.Format, r *Rules) reader {
	if r.byScales() {
		return reader{float64Bias, float64Bias, power(f.MinExponent()), r.Inputs}
	}
	return reader{float64Bias + f.MinExponent(), float64Bias + f.MaxExponent(), power(f.MinExponent()), r.Inputs}
}

func (r *reader) flushed(x float64) float64 {
	switch {
	case r.flush == "" || !(math.Abs(x) < r.normal):
		return x
	case r.flush == SubnormalsPositive:
		return 0
	}
	return math.Copysign(0, x)
}

// factor is a block scale.
type factor struct {
	value    float64
	exponent int
}

var unscaled = factor{value: 1}

// factors holds each pattern of each format of scales.
var factors = func() (all [mma.UE4M3 + 1]func() *[256]factor) {
	for s := range all {
		all[s] = sync.OnceValue(func() (table *[256]factor) {
			table = new([256]factor)
			for pattern := range uint64(len(table)) {
				table[pattern] = factor{mma.Scale(s).Float(pattern), mma.Scale(s).Decode(pattern).Exponent}
			}
			return table
		})
	}
	return all
}()

// extent holds the extreme magnitudes of some operands, as float64 patterns without their signs. The lowest is less
// by one, which leaves out zeros.
type extent struct{ low, high uint64 }

var noExtent = extent{low: math.MaxUint64}

func (e extent) within(w window) bool {
	return e.low >= math.Float64bits(w.low)<<1-1 && e.high < math.Float64bits(w.high)<<1
}

func (e extent) finite() bool { return e.high < math.Float64bits(math.Inf(1))<<1 }

// side is A, or B transposed, so that each of its lines runs along k.
type side struct {
	reader
	values, scales Matrix
	scale          mma.Scale
	block          int
}

// panel is some lines of one side over a range of k, packed in groups for a kernel.
type panel[T simd.Lane] struct {
	coding
	right   bool
	width   int // lines in a group
	lanes   int // of a group at one position
	depth   int // positions in a group
	data    []T
	extents []extent // of each group
	buffer  []float64
}

func isWide[T simd.Lane]() bool { return uint64(^T(0)) > math.MaxUint32 }

// run is the most positions that are read at a time from a matrix whose lines lie across its memory.
const run = 32

// newPanel makes room for that many lines, on the left if columns is 0.
func newPanel[T simd.Lane](columns, lines, depth int) *panel[T] {
	p := &panel[T]{width: tileRows, lanes: leftLanes, depth: depth}
	left, right := codings(laneFormat(isWide[T]()))
	if p.coding = left; columns != 0 {
		p.coding, p.right, p.width, p.lanes = right, true, columns, 2*columns
	}
	groups := ceilDiv(lines, p.width)
	p.data, p.extents = simd.Make[T](groups*depth*p.lanes), make([]extent, groups)
	p.buffer = make([]float64, max(depth, run*(stripColumns+8)))
	return p
}

func (p *panel[T]) group(g int) []T { return p.data[g*p.depth*p.lanes:][:p.depth*p.lanes] }

// pack reads lines from the first on, and depth positions from k on. Beyond the matrix it reads zeros.
func (p *panel[T]) pack(s *side, first, lines, k, depth int) {
	lines = roundUp(lines, p.width)
	for g := range lines / p.width {
		p.extents[g] = noExtent
	}
	m := s.values
	if m.ColumnStride <= max(m.RowStride, 1) || m.RowStride == 0 || m.Rows == 1 {
		for line := range lines {
			m.padded(p.buffer[:depth], first+line, k)
			p.put(s, p.buffer, 1, first, line, k, 0, depth)
		}
		return
	}
	const stride = stripColumns + 8 // spreads a line over the cache
	m = m.transposed()
	for top := 0; top < lines; top += stripColumns {
		few := min(stripColumns, lines-top)
		for from := 0; from < depth; from += run {
			n := min(run, depth-from)
			for i := range n {
				m.padded(p.buffer[i*stride:][:few], k+from+i, first+top)
			}
			for line := range few {
				p.put(s, p.buffer[line:], stride, first, top+line, k, from, n)
			}
		}
	}
}

// put packs n values of one line, which lie a stride apart, from a position on.
func (p *panel[T]) put(s *side, values []float64, stride, first, line, k, from, n int) {
	if s.flush != "" {
		for i := range n {
			values[i*stride] = s.flushed(values[i*stride])
		}
	}
	for done := 0; done < n; {
		f, count, at := unscaled, n-done, k+from+done
		if s.scale != 0 && first+line < s.scales.Rows && at/s.block < s.scales.Columns {
			f, count = factors[s.scale]()[s.scales.At(first+line, at/s.block)], min(count, s.block-at%s.block)
		}
		p.write(&s.reader, values[done*stride:], stride, line, from+done, count, f)
		done += count
	}
}

func (p *panel[T]) write(r *reader, values []float64, stride, line, from, n int, f factor) {
	g, lane := line/p.width, line%p.width
	dst, e := p.group(g)[from*p.lanes+lane:], p.extents[g]
	offset, spread, others := p.width, T(everyQuarter(laneFormat(isWide[T]()))), T(0)
	if !p.right {
		offset, spread = p.width-lane, 1<<(lane*laneFormat(isWide[T]()).Bits()/tileRows)
		others = spread - 1
	}
	origin, slope := T(p.origin+p.sign*(f.exponent-float64Bias))*spread, T(p.sign)*spread
	none, lowest, highest, step := T(p.none)*spread, uint64(r.lowest), uint64(r.highest), p.lanes
	for i, at := 0, 0; n > 0; i, at, n = i+stride, at+step, n-1 {
		x := values[i]
		exponent := origin + slope*T(min(max(math.Float64bits(x)<<1>>53, lowest), highest))
		x *= f.value
		size := math.Float64bits(x) << 1
		if size == 0 {
			exponent = none
		}
		e.low, e.high = min(e.low, size-1), max(e.high, size)
		dst[at], dst[at+offset] = toLane[T](x), dst[at+offset]&others|exponent
	}
	p.extents[g] = e
}

func toLane[T simd.Lane](x float64) T {
	if isWide[T]() {
		return T(math.Float64bits(x))
	}
	return T(math.Float32bits(float32(x)))
}
