package store

import (
	"encoding/json"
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

	series            string // or else its job
	atMost            int
	placed            bool
	yielded, lastSeen int64
	// These are worked out only if the agent has terms, or the job has places.
	restricted, keepsHours, unheard, resting bool
}

// queue lists the open tasks that meet a condition, oldest first. CROSS keeps SQLite from going through every job.
func (t *Tx) queue(where string, args ...any) (tasks []queued, err error) {
	var q queued
	var terms protocol.Terms
	var profile []byte
	err = t.each(`SELECT job, agent, state, reason, `+sameWork+`, spec ->> 'created', expires, spec ->> '$.bench.soak_ms' IS NOT NULL,
		iif(series = '', job, series), at_most, placed, yielded, last_seen, hours, paused,
		iif((hours != '' OR paused != 0 OR at_most > 0) AND NOT `+isCheckup+`, json_remove(profile, '$.devices', '$.labels'), NULL)
		FROM tasks CROSS JOIN jobs ON jobs.id = job CROSS JOIN agents ON agents.id = agent WHERE open AND `+where+" ORDER BY seq", args,
		[]any{&q.Job, &q.Agent, &q.state, &q.reason, &q.work, &q.created, &q.expires, &q.soak,
			&q.series, &q.atMost, &q.placed, &q.yielded, &q.lastSeen, &terms.Hours, &terms.PausedUntil, &profile},
		func() (err error) {
			task := q
			if profile != nil {
				var p Profile
				err = json.Unmarshal(profile, &p)
				timetable := t.timetable(terms, p, true)
				task.restricted, task.keepsHours = timetable.HeldBack || q.atMost > 0, p.KeepsHours()
				task.unheard, task.resting = timetable.Unheard, timetable.Resting != ""
			}
			tasks = append(tasks, task)
			return err
		})
	return tasks, err
}

// heldBack reports whether the controller must keep the job from an agent that could not wait by itself.
func (q queued) heldBack() bool { return !q.keepsHours && (q.resting || q.atMost > 0 && !q.placed) }

// live reports whether the task may still run.
func (q queued) live(now int64) bool { return now < q.expires || !expirable(q.state) }

// leaders returns the waiting tasks that no identical one is ahead of.
func leaders(tasks []queued, now int64) (first []queued) {
	type lane struct{ agent, work string }
	taken := map[lane]bool{}
	for _, q := range tasks {
		if q.live(now) && q.state != Waiting {
			taken[lane{q.Agent, q.work}] = true
		}
	}
	for _, q := range tasks {
		if l := (lane{q.Agent, q.work}); q.live(now) && !taken[l] {
			taken[l], first = true, append(first, q)
		}
	}
	return first
}

// due returns those of the [leaders] that their agents may be given. An agent first hears of any change to its terms.
func due(tasks []queued, now int64) (refs []Ref) {
	for _, q := range leaders(tasks, now) {
		if !q.heldBack() && !q.unheard {
			refs = append(refs, q.Ref)
		}
	}
	return refs
}

// Unretainable lists the waiting tasks that no broker may keep, since their agents could then start them at a wrong time.
func (t *Tx) Unretainable() (map[Ref]bool, error) {
	tasks, err := t.queue("state = 'waiting' AND expires > ? AND (hours != '' OR paused != 0 OR at_most > 0)", t.now.Unix())
	refs := map[Ref]bool{}
	for _, q := range tasks {
		if q.unheard || q.restricted && !q.keepsHours {
			refs[q.Ref] = true
		}
	}
	return refs, err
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
