package report

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

func TestOdditiesComeFromAVerifiedTwin(t *testing.T) {
	for id, want := range map[string]string{
		"w7900": "sums of small whole numbers can be wrong: 1 − 1×1 gives -2^-24", "mi300x": "signs are not treated alike", "mi250x": "", "a100": "",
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
