package lab_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

var (
	card     = labtest.Card("Fixture", "570.1")
	namesake = protocol.Device{ID: "cuda:0", Name: card.Name, Simulated: true} // a simulation with the card's name
)

func check[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// history is the runs of one device, oldest first.
type history []protocol.DeviceResult

func once(d protocol.Device, results ...string) history {
	return history{labtest.Run(d, 1, results...)}
}

// newer is a run whose fingerprints are of another version.
func newer(d protocol.Device, result string) protocol.DeviceResult {
	r := labtest.Run(d, 0, result)
	r.Modes[0].Fingerprint.Version++
	return r
}

// labOf has the machines m0, m1 and so on.
func labOf(machines ...history) *lab.Lab {
	var devices []store.Device
	for i, runs := range machines {
		d := store.Device{Agent: fmt.Sprint("m", i), Device: runs[len(runs)-1].Device}
		for _, r := range slices.Backward(runs) {
			d.Runs = append(d.Runs, lab.RunOf(r))
		}
		devices = append(devices, d)
	}
	return lab.New(labtest.Now, nil, devices)
}

func TestFindings(t *testing.T) {
	const ampere, hopper = labtest.Ampere, labtest.Hopper
	run := func(daysAgo int, results ...string) protocol.DeviceResult {
		return labtest.Run(card, daysAgo, results...)
	}
	for name, c := range map[string]struct {
		machines []history
		want     string
	}{
		"agreement":                             {[]history{once(card, ampere), once(card, ampere)}, ""},
		"an outlier":                            {[]history{once(card, ampere), once(card, hopper), once(card, ampere)}, "outlier m1"},
		"a tie blames both":                     {[]history{once(card, ampere), once(card, hopper)}, "outlier m0, outlier m1"},
		"another model":                         {[]history{once(card, ampere), once(labtest.Card("Other", "1"), hopper)}, ""},
		"simulations outvote no card":           {[]history{once(card, hopper), once(namesake, ampere), once(namesake, ampere)}, ""},
		"other versions make no outlier":        {[]history{once(card, ampere), once(card, ampere), {newer(card, hopper)}}, ""},
		"an unstable card is no outlier":        {[]history{once(card, ampere), once(card, ampere), once(card, labtest.Unstable)}, "verification m2"},
		"drift, however old":                    {[]history{{run(99, ampere), run(90, hopper)}}, "drift m0"},
		"recent drift, confirmed":               {[]history{{run(99, ampere), run(9, hopper), run(1, hopper)}}, "drift m0"},
		"old drift, confirmed":                  {[]history{{run(99, ampere), run(90, hopper), run(1, hopper)}}, ""},
		"drift across a run of other modes":     {[]history{{run(9, ampere), run(5, labtest.Narrow), run(1, hopper)}}, "drift m0"},
		"other versions make no drift":          {[]history{{run(9, ampere), newer(card, hopper)}}, ""},
		"a simulation is not a card's past":     {[]history{{labtest.Run(namesake, 9, ampere), run(1, hopper)}}, ""},
		"skipping verification clears no fault": {[]history{{run(9, labtest.Unstable), run(1, labtest.Unverified)}}, "verification m0"},
		"passing it does":                       {[]history{{run(9, labtest.Unstable), run(5, ampere), run(1, labtest.Unverified)}}, ""},
	} {
		l := labOf(c.machines...)
		var got []string
		for _, f := range l.Findings(l.Devices, lab.DefaultSince) {
			got = append(got, fmt.Sprint(f.Kind, " ", f.Device.Agent))
		}
		if got := strings.Join(got, ", "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func groups(l *lab.Lab) map[string]string {
	got := map[string]string{}
	for _, g := range l.Groups {
		for _, d := range g.Devices {
			got[g.Name] += d.Agent
		}
	}
	return got
}

func TestGroups(t *testing.T) {
	l := labOf(
		once(namesake, labtest.Ampere), once(card, labtest.Unstable), once(card, labtest.Unstable),
		once(card, labtest.Ampere), once(labtest.Card("Other", "1"), labtest.Unverified), history{newer(card, labtest.Ampere)},
	)
	if diff := cmp.Diff(map[string]string{"A": "m3m4", "B": "m1", "C": "m2", "D": "m5", "S1": "m0"}, groups(l)); diff != "" {
		t.Error(diff)
	}
	if p := l.Modes[0]; len(p.Classes) != 3 || len(p.Unstable) != 2 {
		t.Errorf("%d classes and %d unstable devices, want 3 and 2", len(p.Classes), len(p.Unstable))
	}
}

func TestNarrow(t *testing.T) {
	l := labOf(
		history{labtest.Run(card, 9, labtest.Ampere, labtest.AmpereBF16), labtest.Run(card, 1, labtest.Ampere, labtest.AlteredBF16)},
		once(card, labtest.Ampere, labtest.AmpereBF16), once(card, labtest.Narrow),
	)
	narrow := check(l.Narrow(mma.OpFilter{Filter: mma.Filter{In: mma.FP16}}))
	if got := groups(narrow); len(narrow.Devices) != 2 || got["A"] != "m0m1" || narrow.Findings(narrow.Devices, time.Hour) != nil {
		t.Errorf("in fp16 the groups are %v, and the findings %v", got, narrow.Findings(narrow.Devices, time.Hour))
	}
	if len(l.Groups) != 3 || len(l.Devices[0].Modes) != 2 || l.Devices[1].Group.Name != "B" {
		t.Error("the whole lab changed")
	}
	if _, err := l.Narrow(mma.OpFilter{Filter: mma.Filter{Instruction: "nonsense"}}); !strings.Contains(fmt.Sprint(err), "wgmma.m64n8k32") {
		t.Errorf("the error lists no choices: %v", err)
	}
}

func TestStaleResults(t *testing.T) {
	replaced := card
	replaced.UUID = "GPU-1"
	l := labOf(
		history{labtest.Run(card, 181, labtest.Ampere)},
		history{labtest.Run(labtest.Card(card.Name, "550.2"), 9, labtest.AmpereBF16), labtest.Run(card, 1, labtest.Ampere)},
		history{labtest.Run(card, 9, labtest.AmpereBF16), labtest.Run(replaced, 1, labtest.Ampere)},
	)
	for i, want := range []string{"stale 1 .*181 days ago", "stale 2 .*under driver 550.2", "ok 1 .*"} {
		start, part, _ := strings.Cut(want, ".*")
		if d := l.Devices[i]; fmt.Sprintf("%s %d ", d.Status, len(d.Modes)) != start || !strings.Contains(d.Reason, part) {
			t.Errorf("%s is %s with %d modes (%s), want %s", d.Address, d.Status, len(d.Modes), d.Reason, want)
		}
	}
}

func TestFind(t *testing.T) {
	s := labtest.Store(t)
	check(s.Import(t.Context(), "lab-1", labtest.Run(card, 1, labtest.Hopper)))
	check(s.Revoke(t.Context(), true, "lab-2"))
	l := labtest.Lab(t, s)
	for name, want := range map[string]string{
		"lab-1/cuda:0": "lab-1/cuda:0", "LAB-1": "lab-1+imported/cuda:0, lab-1/cuda:0", "fixture h": "lab-3/cuda:0", "sim:a100": "sim-1/sim:a100",
	} {
		if got := lab.Addresses(check(l.Find(name)), 9); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
	for name, want := range map[string]string{
		"lab-99": "lab-7/cuda:0, lab-10/cuda:0", "Lab-1": "more than one", "lab-2": "revoked", "lab-5": "error 999", "sim:a1": "sim:a100",
	} {
		if _, err := l.Source(name); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v, want %s", name, err, want)
		}
	}
}

func TestRecheckAllNamesTheDeviceAndMode(t *testing.T) {
	s, forged := labtest.Empty(t), labtest.Run(card, 1, labtest.Ampere, labtest.AmpereBF16)
	forged.Modes[1].Features = labtest.Result(labtest.AlteredBF16).Features
	check(s.Import(t.Context(), "bench", forged))
	findings := check(lab.RecheckAll(t.Context(), s, labtest.Lab(t, s).Devices))
	if len(findings) != 1 || !slices.Equal(findings[0].Modes, []mma.Op{forged.Modes[1].Op()}) {
		t.Errorf("got %v", findings)
	}
}
