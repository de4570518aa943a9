package cuda

import (
	"runtime"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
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
			for _, mode := range g.Modes() {
				t.Run(mode.String(), func(t *testing.T) { testMode(t, g, mode, vectors) })
			}
			if err := g.Close(); err != nil {
				t.Error(err)
			}
		})
	}
}

func testMode(t *testing.T, g *GPU, mode mma.Mode, vectors int) {
	if err := g.Check(t.Context(), mode); err != nil {
		t.Fatalf("%v\n%#v", err, err)
	}
	_, places, err := g.Locate(t.Context(), mode, mma.Vector{})
	if reached := len(slices.Compact(slices.Sorted(slices.Values(places)))); err != nil || reached != g.device.SMs {
		t.Errorf("reached %d of %d SMs (%v): is another program using the GPU?", reached, g.device.SMs, err)
	}
	r, err := probes.Probe(t.Context(), g, mode, probes.Options{Verify: vectors, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("fingerprint %s, twin %+v", r.Fingerprint.Hash, r.Twin)
	if v := r.Verification; v.Status != probes.Verified {
		t.Fatalf("%s, with %d mismatches in %d: %+v", v.Reason, v.Mismatches, v.Vectors, v.Counterexample)
	}

	known, err := twin.Lookup(twinOf[g.device.capability()])
	entry, listed := known.Entry(mode)
	if err != nil || !listed || entry.Note != g.device.Note(mode) {
		t.Log("the catalogue has nothing to compare with")
		return
	}
	batch, differ := randomBatch(mode, vectors), 0
	for i, d := range must(g.Run(t.Context(), mode, batch)) {
		if !entry.Model.Agrees(d, entry.Model.Dot(batch.Vector(i))) {
			differ++
		}
	}
	if differ > 0 {
		t.Errorf("the kernel works and its twin is verified, but sim:%s, which rests on %s, differs on %d of %d vectors: %+v",
			known.ID, entry.Basis, differ, vectors, entry.Model)
	}
}

func TestTheTestForGPUsPassesOnTheDouble(t *testing.T) {
	cudatest.Inside(t, "double", "cards=v100 sms=2", func(t *testing.T, _ *cudatest.Double) { testMachine(t, 500) })
}
