package twin

import (
	"math"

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
	scalar    scalar
}

type batchSide struct {
	reader
	decoder
	coding
	lanes []uint64
}

func newBatchKernel(m *Model, k *kernel) *batchKernel {
	r := m.Staged()
	left, right := codings(mma.FP64)
	side := func(f mma.Format, c coding) batchSide {
		return batchSide{newReader(f, &r), newDecoder(f), c, simd.Make[uint64](2 * m.Order.K() * k.columns)}
	}
	return &batchKernel{
		Runner: simd.NewRunner[uint64](k.Kernel), kernel: k, model: m, a: side(m.In, left), b: side(m.Op("").B(), right),
		c: newDecoder(m.Out), out: newResults(m), trustsNaN: !k.givesUp && !r.severalNaNs(),
		sums: simd.Make[uint64](k.columns), positions: mma.Sparsity(0).Stored(nil, m.In, nil, m.K()),
	}
}

func (k *batchKernel) compute(d []uint64, batch mma.ScaledBatch) {
	m := k.model
	for from := 0; from < len(d); from += k.columns {
		n := min(k.columns, len(d)-from)
		for lane := range n {
			v := batch.Vector(from + lane)
			if m.Sparse != 0 {
				k.positions = m.Sparse.Stored(k.positions[:0], m.In, v.A, len(v.A))
			}
			k.pack(&k.a, lane, v.A, v.SA)
			k.pack(&k.b, lane, v.B, v.SB)
			k.sums[lane] = math.Float64bits(k.c.value(v.C))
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

func (k *batchKernel) pack(s *batchSide, lane int, patterns, scales []uint64) {
	dst, columns := s.lanes[lane:], k.columns
	for i, p := range k.positions {
		x := s.value(patterns[p])
		if s.flush != "" {
			x = s.flushed(x)
		}
		exponent := s.exponent(x)
		if len(scales) > 0 {
			f := factors[k.model.Scale]()[uint8(scales[p/k.model.ScaleBlock])]
			x, exponent = x*f.value, exponent+f.exponent
		}
		code := s.origin + s.sign*exponent
		if math.Float64bits(x)<<1 == 0 && !s.zerosAlign {
			code = s.none
		}
		dst[2*i*columns], dst[(2*i+1)*columns] = math.Float64bits(x), uint64(code)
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
