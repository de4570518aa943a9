package store

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/tcprobe/tcprobe/protocol"
)

// A job with --at-most has so many places, which the turns of a series share. An agent works on it only while it has one.
// It loses its place when it goes silent or cannot work, and then queues behind the others.

// Place shares out the places, and returns the agents that have gained or lost one.
func (s *Store) Place(ctx context.Context) (agents []string, err error) {
	if moves, err := view(ctx, s, (*Tx).moves); err != nil || len(moves) == 0 {
		return nil, err
	}
	err = s.Update(ctx, func(t *Tx) error {
		moves, err := t.moves()
		for _, q := range moves {
			agents = append(agents, q.Agent)
			err = errors.Join(err, t.exec("UPDATE tasks SET placed = NOT placed, yielded = iif(placed, ?, yielded) WHERE job = ? AND agent = ?",
				t.now.Unix(), q.Job, q.Agent))
		}
		return err
	})
	return agents, err
}

// moves lists the tasks that should gain or lose a place.
func (t *Tx) moves() (moves []queued, err error) {
	now := t.now.Unix()
	tasks, err := t.queue("job IN (SELECT id FROM jobs WHERE at_most > 0) AND (placed OR online) AND "+mayRun, now)
	next := map[Ref]bool{}
	for _, q := range leaders(tasks, now) {
		next[q.Ref] = true
	}
	working := map[string]map[string]bool{} // the agents with a place, by series
	var asking []queued
	for _, q := range tasks {
		// A machine that has been told to rest keeps its place until it says that it has stopped.
		resting := q.resting && (!q.keepsHours || q.state != protocol.Running)
		able := q.live(now) && !resting && now-q.lastSeen < int64(Silence.Seconds()) && q.state != protocol.Sending
		if q.keepsHours { // it takes the job first, and waits for a busy GPU without a place
			able = able && q.state != Waiting && q.state != protocol.Busy
		} else {
			able = able && (q.state != Waiting || next[q.Ref])
		}
		if working[q.series] == nil {
			working[q.series] = map[string]bool{}
		}
		switch {
		case q.placed && able:
			working[q.series][q.Agent] = true
		case q.placed:
			moves = append(moves, q)
		case able:
			asking = append(asking, q)
		}
	}
	slices.SortStableFunc(asking, func(x, y queued) int { return cmp.Compare(x.yielded, y.yielded) })
	for _, q := range asking {
		if agents := working[q.series]; agents[q.Agent] || len(agents) < q.atMost {
			agents[q.Agent], moves = true, append(moves, q)
		}
	}
	return moves, err
}
