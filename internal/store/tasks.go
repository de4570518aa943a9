package store

import (
	"database/sql"
	"encoding/binary"
	"errors"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/protocol"
)

// Reconcile brings an agent's tasks into line with the jobs that it says it holds. It returns the jobs that wait for
// the agent, and those that the agent should let go.
func (t *Tx) Reconcile(agent string, held []protocol.Progress) (want, drop []string, err error) {
	if err := t.endUnable("agent = ?", agent); err != nil {
		return nil, nil, err
	}
	tasks, err := t.queue("agent = ?", agent)
	if err != nil {
		return nil, nil, err
	}
	before, keep := slices.Clone(tasks), map[string]bool{}
	for i, q := range tasks {
		state, reason := reported(held, q.Job)
		if q.soak && t.now.Unix() >= q.expires && (state == protocol.Accepted || state == protocol.Running) {
			// A soak is too long to start, or to start again, once it has expired. One that is under way may finish.
			if state = protocol.Running; q.state != protocol.Running {
				state, reason = Waiting, ""
			}
		}
		if q.heldBack() && state != protocol.Sending && state != protocol.Failed {
			state, reason = Waiting, ""
		}
		tasks[i].state, tasks[i].reason = state, reason
	}
	for i, q := range tasks {
		keep[q.Job] = q.live(t.now.Unix()) && q.state != protocol.Failed && q.state != Waiting
		if q == before[i] {
			continue
		}
		err = errors.Join(err, t.exec("UPDATE tasks SET state = ?, reason = ? WHERE job = ? AND agent = ?", q.state, q.reason, q.Job, agent))
		if before[i].state == Waiting && q.state != protocol.Sending && q.live(t.now.Unix()) {
			err = errors.Join(err, t.lead(q, tasks, math.MaxInt64))
		}
		if q.state == protocol.Failed {
			err = errors.Join(err, t.conclude(q.Ref, q.state, q.reason))
		}
	}
	for _, task := range due(tasks, t.now.Unix()) {
		if len(want) < protocol.MaxJobs {
			want = append(want, task.Job)
		}
	}
	for _, p := range held {
		if p.Trigger == "" && !keep[p.Job] {
			drop = append(drop, p.Job)
		}
	}
	return want, drop, err
}

// Restarted records that an agent's process is a new one, which has nothing under way.
func (t *Tx) Restarted(agent string) error {
	return t.exec("UPDATE tasks SET state = 'accepted' WHERE agent = ? AND open AND state = 'running'", agent)
}

// reported returns the state that an agent gives for a job. Only stored results make a task done.
func reported(held []protocol.Progress, job string) (protocol.State, string) {
	i := slices.IndexFunc(held, func(p protocol.Progress) bool { return p.Job == job })
	switch {
	case i < 0:
		return Waiting, ""
	case slices.Contains([]protocol.State{protocol.Busy, protocol.Held, protocol.Running, protocol.Sending, protocol.Failed}, held[i].State):
		return held[i].State, held[i].Reason
	}
	return protocol.Accepted, held[i].Reason
}

// settle ends a task once each of its devices has a result. A cancelled task stays cancelled.
func (t *Tx) settle(agent string, r protocol.Result) error {
	task, awaited, final := Ref{r.Job, agent}, slices.Clone(r.Devices), Skipped
	var reasons []string
	var device, reason string
	var state protocol.State
	err := t.each("SELECT device, outcome, reason FROM runs WHERE job = ? AND agent = ? ORDER BY device", []any{r.Job, agent},
		[]any{&device, &state, &reason}, func() error {
			awaited = slices.DeleteFunc(awaited, func(d string) bool { return d == device })
			if state == protocol.Failed || final == Skipped {
				final = state
			}
			if reason != "" {
				reasons = append(reasons, device+": "+reason)
			}
			return nil
		})
	if err != nil || len(awaited) > 0 {
		return err
	}
	if missed, err := t.missed(task, r); err != nil {
		return err
	} else if missed {
		final, reasons = protocol.Failed, slices.Insert(reasons, 0, r.Missing)
	}
	return t.conclude(task, final, strings.Join(reasons, "; "))
}

// missed reports whether a job selects a device that its agent could not find. An agent says only why it could not,
// so the candidates are the devices that those words name, and those that the agent has had.
func (t *Tx) missed(task Ref, r protocol.Result) (bool, error) {
	if r.Missing == "" {
		return false, nil
	}
	job, err := t.Command(task.Job)
	if errors.Is(err, sql.ErrNoRows) { // the job was pruned, or lost in a restore
		return false, nil
	} else if err != nil || len(job.GPUs) == 0 {
		return true, err
	}
	var candidates []protocol.Device
	for _, id := range deviceID.FindAllString(r.Missing, -1) {
		candidates = append(candidates, protocol.Device{ID: id, Name: id})
	}
	var pieces []byte
	var id string
	err = t.each("SELECT device, pieces, max(id) FROM runs WHERE agent = ? GROUP BY device", []any{task.Agent}, []any{&id, &pieces, new(int64)},
		func() error {
			d := protocol.Device{ID: id}
			piece, _ := binary.Uvarint(pieces)
			err := t.row("SELECT CAST(body AS TEXT) ->> 'name' FROM pieces WHERE id = ?", piece).Scan(&d.Name)
			candidates = append(candidates, d)
			return err
		})
	return slices.ContainsFunc(job.GPUs, func(pattern string) bool { return pattern == "*" }) ||
		slices.ContainsFunc(candidates, func(d protocol.Device) bool { return d.Matches(job.GPUs) && !slices.Contains(r.Devices, d.ID) }), err
}

var deviceID = regexp.MustCompile(`\b[a-z]+:[\w-]+`)

// Ref names a task.
type Ref struct{ Job, Agent string }

// Overdue lists the tasks that an outside broker may still retain, though their agents no longer need that, or they are
// among the unretainable.
func (t *Tx) Overdue(unretainable map[Ref]bool) (refs []Ref, err error) {
	var r Ref
	var spent bool
	err = t.each("SELECT job, agent, state != 'waiting' OR expires <= ? FROM tasks JOIN jobs ON jobs.id = job WHERE retained ORDER BY seq",
		[]any{t.now.Unix()}, []any{&r.Job, &r.Agent, &spent}, func() error {
			if spent || unretainable[r] {
				refs = append(refs, r)
			}
			return nil
		})
	return refs, err
}

// SetRetained records whether an outside broker may hold copies of these tasks' jobs.
func (t *Tx) SetRetained(refs []Ref, retained bool) error {
	for _, r := range refs {
		if err := t.exec("UPDATE tasks SET retained = ?1 WHERE job = ?2 AND agent = ?3 AND retained != ?1", retained, r.Job, r.Agent); err != nil {
			return err
		}
	}
	return nil
}
