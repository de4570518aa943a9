package twinfile

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

func TestOnlyAVerifiedTwinRunsWithoutACaveat(t *testing.T) {
	entries := twin.Catalogue()[0].Entries
	e, other := entries[0], entries[1]
	partial := &probes.Partial{HoldsFor: "finite operands", Twin: &e.Model, Causes: []probes.Cause{{Text: "0 × ∞ gives 0"}}}
	for _, c := range []struct {
		status          probes.Status
		twin            *twin.Model
		partial         *probes.Partial
		caveat, refusal string
	}{
		{probes.Verified, &e.Model, nil, "", ""},
		{probes.Consistent, &e.Model, nil, "only consistent with a recording", ""},
		{probes.Unexplained, &other.Model, partial, "verified for finite operands, and on other inputs the device may give other bits; 0 × ∞", ""},
		{probes.Unstable, nil, partial, "two answers", ""},
		{probes.Unexplained, &e.Model, &probes.Partial{}, "", "no twin gives its bits"},
		{probes.Unstable, &e.Model, nil, "", "two answers"},
		{probes.Skipped, &e.Model, nil, "", "skipped verification"},
		{probes.Verified, &other.Model, nil, "", "not one that this release can run"},
	} {
		r := probes.Result{Mode: e.Mode, Twin: c.twin, Partial: c.partial, Verification: probes.Verification{Status: c.status}}
		f, err := ofResults([]protocol.DeviceResult{{Modes: []probes.Result{r}}}, "")
		if err != nil {
			t.Fatal(err)
		}
		says := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
		caveat := f.Caveats[r.Op()]
		if !says(caveat, c.caveat) || !says(f.Refused[r.Op()], c.refusal) || (c.refusal == "") != (len(f.Entries) == 1) ||
			c.refusal == "" && !f.Entries[0].Model.Equal(e.Model) {
			t.Errorf("%s: got %+v", c.status, f)
		}
		again := probes.Result{Mode: e.Mode, Twin: &e.Model, Notes: []string{caveat}, Verification: probes.Verification{Status: probes.Verified}}
		if s, _ := StandingOf(&again); s.Caveat != caveat {
			t.Errorf("%s: probing the twin lost its caveat", c.status)
		}
	}
}
