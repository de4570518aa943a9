package agent

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

var check = fleettest.Check

func must[T any](v T, err error) T { return fleettest.Must(v, err) }

// machine is a real agent with made-up devices, which do as the test says.
type machine struct {
	Config
	log *fleettest.Log
	tb  testing.TB

	cancel context.CancelFunc
	ended  chan error

	mu      sync.Mutex
	devices []protocol.Device
	busy    string
	broken  string        // the ID of a device whose worker dies
	taken   bool          // the driver turns the agent away
	gate    chan struct{} // if set, a run waits until it is closed
	runs    []string      // the device of each run that began
	running int
}

func newMachine(tb testing.TB, token string, devices ...string) *machine {
	m := &machine{tb: tb, log: fleettest.NewLog(tb, "an agent")}
	m.Config = Config{State: filepath.Join(tb.TempDir(), "agent"), Join: token, Name: "lab-07", Manual: true, Log: fleettest.Logger(m.log)}
	for _, id := range devices {
		m.devices = append(m.devices, protocol.Device{ID: id, Name: "Test card", Simulated: true, Driver: "550"})
	}
	tb.Cleanup(m.stop)
	return m
}

// served returns a lab on the embedded broker, and a machine that has joined it.
func served(t *testing.T, devices ...string) (*fleettest.Lab, *machine) {
	t.Parallel()
	l := fleettest.NewLab(t)
	l.Serve("127.0.0.1:0")
	m := newMachine(t, l.Invite(1), devices...).start()
	l.Online(1)
	m.await("enrolment", func(s Status) bool { return s.Enrolled })
	return l, m
}

func (m *machine) with(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *machine) start() *machine {
	m.stop()
	ctx, cancel := context.WithCancel(context.Background())
	config, ended := m.Config, make(chan error, 1)
	m.cancel, m.ended = cancel, ended
	go func() {
		ended <- run(ctx, config, hardware{survey: m.survey, busy: m.load, asleep: device.Asleep, probe: m.probe})
	}()
	return m
}

func (m *machine) stop() {
	if m.ended != nil {
		m.cancel()
		if err := m.end(); err != nil {
			m.tb.Errorf("the agent ended with: %v", err)
		}
	}
}

// end waits for the agent to end.
func (m *machine) end() error {
	testenv.WaitFor(m.tb, "the agent to end", func() bool { return len(m.ended) > 0 })
	defer func() { m.ended = nil }()
	return <-m.ended
}

func (m *machine) survey(context.Context, []string) (found []device.Found, _ []error) {
	m.with(func() {
		for _, d := range m.devices {
			found = append(found, device.Found{Device: d})
		}
	})
	return found, nil
}

func (m *machine) load(context.Context, device.Found) (why string) {
	m.with(func() { why = m.busy })
	return why
}

func (m *machine) probe(ctx context.Context, d device.Found, _ device.Request) (protocol.DeviceResult, error) {
	result := protocol.DeviceResult{Device: d.Device, Time: time.Now()}
	var gate chan struct{}
	var err error
	m.with(func() {
		if m.taken {
			err = device.ErrBusy
		}
		if m.runs, m.running, gate = append(m.runs, d.ID), m.running+1, m.gate; m.broken == d.ID {
			result.Error = "the worker died"
		}
	})
	defer m.with(func() { m.running-- })
	if gate != nil {
		select {
		case <-gate:
		case <-ctx.Done():
			result.Error = "the worker was killed"
		}
	}
	return result, err
}

// hold makes runs wait until the function that it returns is called.
func (m *machine) hold() (release func()) {
	gate := make(chan struct{})
	m.with(func() { m.gate = gate })
	return func() { close(gate) }
}

func (m *machine) began() (runs []string) {
	m.with(func() { runs = slices.Clone(m.runs) })
	return runs
}

func (m *machine) wantRuns(want ...string) {
	m.tb.Helper()
	if got := m.began(); !slices.Equal(got, want) {
		m.tb.Errorf("the agent ran %v, want %v", got, want)
	}
}

func (m *machine) await(what string, done func(Status) bool) (s Status) {
	m.tb.Helper()
	testenv.WaitFor(m.tb, what, func() bool {
		s, _ = ReadStatus(m.State)
		return done(s)
	})
	return s
}

func (m *machine) drained() {
	m.tb.Helper()
	m.await("an empty outbox", func(s Status) bool { return s.Jobs+s.WaitingResults == 0 })
}

// editIdentity changes the identity of an agent that is not running.
func (m *machine) editIdentity(change func(*identity)) {
	id := must(readIdentity(m.State))
	change(&id)
	check(save(filepath.Join(m.State, identityFile), id))
}

// copyState fills the machine's state folder from another.
func (m *machine) copyState(from string) { check(os.CopyFS(m.State, os.DirFS(from))) }
