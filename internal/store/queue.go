package store

import (
	"errors"
	"slices"

	"github.com/tcprobe/tcprobe/protocol"
)

// An agent is given identical jobs one at a time, oldest first. When it starts one, all that are then waiting behind
// it follow it: they end as it does, and its results are theirs. A job that comes later waits for a run of its own, so
// no job is answered by a result that is older than itself. Agents know nothing of this.

// sameWork is equal for jobs that ask for the same thing. Whatever [spec] gains is part of it.
const sameWork = "iif(vectors, jobs.id, json_remove(spec, '$.created'))"

// queued is an open task.
type queued struct {
	Ref
	state            protocol.State
	reason           string
	work             string
	created, expires int64
	soak             bool
}

// queue lists the open tasks that meet a condition, oldest first. CROSS keeps SQLite from going through every job.
func (t *Tx) queue(where string, args ...any) (tasks []queued, err error) {
	var q queued
	err = t.each("SELECT job, agent, state, reason, "+sameWork+", spec ->> 'created', expires, spec ->> '$.bench.soak_ms' IS NOT NULL "+
		"FROM tasks CROSS JOIN jobs ON jobs.id = job WHERE open AND "+where+" ORDER BY seq", args,
		[]any{&q.Job, &q.Agent, &q.state, &q.reason, &q.work, &q.created, &q.expires, &q.soak},
		func() error {
			tasks = append(tasks, q)
			return nil
		})
	return tasks, err
}

// live reports whether the task may still run.
func (q queued) live(now int64) bool { return now < q.expires || !expirable(q.state) }

// due returns the waiting tasks that no identical one is ahead of.
func due(tasks []queued, now int64) (refs []Ref) {
	type lane struct{ agent, work string }
	taken := map[lane]bool{}
	for _, q := range tasks {
		if q.live(now) && q.state != Waiting {
			taken[lane{q.Agent, q.work}] = true
		}
	}
	for _, q := range tasks {
		if l := (lane{q.Agent, q.work}); q.live(now) && !taken[l] {
			taken[l], refs = true, append(refs, q.Ref)
		}
	}
	return refs
}

// Waiting lists the live tasks that their agents should be offered, oldest first.
func (t *Tx) Waiting() ([]Ref, error) { return t.waitingAmong("true") }

// WaitingOnline is [Tx.Waiting] for the agents that are online. Its cost does not grow with the jobs of the absent.
func (t *Tx) WaitingOnline() ([]Ref, error) {
	return t.waitingAmong("agent IN (SELECT id FROM agents WHERE online)")
}

// mayRun holds for an open task that its expiry may not have ended. Its parameter is the time.
const mayRun = "(expires > ? OR state != 'waiting')"

func (t *Tx) waitingAmong(where string) ([]Ref, error) {
	now := t.now.Unix()
	tasks, err := t.queue(mayRun+" AND "+where, now)
	return due(tasks, now), err
}

// lead has a task followed by the identical ones that are waiting, and were made before a time.
func (t *Tx) lead(leader queued, tasks []queued, before int64) (err error) {
	for _, q := range tasks {
		if q.Ref != leader.Ref && q.work == leader.work && q.state == Waiting && q.live(t.now.Unix()) && q.created < before {
			err = errors.Join(err, t.exec("UPDATE tasks SET follows = ? WHERE job = ? AND agent = ?", leader.Job, q.Job, q.Agent))
		}
	}
	return errors.Join(err, t.exec("UPDATE tasks SET follows = '' WHERE job = ? AND agent = ?", leader.Job, leader.Agent))
}

// conclude ends an open task with the outcome of its run, and with it those that follow it.
func (t *Tx) conclude(task Ref, state protocol.State, reason string) error {
	tasks, err := t.queue("agent = ?", task.Agent)
	i := slices.IndexFunc(tasks, func(q queued) bool { return q.Ref == task })
	if err != nil || i < 0 {
		return err
	}
	if tasks[i].state == Waiting { // no controller heard it start, so its results must say when it did
		var started int64
		if err = t.row(`SELECT coalesce(min(started - coalesce(profile ->> 'clock_offset_s', 0)), 0)
			FROM runs JOIN agents ON agents.id = agent WHERE job = ? AND agent = ?`, task.Job, task.Agent).Scan(&started); err == nil {
			err = t.lead(tasks[i], tasks, started)
		}
	}
	return errors.Join(err,
		t.exec("UPDATE tasks SET state = ?, reason = ?, open = 0 WHERE agent = ? AND open AND state = 'waiting' AND follows = ?",
			state, reason, task.Agent, task.Job),
		t.finish(task.Job, task.Agent, state, reason))
}

// finish ends a task. Any that still follow it wait for a run of their own.
func (t *Tx) finish(job, agent string, state protocol.State, reason string) error {
	return errors.Join(
		t.exec("UPDATE tasks SET state = ?, reason = ?, open = 0, follows = '' WHERE job = ? AND agent = ?", state, reason, job, agent),
		t.exec("UPDATE tasks SET follows = '' WHERE agent = ? AND open AND follows = ?", agent, job))
}
