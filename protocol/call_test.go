package protocol

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// callResult has one mode that every release could read but for its plan, and one call that nothing explains.
func callResult() DeviceResult {
	r := sampleResult()
	r.Modes, r.Dots, r.Skipped, r.Unmatched = []probes.Result{r.Modes[0], r.Modes[0]}, nil, nil, ""
	plan := must(twin.ParsePlan("runs(64), shape=(4, 200, 4), edge(rows=[3], columns=[0-3], chain)"))
	r.Modes[0].Call = &probes.Call{Shape: plan.Shape, Out: r.Modes[0].Out, Plan: &plan, Matrices: 26}
	r.Modes[1] = probes.Result{
		Mode: mma.Mode{Instruction: "call", In: mma.FP32, Out: mma.FP32, K: 200}, Features: map[string]probes.Feature{},
		Verification: probes.Verification{Status: probes.Unexplained}, Call: &probes.Call{Shape: plan.Shape, Out: mma.FP32},
	}
	return r
}

func TestACallSurvivesItsWay(t *testing.T) {
	want := callResult()
	for name, m := range media {
		if got, err := m.decode(must(m.encode(want))); err != nil || !bytes.Equal(must(json.Marshal(got)), must(json.Marshal(want))) {
			t.Errorf("%s: the result changed: %v, %v", name, err, got.LeftOut)
		}
	}
}

func TestNoReleaseShowsACallAsAPlainMode(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		cmd := exec.Command(r.Build(t, "testdata/decode/main.go"))
		cmd.Stdin = bytes.NewReader(must(EncodeResult(callResult())))
		var got DeviceResult
		if out, err := cmd.CombinedOutput(); err != nil || json.Unmarshal(out, &got) != nil {
			t.Fatalf("%v: %.1000s", err, out)
		}
		if len(got.Modes) > 0 || len(got.LeftOut) != 2 && got.Unmatched != standInReason {
			t.Errorf("it shows %d modes, leaves out %v, and says %q", len(got.Modes), got.LeftOut, got.Unmatched)
		}
	})
}
