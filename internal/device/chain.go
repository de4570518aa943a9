package device

import (
	"context"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
)

// Chain runs vectors of any lengths. One that is shorter than the instruction is padded with zeros. A longer one
// takes as many instructions as it needs, each with the result of the one before as its c.
func Chain(ctx context.Context, unit mma.Unit, op mma.Op, vectors []mma.ScaledVector) ([]uint64, error) {
	if err := checkVectors(op, vectors); err != nil {
		return nil, err
	}
	d := make([]uint64, len(vectors))
	unfinished := make([]int, len(vectors))
	for i, v := range vectors {
		d[i], unfinished[i] = v.C, i
	}
	var batch mma.ScaledBatch
	batch.A, batch.B, batch.C = make([]uint64, len(d)*op.K), make([]uint64, len(d)*op.K), make([]uint64, len(d))
	for start := 0; len(unfinished) > 0; start += op.K {
		batch.A, batch.B, batch.C, batch.SA, batch.SB = batch.A[:0], batch.B[:0], batch.C[:0], batch.SA[:0], batch.SB[:0]
		for _, i := range unfinished {
			v := vectors[i]
			end := min(start+op.K, len(v.A))
			from, to := blocks(op, start), blocks(op, end)
			batch.Append(op, mma.ScaledVector{
				Vector: mma.Vector{A: v.A[start:end], B: v.B[start:end], C: d[i]}, SA: v.SA[from:to], SB: v.SB[from:to],
			})
		}
		results, err := mma.Run(ctx, unit, op, batch)
		if err != nil {
			return nil, err
		}
		longer := unfinished[:0]
		for j, i := range unfinished {
			if d[i] = results[j]; len(vectors[i].A) > start+op.K {
				longer = append(longer, i)
			}
		}
		unfinished = longer
	}
	return d, nil
}

// blocks is the number of scales that cover n values.
func blocks(op mma.Op, n int) int {
	if op.ScaleBlock == 0 {
		return 0
	}
	return (n + op.ScaleBlock - 1) / op.ScaleBlock
}

func checkVectors(op mma.Op, vectors []mma.ScaledVector) error {
	for i, v := range vectors {
		if err := checkVector(op, v); err != nil {
			return fmt.Errorf("vector %d %w", i+1, err)
		}
	}
	return nil
}

// checkVector looks at a whole vector, since a batch would name a place in one of its parts.
func checkVector(op mma.Op, v mma.ScaledVector) error {
	switch n := blocks(op, len(v.A)); {
	case len(v.A) != len(v.B):
		return fmt.Errorf("has %d values of a, but %d of b", len(v.A), len(v.B))
	case len(v.SA) != n || len(v.SB) != n:
		return fmt.Errorf("has %d scales of a and %d of b, but %v needs %d of each for %d products", len(v.SA), len(v.SB), op, n, len(v.A))
	}
	if at := op.Sparse.Breach(op.In, v.A); at >= 0 {
		return fmt.Errorf("breaks the sparsity of %v at a%d: %s", op, at+1, op.Sparse.Rule())
	}
	return nil
}
