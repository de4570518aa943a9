package twin

import (
	"encoding/binary"
	"math"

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

// panel is some lines of one side over a range of k, packed for a kernel in groups of as many lines as a cell has.
type panel[T simd.Lane] struct {
	coding
	kernel  *kernel
	right   bool
	width   int   // lines in a group
	stride  int   // lanes from one line of a group to the next
	offsets []int // of each position in a group, and then the size of a group
	data    []T
	extents []extent // of each group
	buffer  []float64
}

func isWide[T simd.Lane]() bool { return uint64(^T(0)) > math.MaxUint32 }

// run is the most positions that are read at a time from a matrix whose lines lie across its memory.
const run = 64

// newPanel makes room for that many lines. An instruction takes k positions.
func newPanel[T simd.Lane](kernel *kernel, right bool, lines, depth, k int) *panel[T] {
	p := &panel[T]{kernel: kernel, right: right, width: min(cellRows, lines), stride: k * leftLanes}
	leftCoding, rightCoding := codings(laneFormat(isWide[T]()))
	if p.coding = leftCoding; right {
		p.coding, p.width, p.stride = rightCoding, kernel.columns, 1
	}
	for position := range depth + 1 {
		if right {
			p.offsets = append(p.offsets, position*(kernel.columns+kernel.base))
		} else { // all the rows of one instruction lie together
			p.offsets = append(p.offsets, position/k*p.width*p.stride+position%k*leftLanes)
		}
	}
	p.extents = make([]extent, ceilDiv(lines, p.width))
	p.data = simd.Make[T](len(p.extents) * p.offsets[depth])
	for at := 0; right && at < len(p.data); at += kernel.columns + kernel.base {
		for lane := range kernel.base {
			p.data[at+kernel.columns+lane] = ^T(0) // the columns beyond the matrix are zeros
		}
	}
	return p
}

// at returns a group from a position on.
func (p *panel[T]) at(group, position int) []T {
	return p.data[group*p.offsets[len(p.offsets)-1]+p.offsets[position]:]
}

// stretch is n positions of one line, from a position of the panel on.
type stretch struct{ line, from, n int }

// pack reads lines from the first on, and depth positions from k on. Beyond the end of a line it reads zeros.
func (p *panel[T]) pack(s *side, first, lines, k, depth int) {
	for g := range p.extents {
		p.extents[g] = noExtent
	}
	m, length := s.values, depth
	if m.RowStride != 0 && m.ColumnStride > m.RowStride && m.Rows > 1 {
		length = run // so that what one line brings into the cache is still there for the next
	}
	var table *[1 << 16]uint32
	if !isWide[T]() && s.scale == 0 && width(m.Format) <= 2 {
		table = packedTable(tableKey{m.Format, s.reader, p.coding, p.kernel.operands})
	}
	from := 0
	if table != nil && p.right && m.RowStride == 1 && lines%p.width == 0 {
		from = min(depth, m.Columns-k)
		p.lookAcross(table, m, first, lines, k, from)
	}
	for ; from < depth; from += length {
		for line := range lines {
			x := stretch{line, from, min(length, depth-from)}
			if table != nil && k+from+x.n <= m.Columns {
				data, step := m.row(first+line, k+from)
				p.lookUp(x, table, data, step, width(m.Format))
			} else {
				p.convert(x, s, first+line, k+from)
			}
		}
	}
}

// place says where a line goes: its lanes, how far its exponents lie from its values, a number with 1 in each quarter
// that they take, and the bits of the other quarters.
func (p *panel[T]) place(line int) (lanes []T, apart int, spread, others T) {
	format, inGroup := laneFormat(isWide[T]()), line%p.width
	lanes = p.at(line/p.width, 0)[inGroup*p.stride:]
	if !p.right {
		return lanes, 1, T(everyQuarter(format)), 0
	}
	k, quarter := p.kernel, format.Bits()/quarters
	spread = 1 << (inGroup / k.base * quarter)
	return lanes, k.columns - inGroup + inGroup%k.base, spread, ^(spread<<quarter - spread)
}

// convert packs a stretch that starts at element (i, k), one scale block at a time.
func (p *panel[T]) convert(x stretch, s *side, i, k int) {
	p.buffer = append(p.buffer[:0], make([]float64, x.n)...)
	values := p.buffer
	s.values.padded(values, i, k)
	for at := 0; s.flush != "" && at < len(values); at++ {
		values[at] = s.flushed(values[at])
	}
	lanes, apart, spread, others := p.place(x.line)
	e, offsets, none := p.extents[x.line/p.width], p.offsets[x.from:], T(p.none)*spread
	for len(values) > 0 {
		f, n := unscaled, len(values)
		if s.scale != 0 && k/s.block < s.scales.Columns {
			f, n = factors[s.scale]()[s.scales.At(i, k/s.block)], min(n, s.block-k%s.block)
		}
		origin, slope := T(p.origin+p.sign*f.exponent)*spread, T(p.sign)*spread
		for at, value := range values[:n] {
			exponent := origin + slope*T(s.exponent(value))
			value *= f.value
			if math.Float64bits(value)<<1 == 0 && !s.zerosAlign {
				exponent = none
			}
			e, at = e.with(math.Float64bits(value)), offsets[at]
			lanes[at], lanes[at+apart] = toLane[T](value), lanes[at+apart]&others|exponent
		}
		values, offsets, k = values[n:], offsets[n:], k+n
	}
	p.extents[x.line/p.width] = e
}

func toLane[T simd.Lane](x float64) T {
	if isWide[T]() {
		return T(math.Float64bits(x))
	}
	return T(math.Float32bits(float32(x)))
}

// A table holds what convert makes of each pattern for a narrow kernel. Such a value leaves its low bits free for its
// exponent, and for a mark if it lies outside the kernel's window.
const (
	exponentBits = 0xff
	outsideBit   = 0x100
)

var packedTables tables[[1 << 16]uint32]

func packedTable(key tableKey) *[1 << 16]uint32 {
	return packedTables.get(key, func() *[1 << 16]uint32 {
		table := new([1 << 16]uint32)
		for pattern, value := range floatTables[key.format]()[:1<<(8*width(key.format))] {
			x := key.flushed(float64(value))
			code := key.origin + key.sign*key.exponent(x)
			switch {
			case x == 0:
				code = key.none
			case !noExtent.with(math.Float64bits(x)).within(key.window):
				code = outsideBit
			}
			table[pattern] = math.Float32bits(float32(x)) | uint32(code)
		}
		return table
	})
}

// lookUp is convert through a table, for patterns of one or two bytes that lie a step apart.
func (p *panel[T]) lookUp(x stretch, table *[1 << 16]uint32, data []byte, step, size int) {
	lanes, apart, spread, others := p.place(x.line)
	var all uint32
	from := 0
	for _, at := range p.offsets[x.from:][:x.n] {
		var entry uint32
		if size == 1 {
			entry = table[data[from]]
		} else {
			entry = table[binary.LittleEndian.Uint16(data[from:from+2:from+2])]
		}
		all, from = all|entry, from+step
		lanes[at], lanes[at+apart] = T(entry&^exponentBits), lanes[at+apart]&others|T(entry&exponentBits)*spread
	}
	if all&outsideBit != 0 {
		p.extents[x.line/p.width].high = math.MaxUint64
	}
}

// lookAcross is lookUp for whole groups on the right whose lines lie side by side, as those of a B stored row by row.
func (p *panel[T]) lookAcross(table *[1 << 16]uint32, m Matrix, first, lines, k, depth int) {
	base, size := p.kernel.base, width(m.Format)
	var buffer [stripColumns]uint32
	entries := buffer[:lines]
	for position := range depth {
		if data, _ := m.row(first, k+position); size == 1 {
			for line, pattern := range data[:len(entries)] {
				entries[line] = table[pattern]
			}
		} else {
			for line := range entries {
				entries[line] = table[binary.LittleEndian.Uint16(data[2*line:2*line+2:2*line+2])]
			}
		}
		for g := range lines / p.width {
			from, lanes := entries[g*p.width:][:p.width], p.at(g, position)
			var all uint32
			for lane := range base {
				w, x, y, z := from[lane], from[base+lane], from[2*base+lane], from[3*base+lane]
				all |= w | x | y | z
				lanes[lane], lanes[base+lane] = T(w&^exponentBits), T(x&^exponentBits)
				lanes[2*base+lane], lanes[3*base+lane] = T(y&^exponentBits), T(z&^exponentBits)
				lanes[quarters*base+lane] = T(w&exponentBits | x&exponentBits<<8 | y&exponentBits<<16 | z<<24)
			}
			if all&outsideBit != 0 {
				p.extents[g].high = math.MaxUint64
			}
		}
	}
}
