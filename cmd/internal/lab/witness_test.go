package lab_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

func unverified(r protocol.DeviceResult) protocol.DeviceResult {
	r.Modes = slices.Clone(r.Modes)
	r.Modes[0].Verification = probes.Verification{Status: probes.Skipped}
	return r
}

func TestAWitnessDividesOneFingerprint(t *testing.T) {
	with, without := labtest.Floors()
	idle, staged := without, without.Staged() // two other ways to write a twin with no floor
	idle.Floor, staged.Fused.Floor, staged.Fused.Products.Reach = -200, -90, 200
	run := func(daysAgo int, m twin.Model) protocol.DeviceResult { return labtest.RunOfTwin(card, daysAgo, m) }
	x, y := run(1, with), run(1, without)
	if x.Modes[0].Fingerprint != y.Modes[0].Fingerprint {
		t.Fatal("the fingerprints differ, so this tests nothing")
	}
	for name, c := range map[string]struct {
		machines []history
		groups   map[string]string
		findings string
	}{
		"an outlier":      {[]history{{y}, {x}, {y}}, map[string]string{"A": "m0m2", "B": "m1"}, "outlier m1"},
		"other spellings": {[]history{{y}, {run(1, idle)}, {run(1, without.WithRules(staged))}, {x}}, map[string]string{"A": "m0m1m2", "B": "m3"}, "outlier m3"},
		"no twin":         {[]history{{y}, {unverified(x)}}, map[string]string{"A": "m0m1"}, ""},
		"no twin is neither": {
			[]history{{unverified(x)}, {unverified(x)}, {unverified(x)}, {x}, {y}, {y}}, map[string]string{"A": "m0m1m2", "B": "m4m5", "C": "m3"}, "outlier m3",
		},
		"drift":                      {[]history{{run(9, with), y}}, map[string]string{"A": "m0"}, "drift m0"},
		"drift across no twin":       {[]history{{run(9, with), unverified(run(5, with)), y}}, map[string]string{"A": "m0"}, "drift m0"},
		"a new spelling is no drift": {[]history{{run(9, without.WithRules(staged)), y}}, map[string]string{"A": "m0"}, ""},
	} {
		l := check(labOf(c.machines...).Narrow(mma.OpFilter{Filter: mma.Filter{In: mma.FP16}}))
		if diff := cmp.Diff(c.groups, groups(l)); diff != "" || len(l.Modes[0].Classes) != len(c.groups) {
			t.Errorf("%s: %d classes; %s", name, len(l.Modes[0].Classes), diff)
		}
		var got []string
		for _, f := range l.Findings(l.Devices, lab.DefaultSince) {
			if got = append(got, fmt.Sprint(f.Kind, " ", f.Device.Agent)); !strings.Contains(f.Text, "the fingerprints are equal") {
				t.Errorf("%s: it does not say what it rests on: %s", name, f.Text)
			}
		}
		if got := strings.Join(got, ", "); got != c.findings {
			t.Errorf("%s: got %q, want %q", name, got, c.findings)
		}
	}
}

func TestTwinsThatDifferInARareRuleShareNoClass(t *testing.T) {
	with, without := labtest.Floors()
	machines := []history{{labtest.RunOfTwin(card, 1, without)}}
	for _, change := range []func(*twin.Model){
		func(*twin.Model) {},
		func(m *twin.Model) { m.Floor = -22 },
		func(m *twin.Model) { m.Floor = -21 },
		func(m *twin.Model) { m.Zero = twin.ZeroUnderflow },
		func(m *twin.Model) { m.ExtraBits++ },
		func(m *twin.Model) { m.NormaliseProducts = true },
		func(m *twin.Model) { m.FlushResults = twin.FlushAfterRounding },
		func(m *twin.Model) { m.FlushResults = twin.FlushBeforeRounding },
		func(m *twin.Model) { m.FlushResults = twin.FlushSubnormal },
	} {
		m := with
		change(&m)
		run := labtest.RunOfTwin(card, 1, m)
		run.Modes[0].Fingerprint = machines[0][0].Modes[0].Fingerprint // whatever the fingerprints
		machines = append(machines, history{run})
	}
	if l := labOf(slices.Concat(machines, machines)...); len(l.Groups) != len(machines) || len(l.Modes[0].Classes) != len(machines) {
		t.Errorf("%d twins, twice each, make the groups %v", len(machines), groups(l))
	}
}

func TestAKnownGPUMustAgreeWithTheTwin(t *testing.T) {
	e := check(check(twin.Lookup("h100")).Pick(mma.OpFilter{Filter: mma.Filter{In: mma.FP16, Out: mma.FP16, Instruction: "wmma"}}))
	r := labtest.RunOfTwin(card, 1, e.Model).Modes[0]
	r.Mode = e.Mode
	if check(lab.Known(t.Context(), &r)) == nil {
		t.Error("the H100's own twin matches no GPU")
	}
	r.Twin.Floor = -23
	if matches := check(lab.Known(t.Context(), &r)); matches != nil || !strings.Contains(lab.WhyUnknown(&r), "its twin differs") {
		t.Errorf("with another floor it matches %v: %s", matches, lab.WhyUnknown(&r))
	}
}
