package twin

import (
	"context"
	"runtime"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// Run returns the result of each vector of a batch, as [Model.Dot] gives it. It uses every core, and vector code
// where the CPU and the model allow.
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
	// fewVectors take less time on the scalar twin than a kernel takes to compile.
	fewVectors = 128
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
	share := roundUp(shareProducts/k, stripColumns)
	var quick *kernel
	if n > fewVectors {
		quick = m.kernel(set, true, true)
	}
	err := parallel(ctx, (n+share-1)/share, runtime.GOMAXPROCS(0), func() (func(int) error, func()) {
		compute := m.batchPath(quick)
		return func(i int) error {
			from, to := i*share, min((i+1)*share, n)
			part := batch.Slice(from, to)
			if err := part.Check(mode); err != nil {
				return err
			}
			compute(d[from:to], part)
			return nil
		}, func() {}
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}

// batchPath returns the quickest way for one goroutine to compute parts of a batch.
func (m *Model) batchPath(k *kernel) func(d []uint64, batch mma.ScaledBatch) {
	if k != nil {
		return newBatchKernel(m, k).compute
	}
	var s scalar
	return func(d []uint64, batch mma.ScaledBatch) {
		for i := range d {
			v := batch.Vector(i)
			d[i] = s.dot(m, &v)
		}
	}
}
