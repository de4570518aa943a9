package fleettest

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

// Lab is a controller's state, and a view of its database.
type Lab struct {
	State string
	Store *store.Store
	Log   *Log

	tb testing.TB
}

// NewLab returns a lab that nothing serves yet.
func NewLab(tb testing.TB) *Lab {
	l := &Lab{State: filepath.Join(tb.TempDir(), "controller"), Log: NewLog(tb, "the controller"), tb: tb}
	l.Store = Must(store.Create(l.State))
	tb.Cleanup(func() { Check(l.Store.Close()) })
	return l
}

// Logger writes everything to a log.
func Logger(l *Log) *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// Serve runs the controller in this process, until stop is called or the test ends.
// With no address it uses the broker that the state remembers.
func (l *Lab) Serve(listen string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		Check(controller.Serve(ctx, controller.Config{State: l.State, Listen: listen, Log: Logger(l.Log)}))
	})
	stop = func() {
		cancel()
		serving.Wait()
	}
	l.tb.Cleanup(stop)
	testenv.WaitFor(l.tb, "the controller", func() bool { return l.Store.Connected(ctx) })
	return stop
}

// Invite returns a token for so many machines.
func (l *Lab) Invite(uses int) string {
	return Must(controller.Invite(l.tb.Context(), l.State, controller.Invitation{Uses: uses}))
}

// Submit stores a job, for every agent unless the request names some.
func (l *Lab) Submit(r controller.Request) string {
	r.All = len(r.Agents)+len(r.Labels)+len(r.GPUs) == 0
	return Must(controller.Submit(l.tb.Context(), l.State, r))
}

// Agents lists the agents.
func (l *Lab) Agents() []store.Agent { return Must(l.Store.Agents(l.tb.Context())) }

// Online waits until exactly n agents are online, and returns those.
func (l *Lab) Online(n int) (agents []store.Agent) {
	l.tb.Helper()
	testenv.WaitFor(l.tb, "the agents to be online", func() bool {
		agents = slices.DeleteFunc(l.Agents(), func(a store.Agent) bool { return !a.Online })
		return len(agents) == n
	})
	return agents
}

// Job returns a job.
func (l *Lab) Job(id string) store.Job { return Must(l.Store.Job(l.tb.Context(), id)) }

// Reach waits until a job is in a state on its first agent, and returns that task.
func (l *Lab) Reach(job string, state protocol.State) (task store.Task) {
	l.tb.Helper()
	testenv.WaitFor(l.tb, "the state "+string(state), func() bool {
		task = l.Job(job).Agents[0]
		return task.State == state
	})
	return task
}

// Results counts the stored results.
func (l *Lab) Results() int { return Must(l.Store.Count(l.tb.Context())) }
