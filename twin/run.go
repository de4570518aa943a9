package twin

import (
	"context"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// Run returns the result of each vector of a batch, as [Model.Dot] gives it. It uses every core, and AVX-512 or
// AVX2 where the CPU and the model allow.
func (m Model) Run(ctx context.Context, batch mma.Batch) ([]uint64, error) {
	return m.run(ctx, simd.Best(), mma.ScaledBatch{Batch: batch})
}

// RunScaled is Run for any model, with or without block scales.
func (m Model) RunScaled(ctx context.Context, batch mma.ScaledBatch) ([]uint64, error) {
	return m.run(ctx, simd.Best(), batch)
}

const (
	// shareProducts is the size of the part of a batch that a goroutine takes at a time. It fits the L2 cache.
	shareProducts = 1 << 14
	// fewVectors take less time on the scalar twin than the row kernels take to start.
	fewVectors = 8
)

// run uses no vector kernel if set is nil.
func (m *Model) run(ctx context.Context, set *simd.Set, batch mma.ScaledBatch) ([]uint64, error) {
	if err := m.Validate(); err != nil {
		return nil, err
	}
	n, k := batch.Len(), m.K()
	mode := m.Op("the twin for")
	if batch.K != k || len(batch.A) != n*k || len(batch.B) != n*k || len(batch.SA) != n*mode.Scales() || len(batch.SB) != len(batch.SA) {
		return nil, batch.Check(mode)
	}
	d := make([]uint64, n)
	share := max(shareProducts/k/simd.Lanes, 1) * simd.Lanes
	err := parallel(ctx, (n+share-1)/share, func() func(int) error {
		compute := m.batchPath(set, n)
		return func(i int) error {
			from, to := i*share, min((i+1)*share, n)
			part := batch.Slice(from, to)
			if err := part.Check(mode); err != nil {
				return err
			}
			compute(d[from:to], part)
			return nil
		}
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}

// batchPath returns the quickest way for one goroutine to compute parts of a batch of n vectors.
func (m *Model) batchPath(set *simd.Set, n int) func(d []uint64, batch mma.ScaledBatch) {
	if set != nil && n > fewVectors && m.fitsRows() {
		return newRowBatch(set, m).compute
	}
	if order := m.fusedOrder(); order != nil && m.In == mma.FP64 {
		return func(d []uint64, batch mma.ScaledBatch) { m.fusedBatch(order, d, batch.Batch) }
	}
	var s scalar
	return func(d []uint64, batch mma.ScaledBatch) {
		for i := range d {
			v := batch.Vector(i)
			d[i] = s.dot(m, &v)
		}
	}
}

func (m *Model) fusedBatch(order []int, d []uint64, batch mma.Batch) {
	out := newResults(m)
	for i := range d {
		v := batch.Vector(i)
		sum := math.Float64frombits(v.C)
		for _, p := range order {
			sum = math.FMA(math.Float64frombits(v.A[p]), math.Float64frombits(v.B[p]), sum)
		}
		d[i] = out.pattern(sum)
	}
}

// rowBatch gives each vector of a batch a lane of the row kernels. No two vectors share an operand, so it
// multiplies them as it reads them, and the program multiplies by one.
type rowBatch struct {
	*program
	in, c    decoder
	out      results
	ones     []float64
	sum, b   *simd.Row
	products []simd.Row
}

func newRowBatch(set *simd.Set, m *Model) *rowBatch {
	return &rowBatch{
		program: newProgram(set, m), in: newDecoder(m.In), c: newDecoder(m.Out), out: newResults(m),
		ones: slices.Repeat([]float64{1}, m.Order.K()),
		sum:  new(simd.Row), b: new(simd.Row), products: make([]simd.Row, m.Order.K()),
	}
}

func (r *rowBatch) compute(d []uint64, batch mma.ScaledBatch) {
	for from := 0; from < len(d); from += simd.Lanes {
		part := batch.Slice(from, min(from+simd.Lanes, len(d)))
		n := part.Len()
		for p := range r.products {
			a := &r.products[p]
			r.in.gather(a.Value[:n], part.A[p:], part.K)
			r.in.gather(r.b.Value[:n], part.B[p:], part.K)
			r.split(a)
			r.split(r.b)
			r.set.Times(a, r.b)
		}
		r.c.gather(r.sum.Value[:n], part.C, 1)
		r.start(r.sum)
		r.run(r.sum, r.ones, r.ones, r.products)
		for lane, x := range r.sum.Value[:n] {
			d[from+lane] = r.out.pattern(x)
		}
	}
}

// decoder is a quick [mma.Format.Float] for the formats of up to 32 bits.
type decoder struct {
	table *[1 << 16]float32
	mask  uint32
}

func newDecoder(f mma.Format) decoder {
	if f.Bits() <= 16 {
		return decoder{table: floatTables[f]()}
	}
	return decoder{mask: valueMask(f)}
}

// gather fills dst with the values of patterns that lie a stride apart.
func (d decoder) gather(dst []float64, patterns []uint64, stride int) {
	if d.table != nil {
		for i := range dst {
			dst[i] = float64(d.table[uint16(patterns[i*stride])])
		}
		return
	}
	for i := range dst {
		dst[i] = float64(math.Float32frombits(uint32(patterns[i*stride]) & d.mask))
	}
}

// parallel does the tasks from 0 to n−1 on every core, until one fails or the context ends. Each goroutine calls
// newWorker once, so that it has scratch space of its own.
func parallel(ctx context.Context, n int, newWorker func() func(task int) error) error {
	var next atomic.Int64
	var failure atomic.Pointer[error]
	work := func() {
		do := newWorker()
		for task := int(next.Add(1)) - 1; task < n && ctx.Err() == nil && failure.Load() == nil; task = int(next.Add(1)) - 1 {
			if err := do(task); err != nil {
				failure.CompareAndSwap(nil, new(err))
			}
		}
	}
	var others sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return ctx.Err()
}
