package store

import (
	"errors"
	"slices"

	"github.com/tcprobe/tcprobe/protocol"
)

// Reconcile brings an agent's tasks into line with the jobs that it says it holds. It returns the jobs that wait for
// the agent, and those that the agent should let go.
func (t *Tx) Reconcile(agent string, held []protocol.Progress) (want, drop []string, err error) {
	if err := t.endUnable("agent = ?", agent); err != nil {
		return nil, nil, err
	}
	type task struct {
		protocol.Progress
		expires int64
	}
	var open []task
	var row task
	err = t.each("SELECT job, state, reason, expires FROM tasks JOIN jobs ON jobs.id = job WHERE agent = ? AND open ORDER BY seq",
		[]any{agent}, []any{&row.Job, &row.State, &row.Reason, &row.expires}, func() error {
			open = append(open, row)
			return nil
		})
	if err != nil {
		return nil, nil, err
	}
	keep := map[string]bool{}
	for _, was := range open {
		now := protocol.Progress{Job: was.Job, State: Waiting}
		if i := slices.IndexFunc(held, func(p protocol.Progress) bool { return p.Job == was.Job }); i >= 0 {
			now.State, now.Reason = held[i].State, held[i].Reason
			if !slices.Contains([]protocol.State{protocol.Busy, protocol.Running, protocol.Sending, protocol.Failed}, now.State) {
				now.State = protocol.Accepted // only stored results make a task done
			}
		}
		live := t.now.Unix() < was.expires || !expirable(now.State)
		keep[was.Job] = live && now.State != protocol.Failed
		if live && now.State == Waiting && len(want) < protocol.MaxJobs {
			want = append(want, was.Job)
		}
		if now != was.Progress {
			err = errors.Join(err, t.exec("UPDATE tasks SET state = ?, reason = ?, open = ? WHERE job = ? AND agent = ?",
				now.State, now.Reason, now.State != protocol.Failed, was.Job, agent))
		}
	}
	for _, p := range held {
		if p.Trigger == "" && !keep[p.Job] {
			drop = append(drop, p.Job)
		}
	}
	return want, drop, err
}

func (t *Tx) finish(job, agent string, state protocol.State, reason string) error {
	return t.exec("UPDATE tasks SET state = ?, reason = ?, open = 0 WHERE job = ? AND agent = ?", state, reason, job, agent)
}

// Ref names a task.
type Ref struct{ Job, Agent string }

// Waiting lists the live tasks that their agents do not hold, oldest first.
func (t *Tx) Waiting() ([]Ref, error) { return t.refs("state = 'waiting' AND expires > ?") }

// Overdue lists the tasks that an outside broker may still retain, though their agents no longer need that.
func (t *Tx) Overdue() ([]Ref, error) {
	return t.refs("retained AND (state != 'waiting' OR expires <= ?)")
}

func (t *Tx) refs(where string) (refs []Ref, err error) {
	var r Ref
	err = t.each("SELECT job, agent FROM tasks JOIN jobs ON jobs.id = job WHERE "+where+" ORDER BY seq", []any{t.now.Unix()},
		[]any{&r.Job, &r.Agent}, func() error {
			refs = append(refs, r)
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
