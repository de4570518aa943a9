package vulkan

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Run is [GPU.RunOp] for a plain mode.
func (g *GPU) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return g.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

// RunOp runs a batch, in short submissions. Its vectors take turns at every position of the output matrix.
func (g *GPU) RunOp(ctx context.Context, op mma.Op, batch mma.ScaledBatch) (d []uint64, err error) {
	if err := batch.Check(op); err != nil {
		return nil, err
	}
	err = g.with(ctx, op, func(p *program) error {
		d, err = p.run(ctx, batch.Batch)
		return err
	})
	return d, err
}

// Locate is [GPU.LocateOp] for a plain mode.
func (g *GPU) Locate(ctx context.Context, mode mma.Mode, v mma.Vector) (results []uint64, places []string, err error) {
	return g.LocateOp(ctx, mma.Op{Mode: mode}, mma.ScaledVector{Vector: v})
}

// LocateOp runs one vector at every position of the output matrix, and names each as in "row 3 column 5".
// Vulkan does not say which processor ran it.
func (g *GPU) LocateOp(ctx context.Context, op mma.Op, v mma.ScaledVector) (results []uint64, places []string, err error) {
	if len(v.A) > op.K || len(v.B) != len(v.A) || len(v.SA)+len(v.SB) > 0 {
		return nil, nil, fmt.Errorf("%v takes up to %d values of a, as many of b, and no scales", op, op.K)
	}
	err = g.with(ctx, op, func(p *program) error {
		batch := mma.Batch{K: op.K}
		for i := range p.m * p.n {
			_, row, column := p.place(i)
			places = append(places, fmt.Sprintf("row %d column %d", row, column))
			batch.Append(v.Vector)
		}
		if err = (mma.ScaledBatch{Batch: batch}).Check(op); err == nil {
			results, err = p.run(ctx, batch)
		}
		return err
	})
	return results, places, err
}

func (p *program) run(ctx context.Context, batch mma.Batch) ([]uint64, error) {
	d := make([]uint64, batch.Len())
	for from, most := 0, p.capacity()*p.diagonal(); from < len(d); from += most {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		to := min(from+most, len(d))
		if err := p.runPart(batch.Slice(from, to), from, d[from:to]); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// sentinels fill the output before a launch. A true result can equal one of them, but not both.
var sentinels = [2]byte{0xfd, 0x7d}

var errUnwritten = errors.New(`the shader ended, but left a result unwritten. Update the GPU's driver, and if that does not help, ` +
	`report the output of "tcprobe doctor"`)

// runPart runs the vectors of one launch, which start at this index of their batch.
func (p *program) runPart(part mma.Batch, start int, d []uint64) error {
	first, tiles := start/p.diagonal(), (len(d)+p.diagonal()-1)/p.diagonal()
	for _, m := range []matrices{p.a, p.b, p.c} {
		clear(m.tiles(0, tiles))
	}
	for i := range d {
		v := part.Vector(i)
		tile, row, column := p.place(start + i)
		p.a.put(tile-first, row, 0, v.A...)
		p.b.put(tile-first, column, 0, v.B...)
		p.c.put(tile-first, row, column, v.C)
	}
	doubtful := make([]int, len(d))
	for i := range doubtful {
		doubtful[i] = i
	}
	for _, fill := range sentinels {
		sentinel := p.prefill(tiles, fill)
		if err := p.launch(tiles); err != nil {
			return err
		}
		doubtful = slices.DeleteFunc(doubtful, func(i int) bool {
			tile, row, column := p.place(start + i)
			d[i] = p.d.get(tile-first, row, column)
			return d[i] != sentinel
		})
		if len(doubtful) == 0 {
			return nil
		}
	}
	return errUnwritten
}

// prefill sets every byte of the first tiles of D, and returns the pattern that an element then has.
func (l layout) prefill(tiles int, fill byte) uint64 {
	d := l.d.tiles(0, tiles)
	for i := range d {
		d[i] = fill
	}
	return l.d.get(0, 0, 0)
}
