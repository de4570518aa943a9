package lab_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
)

func TestStaleResultsAreNoFindings(t *testing.T) {
	const ampere, hopper, removed = labtest.Ampere, labtest.Hopper, "its agent no longer lists it"
	run := func(daysAgo int, results ...string) store.Run {
		return lab.RunOf(labtest.Run(card, daysAgo, results...))
	}
	device := func(stale string, newestFirst ...store.Run) store.Device {
		return store.Device{Device: card, Stale: stale, Runs: newestFirst}
	}
	good, crash := device("", run(1, ampere)), run(1)
	crash.Error = "the card fell off the bus"
	for name, c := range map[string]struct {
		devices []store.Device
		want    string // the first device's status, and the findings
	}{
		"a removed outlier":          {[]store.Device{device(removed, run(1, hopper)), good, good}, "stale"},
		"removed after it failed":    {[]store.Device{device(removed, crash, run(2, hopper)), good, good}, "stale"},
		"removed after it drifted":   {[]store.Device{device(removed, run(1, hopper), run(2, ampere))}, "stale"},
		"removed and unstable":       {[]store.Device{device(removed, run(1, labtest.Unstable))}, "stale"},
		"an old outlier":             {[]store.Device{device("", run(999, hopper)), good, good}, "stale"},
		"old drift":                  {[]store.Device{device("", run(998, hopper), run(999, ampere))}, "stale"},
		"old results outvote no new": {[]store.Device{good, device("", run(999, hopper)), device("", run(999, hopper))}, "ok"},
		"stored by a clock ahead":    {[]store.Device{device("", run(-3000, hopper)), good, good}, "stale"},
		"one old mode hides no other": {
			[]store.Device{device("", run(1, hopper), run(999, labtest.AmpereBF16)), good, good}, "stale, outlier m0"},
		"nor does a failure": {[]store.Device{device("", crash, run(2, hopper)), good, good}, "failed, outlier m0"},
	} {
		devices := slices.Clone(c.devices)
		for i := range devices {
			devices[i].Agent = fmt.Sprint("m", i)
		}
		l := lab.New(labtest.Now, nil, devices)
		got := []string{string(l.Devices[0].Status)}
		for _, f := range l.Findings(l.Devices, lab.DefaultSince) {
			got = append(got, fmt.Sprint(f.Kind, " ", f.Device.Agent))
		}
		if got := strings.Join(got, ", "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestImportFromTheFutureDisplacesNothing(t *testing.T) {
	s := labtest.Empty(t)
	check(s.Import(t.Context(), "bench", labtest.Run(card, -365*100, labtest.Hopper)))
	if d := check(lab.Load(t.Context(), s)).Devices[0]; d.Status != lab.Stale || !strings.Contains(d.Reason, "dated 2126-") {
		t.Errorf("it is %s: %s", d.Status, d.Reason)
	}
	check(s.Import(t.Context(), "bench", labtest.Run(card, 1, labtest.Ampere)))
	l := lab.New(labtest.Now, nil, check(s.Devices(t.Context())))
	if d := l.Devices[0]; d.Status != lab.OK || d.Modes[0].Fingerprint != labtest.Result(labtest.Ampere).Fingerprint {
		t.Errorf("after a true date it is %s, with the result of %v", d.Status, d.Modes[0].Run.Time)
	}
	if findings := l.Findings(l.Devices, lab.DefaultSince); findings != nil {
		t.Errorf("the findings are %v", findings)
	}
}
