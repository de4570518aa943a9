package vulkan

import (
	"runtime"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// testDevice probes and times every mode of a device. Its log is a report to send in.
func testDevice(t *testing.T, d Device, vectors int) {
	t.Logf("%+v on %s/%s", d, runtime.GOOS, runtime.GOARCH)
	g, err := d.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	for _, op := range g.Ops() {
		t.Run(op.String(), func(t *testing.T) {
			proof, err := g.Check(t.Context(), op)
			if err != nil {
				t.Fatal(err)
			}
			t.Log(proof)
			testTiming(t, g, op, mma.Load{Operands: randomBatch(op, 37), Steps: 32, Rounds: 3})
			testTiming(t, g, op, mma.Load{Operands: randomBatch(op, 1), Steps: 16, Rounds: 1, Latency: true})
			r, err := probes.ProbeOp(t.Context(), g, op, probes.Options{Verify: vectors, Seed: 1})
			if err != nil {
				t.Fatal(err)
			}
			t.Logf("fingerprint %s, twin %+v", r.Fingerprint.Hash, r.Twin)
			if v := r.Verification; v.Status != probes.Verified {
				t.Errorf("the shader works, but %s, with %d mismatches in %d: %+v", v.Reason, v.Mismatches, v.Vectors, v.Counterexample)
			}
		})
	}
}

// testTiming compares every ending of a timed launch with the same chain, run one step at a time by the other shader.
func testTiming(t *testing.T, g *GPU, op mma.Op, load mma.Load) {
	t.Helper()
	timing, err := g.Time(t.Context(), op, load)
	if err != nil {
		t.Fatal(err)
	}
	var batch mma.ScaledBatch
	var checked int64
	for _, e := range timing.Endings {
		batch.Append(op, load.Vector(e.Chain))
		checked += e.Count
	}
	for range load.Steps {
		batch.C = must(g.RunOp(t.Context(), op, batch))
	}
	for i, e := range timing.Endings {
		if e.D != batch.C[i] {
			t.Fatalf("the timed chain %+v ended with %#x, not %#x", e.Chain, e.D, batch.C[i])
		}
	}
	if checked == 0 || checked != timing.Chains || timing.Elapsed < 0 {
		t.Errorf("%d of %d chains are accounted for, after %v", checked, timing.Chains, timing.Elapsed)
	}
}
