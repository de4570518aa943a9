package twin

import (
	"math"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// batchKernel gives each vector of a batch a lane of the wide kernel. Both its sides are laid out as a panel's right
// one with a single quarter, since no two vectors share an operand.
type batchKernel struct {
	simd.Runner[uint64]
	*kernel
	model     *Model
	a, b      batchSide
	c         decoder
	out       results
	trustsNaN bool

	sums      []uint64
	positions []int
	dense     []uint64
	scalar    scalar
}

type batchSide struct {
	reader
	decoder
	coding
	table *[1 << 16]uint64 // nil for a format of over 16 bits
	lanes []uint64
}

func newBatchKernel(m *Model, k *kernel) *batchKernel {
	r := m.Staged()
	left, right := codings(mma.FP64)
	side := func(f mma.Format, c coding) batchSide {
		s := batchSide{newReader(f, &r), newDecoder(f), c, nil, simd.Make[uint64](2 * m.Order.K() * k.columns)}
		if width(f) <= 2 {
			s.table = s.entries(f)
		}
		return s
	}
	return &batchKernel{
		Runner: simd.NewRunner[uint64](k.Kernel), kernel: k, model: m, a: side(m.In, left), b: side(m.Op("").B(), right),
		c: newDecoder(m.Out), out: newResults(m), trustsNaN: !k.givesUp && !r.severalNaNs(),
		sums: simd.Make[uint64](k.columns), dense: make([]uint64, m.K()),
	}
}

func (k *batchKernel) compute(d []uint64, batch mma.ScaledBatch) {
	m, each := k.model, len(batch.SA)/len(d)
	for from := 0; from < len(d); from += k.columns {
		n := min(k.columns, len(d)-from)
		for lane := range n {
			i := from + lane
			a, b := batch.A[i*batch.K:][:batch.K], batch.B[i*batch.K:][:batch.K]
			if m.Sparse != 0 {
				a, b = k.stored(a, b)
			}
			k.pack(&k.a, lane, a, batch.SA[i*each:][:each])
			k.pack(&k.b, lane, b, batch.SB[i*each:][:each])
			k.sums[lane] = math.Float64bits(k.c.value(batch.C[i]))
		}
		k.Run(k.sums, k.a.lanes, k.b.lanes, 1)
		for lane, bits := range k.sums[:n] {
			if x := math.Float64frombits(bits); k.trustsNaN || !math.IsNaN(x) {
				d[from+lane] = k.out.pattern(x)
			} else {
				v := batch.Vector(from + lane)
				d[from+lane] = k.scalar.dot(m, &v)
			}
		}
	}
}

// stored returns the operands of a sparse vector's products.
func (k *batchKernel) stored(a, b []uint64) (ofA, ofB []uint64) {
	k.positions = k.model.Sparse.Stored(k.positions[:0], k.model.In, a, len(a))
	ofA, ofB = k.dense[:len(k.positions)], k.dense[len(k.positions):]
	for i, p := range k.positions {
		ofA[i], ofB[i] = a[p], b[p]
	}
	return ofA, ofB
}

// read returns the value of a pattern, and the code of its exponent.
func (s *batchSide) read(pattern uint64) (bits, code uint64) {
	x := s.flushed(s.value(pattern))
	if x == 0 && !s.zerosAlign {
		return math.Float64bits(x), uint64(s.none)
	}
	return math.Float64bits(x), uint64(s.origin + s.sign*s.exponent(x))
}

// An entry of a table is what read gives, with the code in low bits that the value leaves free.
const codeBits = 0xffff

var batchTables sync.Map

func (s *batchSide) entries(f mma.Format) *[1 << 16]uint64 {
	return cached(&batchTables, tableKey{format: f, reader: s.reader, coding: s.coding}, func() *[1 << 16]uint64 {
		table := new([1 << 16]uint64)
		for pattern := range uint64(1) << (8 * width(f)) {
			bits, code := s.read(pattern)
			table[pattern] = bits | code
		}
		return table
	})
}

func (k *batchKernel) pack(s *batchSide, lane int, patterns, scales []uint64) {
	dst, columns := s.lanes[lane:], k.columns
	if table := s.table; table != nil {
		at := 0
		for _, pattern := range patterns {
			entry := table[uint16(pattern)]
			dst[at], dst[at+columns] = entry&^codeBits, entry&codeBits
			at += 2 * columns
		}
	} else {
		for i, pattern := range patterns {
			dst[2*i*columns], dst[(2*i+1)*columns] = s.read(pattern)
		}
	}
	for block, pattern := range scales {
		f, each := factors[k.model.Scale]()[uint8(pattern)], len(patterns)/len(scales)
		shift := uint64(s.sign * f.exponent)
		for i := block * each; i < (block+1)*each; i++ {
			bits, code := math.Float64bits(math.Float64frombits(dst[2*i*columns])*f.value), dst[(2*i+1)*columns]+shift
			if bits<<1 == 0 && !s.zerosAlign {
				code = uint64(s.none)
			}
			dst[2*i*columns], dst[(2*i+1)*columns] = bits, code
		}
	}
}

// decoder is a quick [mma.Format.Float].
type decoder struct {
	table *[1 << 16]float32
	mask  uint32 // of a 32-bit format
}

func newDecoder(f mma.Format) decoder {
	switch width(f) {
	case 8:
		return decoder{}
	case 4:
		return decoder{mask: valueMask(f)}
	}
	return decoder{table: floatTables[f]()}
}

func (d *decoder) value(pattern uint64) float64 {
	switch {
	case d.table != nil:
		return float64(d.table[uint16(pattern)])
	case d.mask != 0:
		return float64(math.Float32frombits(uint32(pattern) & d.mask))
	}
	return math.Float64frombits(pattern)
}
