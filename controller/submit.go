package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// DefaultExpiry is how long a job waits for an absent agent.
const DefaultExpiry = 30 * 24 * time.Hour

// Request describes a job. It goes to the agents that are enrolled now and meet every kind of selector given.
type Request struct {
	All    bool
	Agents []string // names or, where no agent has that name, patterns
	Labels []string // KEY=VALUE, each of which the agent must have
	GPUs   []string // patterns; the job runs only on the devices whose name or ID fits one

	Filter mma.Filter
	Verify int // fresh vectors for each mode; zero skips verification
	// Vectors, if there are any, are run in place of the suite. Filter must name both of their formats.
	Vectors []mma.Vector
	Now     bool          // do not wait for a busy GPU
	Expiry  time.Duration // zero means [DefaultExpiry]

	Log *slog.Logger // nil logs nothing

	// OpFilter and ScaledVectors, if set, take the place of Filter and Vectors. They can also name a second input
	// format and scales.
	OpFilter      mma.OpFilter
	ScaledVectors []mma.ScaledVector
	// AllModes asks for every mixed, scaled and sparse mode, and not only a telling set.
	AllModes bool

	// Every, if set, repeats the job until [Cancel] is given its ID. Each turn chooses its agents anew.
	Every time.Duration

	// Bench, if set, measures the speed of the modes in place of running the suite.
	Bench *protocol.Bench

	// AtMost, if set, limits how many machines work on the job at once.
	AtMost int
	// Checkup asks for the checks of "tcprobe doctor", in place of the suite.
	Checkup bool
}

// Submit stores a job and returns its ID. With an outside broker and no [Serve] running, it first enrols the machines
// that are waiting to join, and afterwards sends the job.
func Submit(ctx context.Context, state string, r Request) (id string, err error) {
	job := protocol.Job{ID: newJobID(), GPUs: r.GPUs, Verify: r.Verify, Now: r.Now, AllModes: r.AllModes, Bench: r.Bench,
		AtMost: r.AtMost, Checkup: r.Checkup}
	job.SetFilter(cmp.Or(r.OpFilter, mma.OpFilter{Filter: r.Filter}))
	if vectors := r.vectors(); len(vectors) > 0 {
		job.Verify = 0
		job.Vectors, err = protocol.PackScaledVectors(vectors, job.OpFilter())
	}
	if err := cmp.Or(r.check(), err, job.Validate()); err != nil {
		return "", err
	}
	s, err := store.Open(state)
	if err != nil {
		return "", err
	}
	defer s.Close()
	v, err := visit(ctx, s, r.Log)
	if err != nil {
		return "", err
	}
	defer v.leave()
	unreachable := v.settle(ctx)
	names, err := s.Names(ctx)
	if err != nil {
		return "", err
	}
	chosen, err := r.choose(names)
	if err != nil {
		return "", errors.Join(err, unreachable)
	}
	now := time.Now()
	job.Created, job.Expires = now.Unix(), now.Add(cmp.Or(r.Expiry, DefaultExpiry)+time.Second-1).Unix()
	if err := s.Update(ctx, func(tx *store.Tx) error {
		if err := tx.AddJob(job, r.selector(names), chosen); err != nil || r.Every == 0 {
			return err
		}
		return tx.Repeat(job.ID, r.selectors(names), r.Every)
	}); err != nil {
		return "", err
	}
	if v.active() { // the job is safe whatever happens here, so no error counts
		_ = poll(ctx, 10*time.Second, func() (bool, error) {
			sent, err := s.Job(ctx, job.ID)
			return !slices.ContainsFunc(sent.Agents, func(t store.Task) bool { return t.Online && t.State == store.Waiting }), err
		})
	}
	return job.ID, nil
}

// Cancel ends a job on each agent that has not finished it, and returns their number. Stored results stay.
func Cancel(ctx context.Context, state, job string, log *slog.Logger) (int, error) {
	return withdraw(ctx, state, log, func(s *store.Store) (int, error) { return s.Cancel(ctx, job) })
}

// Revoke shuts out the agent with this name or ID, and keeps its results. The machine may still hold the tokens
// that it was given, so those are withdrawn too; Revoke returns how many uses they had left.
func Revoke(ctx context.Context, state, agent string, log *slog.Logger) (int, error) {
	return withdraw(ctx, state, log, func(s *store.Store) (int, error) {
		names, err := s.Names(ctx)
		if err != nil {
			return 0, err
		}
		a, err := names.Agent(agent)
		if err != nil {
			return 0, err
		}
		r, err := s.Revoke(ctx, true, a.ID)
		return r.TokenUses, err
	})
}

// withdraw makes a change, and then tells the agents if nobody else will.
func withdraw(ctx context.Context, state string, log *slog.Logger, change func(*store.Store) (int, error)) (int, error) {
	s, err := store.Open(state)
	if err != nil {
		return 0, err
	}
	defer s.Close()
	n, err := change(s)
	if err != nil {
		return 0, err
	}
	v, err := visit(ctx, s, log)
	if err != nil {
		return n, err
	}
	defer v.leave()
	_ = v.settle(ctx) // the courier has logged any failure, and the next one tells the agents
	return n, nil
}

func (r Request) vectors() []mma.ScaledVector {
	if len(r.ScaledVectors) > 0 {
		return r.ScaledVectors
	}
	vectors := make([]mma.ScaledVector, len(r.Vectors))
	for i, v := range r.Vectors {
		vectors[i].Vector = v
	}
	return vectors
}

func (r Request) check() error {
	switch selectors := len(r.Agents) + len(r.Labels) + len(r.GPUs); {
	case !r.All && selectors == 0:
		return errors.New("say where to run the job: --all, --agent GLOB, --label K=V or --gpu GLOB")
	case r.All && selectors > 0:
		return errors.New("--all means every agent: leave it out to choose by --agent, --label or --gpu")
	case r.Every != 0 && r.Every < time.Second:
		return fmt.Errorf("a job repeats at most once a second, not every %v", r.Every)
	case r.Expiry < 0:
		return fmt.Errorf("a job cannot expire after %v", r.Expiry)
	}
	return nil
}
