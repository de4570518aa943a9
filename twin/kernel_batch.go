package twin

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// batchKernel gives each vector of a batch a lane of the wide kernel. No two vectors share an operand, so on both sides
// a position has a lane for each. It holds the value, and in codeBits, which that leaves free, the code of its exponent.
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

const codeBits = 0xffff

type batchSide struct {
	reader
	decoder
	coding
	codes uint64           // codeBits, or none for a kernel in fp64, which needs no exponents
	table *[1 << 16]uint64 // nil for a format of over 16 bits
	lanes []uint64
}

func newBatchKernel(m *Model, k *kernel) *batchKernel {
	r := m.Staged()
	left, right := codings(mma.FP64)
	side := func(f mma.Format, c coding) batchSide {
		s := batchSide{newReader(f, &r), newDecoder(f), c, codeBits, nil, simd.Make[uint64](m.Order.K() * k.columns)}
		if d := (design{in: m.In, out: m.Out, variant: m.Variant}); d.fp64() {
			s.codes = 0
		} else if width(f) <= 2 {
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

// entry returns the lane of a value with an exponent.
func (s *batchSide) entry(x float64, code uint64) uint64 {
	if x == 0 && !s.zerosAlign {
		code = uint64(s.none)
	}
	return math.Float64bits(x)&^s.codes | code&s.codes
}

func (s *batchSide) read(pattern uint64) uint64 {
	x := s.flushed(s.value(pattern))
	return s.entry(x, uint64(s.origin+s.sign*s.exponent(x)))
}

var batchTables tables[[1 << 16]uint64]

// entries holds what read makes of each pattern.
func (s *batchSide) entries(f mma.Format) *[1 << 16]uint64 {
	return batchTables.get(tableKey{format: f, reader: s.reader, coding: s.coding}, func() *[1 << 16]uint64 {
		table := new([1 << 16]uint64)
		for pattern := range uint64(1) << (8 * width(f)) {
			table[pattern] = s.read(pattern)
		}
		return table
	})
}

func (k *batchKernel) pack(s *batchSide, lane int, patterns, scales []uint64) {
	dst, columns := s.lanes[lane:], k.columns
	if table := s.table; table != nil {
		for i, pattern := range patterns {
			dst[i*columns] = table[uint16(pattern)]
		}
	} else {
		for i, pattern := range patterns {
			dst[i*columns] = s.read(pattern)
		}
	}
	for block, pattern := range scales {
		f, each := factors[k.model.Scale]()[uint8(pattern)], len(patterns)/len(scales)
		for i := block * each; i < (block+1)*each; i++ {
			was := dst[i*columns]
			dst[i*columns] = s.entry(math.Float64frombits(was&^codeBits)*f.value, was+uint64(s.sign*f.exponent))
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
