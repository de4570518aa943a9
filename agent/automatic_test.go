package agent

import (
	"log/slog"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestAnAutomaticProbeWaitsForATakenGPUAndIsRetriedAfterAFailure(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l := fleettest.NewLab(t)
	l.Serve("127.0.0.1:0")
	m := newMachine(t, l.Invite(1), "cuda:0")
	m.Manual, m.taken, m.broken = false, true, "cuda:0"
	path := filepath.Join(m.State, ledgerFile)
	read := func() (now ledger) {
		_ = load(path, &now)
		return now
	}
	m.start()
	testenv.WaitFor(t, "the first try", func() bool { return len(m.began()) > 0 })
	m.with(func() { m.taken = false })
	testenv.WaitFor(t, "a retry to be planned", func() bool { return read().Retries["cuda:0"].Due != 0 })
	m.drained()
	m.stop()
	saved := read()
	if r := saved.Retries["cuda:0"]; len(m.began()) <= maxAttempts || r.Wait != 60 || r.Trigger != protocol.OnEnrolment {
		t.Fatalf("planned %+v after the runs %v, of which the first must not count", r, m.began())
	}

	saved.Retries["cuda:0"] = retry{protocol.OnEnrolment, 60, 1}
	check(save(path, saved))
	m.broken, m.runs = "", nil
	m.start()
	testenv.WaitFor(t, "the retry to succeed", func() bool { return len(read().Retries) == 0 })
	m.drained()
	m.wantRuns("cuda:0")
}

func TestRetriesBackOffToADay(t *testing.T) {
	a := &agent{Config: Config{State: t.TempDir(), Log: slog.New(slog.DiscardHandler)}}
	a.planRetry(&job{}, "cpu", true)
	var minutes []int64
	for range 8 {
		a.planRetry(&job{Trigger: protocol.OnChange}, "cuda:0", true)
		minutes = append(minutes, a.ledger.Retries["cuda:0"].Wait/60)
	}
	if !slices.Equal(minutes, []int64{1, 4, 16, 64, 256, 1024, 1440, 1440}) || len(a.ledger.Retries) != 1 {
		t.Errorf("waited %v minutes, and holds %v", minutes, a.ledger.Retries)
	}
}

func TestOnlyAStartOrAJobWakesASleepingGPU(t *testing.T) {
	old := time.Now().Add(-time.Hour)
	for name, c := range map[string]struct {
		agent        *agent
		asleep, want bool
	}{
		"awake":              {&agent{surveyed: old}, false, true},
		"asleep":             {&agent{surveyed: old}, true, false},
		"asleep and missing": {&agent{surveyed: old, missing: "why", Config: Config{Devices: []string{"cuda:1"}}}, true, false},
		"not used":           {&agent{surveyed: old, Config: Config{Devices: []string{"cpu"}}}, true, true},
		"at the start":       {&agent{}, true, true},
		"with a job":         {&agent{surveyed: old, jobs: []*job{{}}}, true, true},
		"just surveyed":      {&agent{surveyed: time.Now()}, false, false},
	} {
		if c.agent.asleep = func() bool { return c.asleep }; c.agent.surveyDue() != c.want {
			t.Errorf("%s: want a survey: %v", name, c.want)
		}
	}
}
