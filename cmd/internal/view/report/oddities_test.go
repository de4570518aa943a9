package report

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

func TestOdditiesComeFromAVerifiedTwin(t *testing.T) {
	for id, want := range map[string]string{
		"mi300x": "signs are not treated alike", "mi250x": "", "a100": "",
	} {
		gpu := check(twin.Lookup(id))
		e, _ := gpu.Entry(check(mma.Filter{In: mma.FP16, Out: mma.FP32}.Pick(gpu.Modes())))
		r := &probes.Result{Mode: e.Mode, Twin: &e.Model, Verification: probes.Verification{Status: probes.Verified}}
		if got := story(r, surprises); !strings.HasPrefix(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", id, got, want)
		}
		if r.Verification.Status = probes.Unexplained; story(r, surprises) != "" {
			t.Errorf("%s: a twin that failed is believed", id)
		}
	}
}

func TestFeaturesOfStagesAreShownWhereTheyApply(t *testing.T) {
	run := labtest.Run(labtest.Card("Fixture", "570.1"), 0, labtest.Ampere, labtest.AmpereBF16)
	const wrong = "sums of small whole numbers can be wrong: 1 − 1×1 gives -6e-08"
	run.Modes[0].Features[probes.ExactIntegers] = probes.Feature{Value: false, Certainty: probes.Exact, Reason: wrong}
	run.Modes[0].Features[probes.GroupSize] = probes.Feature{Value: 4, Certainty: probes.Exact}
	l := lab.Local([]protocol.DeviceResult{run})
	if got := oneLine(written(t, Devices(l, l.Devices, false), "text")); !strings.Contains(got, "In fp16→fp32: "+wrong) {
		t.Error(got)
	}
	got := oneLine(written(t, Devices(l, l.Devices, true), "text"))
	if !strings.Contains(got, "unrounded group 4 fp16→fp32") || strings.Count(got, "unrounded group: ") != 1 || strings.Contains(got, "Scales apply") {
		t.Error(got)
	}
}
