package cuda

import (
	"context"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// maxSweeps bounds the launches that try to reach every SM. Under a limit set by MPS, some are never reached.
const maxSweeps = 4

// Run is [GPU.RunOp] for a plain mode.
func (g *GPU) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return g.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

// RunOp computes a batch, in as few launches as 32 MB allow.
//
// An instruction computes M×N dot products, but they share rows and columns, so only N can be independent. Those
// lie on a diagonal that moves from one group of threads to the next. A batch thus uses every output position, and it
// is spread over enough groups to occupy every SM.
func (g *GPU) RunOp(ctx context.Context, op mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	d := make([]uint64, batch.Len())
	err := g.with(ctx, op, func(p *program) error {
		if err := batch.Check(op); err != nil {
			return err
		}
		most := p.maxGroups() * p.layouts.B.Lines
		for start := 0; start < len(d); start += most {
			if err := ctx.Err(); err != nil {
				return err
			}
			end := min(start+most, len(d))
			if err := g.runOnce(p, batch.Slice(start, end), d[start:end]); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (g *GPU) runOnce(p *program, batch mma.ScaledBatch, d []uint64) error {
	full := roundUp(len(d), p.layouts.B.Lines) / p.layouts.B.Lines
	groups := max(full, min(len(d), g.groupsForAllSMs(p)))
	l := g.memory.newLaunch(p, roundUp(groups, p.Groups()), false)
	for i := range d {
		group, v := i%groups, batch.Vector(i)
		row, column := p.place(group, i/groups)
		l.setRow(group, row, v)
		l.setColumn(group, p.lineOfB(row, column), v)
		l.c.set(group, row, column, v.C)
	}
	if _, err := g.memory.run(p.module, l); err != nil {
		return err
	}
	for i := range d {
		row, column := p.place(i%groups, i/groups)
		d[i] = l.d.get(i%groups, row, column)
	}
	return nil
}

// place returns the element of D that computes a group's nth vector. No two vectors of a group share a line of A or
// of B. M full groups use every element, and so do enough groups that hold one vector each.
func (p *program) place(group, n int) (row, column int) {
	n = (n + group/p.M) % p.layouts.B.Lines
	product, column := n/p.N, n%p.N
	return product*p.M + (column+group)%p.M, column
}

// groupsForAllSMs is two blocks for each SM. CUDA does not promise where blocks run, but an idle GPU deals them out.
func (g *GPU) groupsForAllSMs(p *program) int {
	return min(2*p.Groups()*max(1, g.device.SMs), p.maxGroups())
}

// sweep repeats a launch until every SM has run a part of it, and shows each group to visit.
func (g *GPU) sweep(l *launch, visit func(group int)) error {
	reached := map[uint32]bool{}
	for range maxSweeps {
		if _, err := g.memory.run(l.module, l); err != nil {
			return err
		}
		for group := range l.groups {
			reached[l.sm(group)] = true
			visit(group)
		}
		if len(reached) >= g.device.SMs {
			break
		}
	}
	return nil
}

// Locate is [GPU.LocateOp] for a plain mode.
func (g *GPU) Locate(ctx context.Context, mode mma.Mode, v mma.Vector) (results []uint64, places []string, err error) {
	return g.LocateOp(ctx, mma.Op{Mode: mode}, mma.ScaledVector{Vector: v})
}

// LocateOp runs one vector in every output position of several instructions on each SM. It returns each distinct
// result of each instruction, beside a name such as "SM 17".
func (g *GPU) LocateOp(ctx context.Context, op mma.Op, v mma.ScaledVector) (results []uint64, places []string, err error) {
	err = g.with(ctx, op, func(p *program) error {
		if len(v.A) != len(v.B) || len(v.A) > op.K {
			return fmt.Errorf("%v takes up to %d pairs of a and b, not %d a and %d b", op, op.K, len(v.A), len(v.B))
		}
		if max(len(v.SA), len(v.SB)) > op.Scales() {
			return fmt.Errorf("%v takes up to %d scales of a and of b, not %d and %d", op, op.Scales(), len(v.SA), len(v.SB))
		}
		var batch mma.ScaledBatch
		batch.Append(op, v)
		if err := batch.Check(op); err != nil {
			return err
		}
		l := g.memory.newLaunch(p, g.groupsForAllSMs(p), false)
		l.fill(0, batch)
		l.repeat(1)
		return g.sweep(l, func(group int) {
			first := len(results)
			for i := range l.d.Offsets {
				if d := l.d.get(group, i/p.N, i%p.N); !slices.Contains(results[first:], d) {
					results, places = append(results, d), append(places, smName(l.sm(group)))
				}
			}
		})
	})
	if err != nil {
		return nil, nil, err
	}
	return results, places, nil
}

func smName(sm uint32) string { return fmt.Sprint("SM ", sm) }
