package cpu

import (
	"context"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func randomLoad(op mma.Op, n int) mma.Load {
	r := rand.New(rand.NewPCG(1, 2))
	draw := func(f mma.Format, count int) (patterns []uint64) {
		for range count {
			x, _ := f.Round(r.NormFloat64())
			patterns = append(patterns, x)
		}
		return patterns
	}
	batch := mma.Batch{K: op.K, A: draw(op.In, n*op.K), B: draw(op.In, n*op.K), C: draw(op.Out, n)}
	return mma.Load{Operands: mma.ScaledBatch{Batch: batch}, Steps: 32, Rounds: 3}
}

func TestTimedChainsEndAsSingleInstructionsDo(t *testing.T) {
	u := New()
	for _, op := range mma.Ops(u) {
		for _, latency := range []bool{false, true} {
			load := randomLoad(op, 37)
			load.Latency = latency
			timing, err := u.Time(t.Context(), op, load)
			if err != nil || timing.Chains == 0 || len(timing.Places) == 0 {
				t.Fatalf("%v: %+v, %v", op, timing, err)
			}
			var batch mma.ScaledBatch
			for _, e := range timing.Endings {
				batch.Append(op, load.Vector(e.Chain))
			}
			for range load.Steps {
				if batch.C, err = u.Run(t.Context(), op.Mode, batch.Batch); err != nil {
					t.Fatal(err)
				}
			}
			for i, e := range timing.Endings {
				if timing.Chains -= e.Count; e.D != batch.C[i] {
					t.Fatalf("%v: chain %v ended with %#x, want %#x", op, e.Chain, e.D, batch.C[i])
				}
			}
			if timing.Chains != 0 {
				t.Errorf("%v: %d chains were not looked at", op, timing.Chains)
			}
		}
	}
}

func TestOneWrongRoundIsKept(t *testing.T) {
	d, round := []byte{0}, 0
	got := spin(t.Context(), 1000, d, func() {
		if d[0], round = 7, round+1; round == 600 {
			d[0] = 6
		}
	})
	if len(got) != 3 || got[0].rounds != 599 || got[1].d[0] != 6 || got[2].rounds != 400 {
		t.Errorf("got %v", got)
	}
}

func TestALongLaunchCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, op := range mma.Ops(New()) {
		load := randomLoad(op, 1)
		load.Steps, load.Rounds = mma.MaxSteps, mma.MaxRounds
		if _, err := New().Time(ctx, op, load); !errors.Is(err, context.Canceled) {
			t.Errorf("%v: %v", op, err)
		}
	}
}

func BenchmarkTime(b *testing.B) {
	for _, op := range mma.Ops(New()) {
		b.Run(op.String(), func(b *testing.B) {
			load, best := randomLoad(op, 64), 0.0
			load.Steps, load.Rounds = 256, 20_000
			for b.Loop() {
				timing, err := New().Time(b.Context(), op, load)
				if err != nil {
					b.Fatal(err)
				}
				best = max(best, float64(2*op.K*load.Steps)*float64(timing.Chains)/timing.Elapsed.Seconds())
			}
			b.ReportMetric(best/1e9, "GFLOP/s")
		})
	}
}
