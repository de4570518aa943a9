package gemm

import (
	"context"
	"fmt"
	"runtime"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// This file does what a library's kernel does outside the matrix unit.

// sumFormat is the format in which chunks are summed.
func sumFormat(out mma.Format) mma.Format {
	if out == mma.FP64 {
		return mma.FP64
	}
	return mma.FP32
}

// sumChunks has the model add each chunk of k from zero. It sums their results from the left, and adds C last.
func (w *worker) sumChunks(ctx context.Context, m *twin.Model, x band) (twin.Matrix, error) {
	chunk, sums := w.room(&w.raw, m.Out, x.d.Rows), w.room(&w.sums, sumFormat(m.Out), x.d.Rows)
	clear(sums.Data)
	block := max(m.ScaleBlock, 1)
	for from := 0; from < w.k; from += w.Chunk {
		a, b := part(x.a, 0, from, x.a.Rows, w.Chunk), part(x.b, from, 0, w.Chunk, w.n)
		sa, sb := part(x.sa, 0, from/block, x.a.Rows, w.Chunk/block), part(x.sb, from/block, 0, w.Chunk/block, w.n)
		if err := m.MultiplyScaled(ctx, chunk, a, b, twin.Matrix{}, sa, sb, w.advance); err != nil {
			return sums, err
		}
		add(sums, chunk)
	}
	add(sums, x.c)
	return sums, nil
}

// eachRun shares the elements of a matrix among the cores. Each gets runs within rows, in order, with room for them.
func eachRun(m twin.Matrix, do func(core, i, j int, x, y []float64)) {
	const run = 1024
	across := (m.Columns + run - 1) / run
	runs := m.Rows * across
	cores := min(runtime.GOMAXPROCS(0), m.Rows*m.Columns/loadStep+1)
	var group sync.WaitGroup
	for core := range cores {
		group.Go(func() {
			x, y := make([]float64, min(run, m.Columns)), make([]float64, min(run, m.Columns))
			for n := core * runs / cores; n < (core+1)*runs/cores; n++ {
				j := n % across * run
				do(core, n/across, j, x[:min(run, m.Columns-j)], y[:min(run, m.Columns-j)])
			}
		})
	}
	group.Wait()
}

// add is IEEE 754's addition. For fp32, rounding first to a float64 changes nothing, as that has over twice the bits.
func add(sums, terms twin.Matrix) {
	eachRun(sums, func(_, i, j int, x, y []float64) {
		sums.Floats(x, i, j)
		terms.Floats(y, i, j)
		for n := range x {
			x[n] += y[n]
		}
		sums.SetFloats(i, j, x)
	})
}

// cast rounds a band to nearest even, and counts the values that become infinite.
func (w *worker) cast(d, from twin.Matrix, first int) (overflows int, err error) {
	cores := make([]struct {
		converter
		err error
	}, runtime.GOMAXPROCS(0))
	for i := range cores {
		cores[i].converter = newConverter(d.Format, mma.NearestEven)
	}
	eachRun(d, func(core, i, j int, x, _ []float64) {
		c, at := &cores[core], i*d.Columns+j
		from.Floats(x, i, j)
		if n := c.store(d.Data[at*width(d.Format):], x); n < len(x) && c.err == nil {
			c.err = fmt.Errorf("cannot cast D%s, which is %v: %s; scale the inputs, or cast to a wider format",
				formatIndex(w.shape.Index(first+at+n, false)), x[n], limits(d.Format))
		}
	})
	for _, c := range cores {
		if overflows += c.infinite; c.err != nil {
			return 0, c.err
		}
	}
	return overflows, nil
}
