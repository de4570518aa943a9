package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// library returns the parent's function as a call of one shape.
func (u *pythonUnit) library(shape []int, takesC bool) probes.Library {
	progress := map[string]any{"product": true, "step": "starting", "calls": 0}
	return probes.Library{
		In: u.op.In, InB: u.op.InB, Out: u.op.Out, M: shape[0], K: shape[1], N: shape[2], TakesC: takesC,
		Progress: func(step string, calls int) { progress["step"], progress["calls"] = step, calls },
		Multiply: func(_ context.Context, D, A, B, C twin.Matrix) error {
			w := bufio.NewWriter(u.out)
			_ = json.NewEncoder(w).Encode(progress) // Flush gives any error again
			for _, m := range []twin.Matrix{A, B, C} {
				_, _ = w.Write(m.Data)
			}
			if err := w.Flush(); err != nil {
				return err
			}
			_, err := io.ReadFull(u.in, D.Data)
			return err
		},
	}
}

// probe takes the function as a whole call, with a plan. If no shape was named and k is short, it may instead take it
// as one instruction, which reaches more features and stranger rules: first if it takes c, and otherwise only if no plan
// explains it. A verified result prevails, and then the first.
func (u *pythonUnit) probe(ctx context.Context, l probes.Library, named bool, options probes.Options) (probes.Result, error) {
	asCall := func() (probes.Result, error) {
		r, err := probes.ProbeCall(ctx, l, options)
		r.Notes = append(r.Notes, "the verdict holds for this shape alone; at another, or with other strides or threads, the library may choose another kernel")
		return r, err
	}
	asInstruction := func() (probes.Result, error) {
		r, err := probes.ProbeOp(ctx, u, u.op, options)
		r.Notes = append(instructionNotes(l), r.Notes...)
		return r, err
	}
	first, second := asCall, asInstruction
	if named || l.K > mma.MaxK {
		return first()
	} else if l.TakesC {
		first, second = second, first
	}
	r, err := first()
	if err != nil || r.Verification.Status != probes.Unexplained || r.Call != nil && r.Partial != nil {
		return r, err
	}
	other, err := second()
	if err != nil || other.Verification.Status == probes.Verified && !refutes(ctx, r.Verification.Counterexample, other) ||
		r.Partial == nil && other.Partial != nil {
		return other, err
	}
	return r, nil
}

// refutes reports whether the twin of a call gets a vector wrong that the function has run.
func refutes(ctx context.Context, c *probes.Counterexample, r probes.Result) bool {
	if c == nil || r.Call == nil {
		return false
	}
	k, out := r.Call.Shape[1], r.Call.Out
	p := twin.Product{D: twin.NewMatrix(out, 1, 1), A: twin.NewMatrix(r.In, 1, k), B: twin.NewMatrix(r.Op().B(), k, 1), C: twin.NewMatrix(out, 1, 1)}
	p.C.Set(0, 0, uint64(c.C))
	for i := range c.A {
		p.A.Set(0, i, uint64(c.A[i]))
		p.B.Set(i, 0, uint64(c.B[i]))
	}
	_, err := r.Twin.MultiplyPlan(ctx, *r.Call.Plan, []twin.Product{p}, nil)
	return err != nil || !(twin.Model{Out: out}).Agrees(uint64(c.D), p.D.At(0, 0))
}

func instructionNotes(l probes.Library) []string {
	notes := []string{fmt.Sprintf("the verdict covers the whole library call at the shape %d×%d×%d, and not one instruction; "+
		"another shape may take another kernel", l.M, l.K, l.N)}
	if !l.TakesC {
		notes = append(notes, fmt.Sprintf("no plan explains the function and it takes no c, so tcprobe added c to its result, to nearest even in %v; "+
			"that last addition, and what it does to zeros and NaNs, is not the function's", l.Out))
	}
	return notes
}
