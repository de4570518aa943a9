package lab_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

// Over random histories, pruning changes no status, current result, change or finding.
func TestPruningChangesNoAnswer(t *testing.T) {
	s, random := labtest.Empty(t), rand.New(rand.NewPCG(1, 2))
	check(0, s.Update(t.Context(), func(tx *store.Tx) error {
		for i := range testenv.Size(5, 60) {
			var runs []protocol.DeviceResult
			d, fp16, bf16 := card, labtest.Ampere, labtest.AmpereBF16
			for daysAgo := 20; daysAgo > 0; daysAgo-- {
				switch random.IntN(20) {
				case 0, 1:
					fp16 = []string{labtest.Ampere, labtest.Hopper, labtest.Unverified, labtest.Unexplained, labtest.Unstable}[random.IntN(5)]
				case 2:
					bf16 = []string{labtest.AmpereBF16, labtest.AlteredBF16}[random.IntN(2)]
				case 3:
					d.Driver = fmt.Sprint(daysAgo)
				}
				run := labtest.Run(d, daysAgo, [][]string{{fp16, bf16}, {fp16, bf16}, {fp16}, {bf16}}[random.IntN(4)]...)
				if random.IntN(25) == 0 {
					run.Modes, run.Error = nil, "it crashed"
				}
				runs = append(runs, run)
			}
			labtest.Enrol(tx, fmt.Sprint("m", i), nil, d, runs...)
		}
		return nil
	}))
	answers := func() (all []string) {
		l := labtest.Lab(t, s)
		for _, d := range l.Devices {
			all = append(all, fmt.Sprint(d.Address, d.Status, d.Reason, d.Runs[0].ID, d.Runs[len(d.Runs)-1].ID))
			for _, m := range check(d.Complete(t.Context(), s)).Modes {
				all = append(all, fmt.Sprint(m.Mode, m.Run.ID, m.Fingerprint))
			}
			for _, e := range d.History() {
				for _, step := range e.Steps {
					if step.Outcome == lab.Changed {
						all = append(all, fmt.Sprint(step.Mode.Mode, step.Before.Run.ID, e.ID, step.Cause()))
					}
				}
			}
		}
		for _, f := range l.Findings(l.Devices, lab.DefaultSince) {
			all = append(all, fmt.Sprint(f.Device.Address, f.Text, f.Modes))
		}
		return all
	}
	before, stored := answers(), check(s.Count(t.Context()))
	if loss := check(s.Prune(t.Context(), time.Hour, true)); loss.Results > 0 {
		t.Errorf("%d results of the last hour went", loss.Results)
	}
	if loss := check(s.Prune(t.Context(), 0, true)); loss.Results < stored/5 || check(s.Count(t.Context())) != stored-loss.Results {
		t.Errorf("%d of %d results went", loss.Results, stored)
	}
	if after := answers(); !slices.Equal(before, after) {
		t.Errorf("before: %q\nafter: %q", before, after)
	}
}

func TestSuccessions(t *testing.T) {
	agent := func(name, host, uuid string, from, to int64) store.Agent {
		return store.Agent{ID: name, Name: name, Enrolled: time.Unix(from, 0), LastSeen: time.Unix(to, 0),
			Profile: store.Profile{Host: host, Devices: []protocol.Device{{UUID: uuid}}}}
	}
	for name, c := range map[string]struct {
		old, next store.Agent
		want      bool
	}{
		"the same card":          {agent("old", "x", "GPU-1", 1, 2), agent("new", "y", "GPU-1", 3, 4), true},
		"the same host, no card": {agent("old", "x", "", 1, 2), agent("new", "X", "", 3, 4), true},
		"dual boot":              {agent("old", "x", "GPU-1", 1, 5), agent("new", "y", "GPU-1", 3, 4), false},
		"one image, two cards":   {agent("old", "x", "GPU-1", 1, 2), agent("new", "x", "GPU-2", 3, 4), false},
		"a UUID of the model":    {agent("old", "x", "0000-0300", 1, 2), agent("new", "y", "0000-0300", 3, 4), false},
	} {
		if got := lab.New(labtest.Now, []store.Agent{c.next, c.old}, nil).Successions(); len(got) > 1 || (len(got) == 1 && got[0].Old == "old") != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
