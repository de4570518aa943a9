package cuda

import (
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// twinOf names the catalogue's GPU for a compute capability.
var twinOf = map[int]string{70: "v100", 75: "t4", 80: "a100", 86: "rtx3060", 89: "ada1000", 90: "h100", 100: "b200", 120: "rtx5090"}

// testMachine probes every mode of every GPU that the driver lists. Its log is a report to send in.
func testMachine(t *testing.T, vectors int) {
	devices, err := Devices()
	if err != nil {
		t.Error(err)
	}
	for _, d := range devices {
		t.Run(d.Name, func(t *testing.T) {
			t.Logf("%+v on %s/%s", d, runtime.GOOS, runtime.GOARCH)
			g, err := d.Open()
			if err != nil {
				t.Fatal(err)
			}
			if len(g.Modes()) == 0 {
				t.Errorf("it has no mode: %s", g.Unavailable()[0].Reason)
			}
			for _, op := range g.Ops() {
				t.Run(op.String(), func(t *testing.T) { testMode(t, g, op, vectors) })
			}
			if err := g.Close(); err != nil {
				t.Error(err)
			}
		})
	}
}

func testMode(t *testing.T, g *GPU, op mma.Op, vectors int) {
	if err := g.CheckOp(t.Context(), op); err != nil {
		t.Fatalf("%v\n%#v", err, err)
	}
	_, places, err := g.LocateOp(t.Context(), op, mma.ScaledVector{})
	if reached := len(slices.Compact(slices.Sorted(slices.Values(places)))); err != nil || reached != g.device.SMs {
		t.Errorf("reached %d of %d SMs (%v): is another program using the GPU?", reached, g.device.SMs, err)
	}
	for _, latency := range []bool{false, true} {
		load := mma.Load{Operands: randomBatch(op, 2), Steps: mma.StepMultiple, Rounds: 1, Latency: latency}
		if _, err := g.Time(t.Context(), op, load); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("timing it, with latency %v: %v", latency, err)
		}
	}
	r, err := probes.ProbeOp(t.Context(), g, op, probes.Options{Verify: vectors, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("fingerprint %s, twin %+v", r.Fingerprint.Hash, r.Twin)
	if v := r.Verification; v.Status != probes.Verified {
		t.Fatalf("%s, with %d mismatches in %d: %+v", v.Reason, v.Mismatches, v.Vectors, v.Counterexample)
	}

	known, err := twin.Lookup(twinOf[g.device.capability()])
	entry, listed := known.EntryOp(op)
	if err != nil || !listed || !strings.HasPrefix(entry.Note, g.device.NoteOp(op)) {
		t.Log("the catalogue has nothing to compare with")
		return
	}
	for _, e := range known.ByDriver {
		if e.Op() == op && e.Model.Order.Equal(r.Twin.Order) {
			t.Logf("it runs as under %s", e.Driver)
			entry = e.Entry
		}
	}
	batch, differ := randomBatch(op, vectors), 0
	for i, d := range must(g.RunOp(t.Context(), op, batch)) {
		if !entry.Model.Agrees(d, entry.Model.DotScaled(batch.Vector(i))) {
			differ++
		}
	}
	if differ > 0 {
		t.Errorf("the kernel works and its twin is verified, but sim:%s, which rests on %s, differs on %d of %d vectors: %+v",
			known.ID, entry.Basis, differ, vectors, entry.Model)
	}
}

func TestTheTestForGPUsPassesOnTheDouble(t *testing.T) {
	testenv.Long(t)
	cudatest.Inside(t, "double", "cards=v100 sms=2", func(t *testing.T, _ *cudatest.Double) { testMachine(t, 500) })
}
