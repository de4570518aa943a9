package controller

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	// quietTime without news means that the agents which are online have answered the roll call.
	quietTime = 1500 * time.Millisecond
	// maxSettle ends the wait for quiet in a fleet that is never quiet.
	maxSettle = time.Minute
)

// ErrNotServing says that the embedded broker is in use but is not running, so no agent can be reached.
var ErrNotServing = errors.New(`"tcprobe serve" is not running: start it, or name an outside broker with --broker`)

// visitor makes a short command the courier, for as long as the broker is an outside one and nobody else is.
type visitor struct {
	store   *store.Store
	courier *courier // nil with the embedded broker
	serving atomic.Bool
	tried   chan struct{} // closed once serving is first known
	leave   func()
}

func visit(ctx context.Context, s *store.Store, log *slog.Logger) (*visitor, error) {
	v := &visitor{store: s, leave: func() {}, tried: make(chan struct{})}
	settings, err := s.Settings(ctx)
	if err != nil || settings.Outside == nil {
		close(v.tried)
		return v, err
	}
	if v.courier, err = newCourier(ctx, s, orDiscard(log)); err != nil {
		return nil, err
	}
	v.courier.broker = *settings.Outside
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	v.leave = func() {
		cancel()
		<-done
	}
	go func() {
		defer close(done)
		for tried := sync.OnceFunc(func() { close(v.tried) }); ctx.Err() == nil; _ = sleep(ctx, 5*tick) {
			if v.standIn(ctx, tried) != nil {
				return
			}
		}
	}()
	return v, nil
}

func (v *visitor) served() bool { return lockfile.Held(filepath.Join(v.store.Dir, store.ServeLock)) }

// standIn runs the courier, if that post is free, until "serve" starts.
func (v *visitor) standIn(ctx context.Context, tried func()) error {
	defer tried()
	if v.served() {
		return nil
	}
	release, err := lockfile.Acquire(ctx, filepath.Join(v.store.Dir, store.CourierLock), 2*tick)
	if err != nil {
		return nil
	}
	defer release()
	v.serving.Store(true)
	tried()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	v.courier.onTick = func() {
		if v.served() {
			cancel()
		}
	}
	err = v.courier.run(ctx)
	v.serving.Store(err != nil) // so that settle finds the failure
	return err
}

// active reports whether the visitor is the courier, and is connected.
func (v *visitor) active() (connected bool) {
	if v.serving.Load() {
		v.courier.note(func() { connected = !v.courier.lastNews.IsZero() })
	}
	return connected
}

// settle waits until the agents have answered, if the visitor is the courier. The error says why it cannot connect.
func (v *visitor) settle(ctx context.Context) error {
	<-v.tried
	return poll(ctx, maxSettle, func() (quiet bool, err error) {
		if !v.serving.Load() {
			return true, nil
		}
		c := v.courier
		c.note(func() { quiet, err = !c.lastNews.IsZero() && time.Since(c.lastNews) > quietTime, c.failure })
		return quiet, err
	})
}

// poll calls done until it says so, fails, or has had its time.
func poll(ctx context.Context, patience time.Duration, done func() (bool, error)) error {
	for start := time.Now(); ; {
		began := time.Now()
		if ok, err := done(); ok || err != nil || time.Since(start) >= patience {
			return err
		}
		if err := sleep(ctx, tick/2+4*time.Since(began)); err != nil { // a large fleet is looked at less often
			return err
		}
	}
}

// Collect enrols the machines that are waiting to join, sends the waiting jobs, and takes in the finished results.
// It then waits up to patience for the work that online agents are still doing. It returns how many results were
// stored meanwhile. If [Serve] is running, Collect leaves the work to it, and only waits.
func Collect(ctx context.Context, state string, patience time.Duration, log *slog.Logger) (stored int, err error) {
	s, err := store.Open(state)
	if err != nil {
		return 0, err
	}
	defer s.Close()
	before, err := s.Count(ctx)
	if err != nil {
		return 0, err
	}
	v, err := visit(ctx, s, log)
	if err != nil {
		return 0, err
	}
	if v.courier == nil && !v.served() {
		return 0, ErrNotServing
	}
	if err = v.settle(ctx); err == nil {
		err = poll(ctx, patience, func() (bool, error) { return idle(ctx, s) })
	}
	v.leave()
	after, countErr := s.Count(context.WithoutCancel(ctx))
	return after - before, errors.Join(err, countErr)
}

// idle reports whether no online agent has work that it can do now.
func idle(ctx context.Context, s *store.Store) (bool, error) {
	agents, err := s.Agents(ctx)
	if err != nil || slices.ContainsFunc(agents, func(a store.Agent) bool { return a.Online && a.Probing }) {
		return false, err
	}
	jobs, err := s.OpenJobs(ctx)
	for _, job := range jobs {
		if slices.ContainsFunc(job.Agents, func(t store.Task) bool {
			return t.Online && !t.Finished() && t.State != protocol.Busy && t.State != protocol.Held
		}) {
			return false, nil
		}
	}
	return true, err
}

// Wait returns when a job has finished on every agent, or with the error of ctx. With an outside broker it collects
// the results itself, unless [Serve] is running. It calls progress, if that is set, many times.
func Wait(ctx context.Context, state, job string, log *slog.Logger, progress func(finished, agents int)) error {
	s, err := store.Open(state)
	if err != nil {
		return err
	}
	defer s.Close()
	v, err := visit(ctx, s, log)
	if err != nil {
		return err
	}
	defer v.leave()
	return poll(ctx, math.MaxInt64, func() (bool, error) {
		j, err := s.Job(ctx, job)
		if err == nil && progress != nil {
			progress(len(slices.DeleteFunc(slices.Clone(j.Agents), func(t store.Task) bool { return !t.Finished() })), len(j.Agents))
		}
		return j.Finished(), err
	})
}
