package device

import (
	"context"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// probeLongRows takes a mode with more products than an instruction can have as a library call. Each vector of a batch
// is one row of a product with one column.
func probeLongRows(ctx context.Context, unit mma.Unit, op mma.Op, options probes.Options) (probes.Result, error) {
	const rows = 16
	l := probes.Library{In: op.In, InB: op.InB, Out: op.Out, M: rows, K: op.K, N: 1, TakesC: true}
	batch := mma.Batch{K: op.K, A: make([]uint64, rows*op.K), B: make([]uint64, rows*op.K), C: make([]uint64, rows)}
	l.Multiply = func(ctx context.Context, D, A, B, C twin.Matrix) error {
		for i := range rows {
			for k := range op.K {
				batch.A[i*op.K+k], batch.B[i*op.K+k] = A.At(i, k), B.At(k, 0)
			}
			batch.C[i] = C.At(i, 0)
		}
		d, err := mma.Run(ctx, unit, op, mma.ScaledBatch{Batch: batch})
		for i, pattern := range d {
			D.Set(i, 0, pattern)
		}
		return err
	}
	r, err := probes.ProbeCall(ctx, l, options)
	if r.Instruction = op.Instruction; r.Out != op.Out { // another mode may have the same name, and the instruction's output
		r.Instruction += "." + op.Out.String()
	}
	r.Notes = append(r.Notes, fmt.Sprintf("the unit ran batches of %d vectors, each as the rows of a product with one column", rows))
	return r, err
}
