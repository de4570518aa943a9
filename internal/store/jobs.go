package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// The states of a task, besides those that its agent reports. All but Waiting and Silent are final.
const (
	Waiting   protocol.State = "waiting" // the agent does not hold the job
	Done      protocol.State = "done"
	Skipped   protocol.State = "skipped" // no device has a mode that the job asks for
	Cancelled protocol.State = "cancelled"
	// Expired is worked out on each reading and never stored, so a clock that jumps ahead and back harms no job.
	Expired protocol.State = "expired"
	// Silent is worked out too: the agent was running the job when it went offline.
	Silent protocol.State = "silent"
)

// Job is a user's job. The probes that agents start by themselves are not among these.
type Job struct {
	ID       string       `json:"id"`
	Created  time.Time    `json:"created"`
	Expires  time.Time    `json:"expires"`
	Selector string       `json:"selector"`
	GPUs     []string     `json:"-"`
	Filter   mma.OpFilter `json:"filter"`
	Verify   int          `json:"verify"`
	Vectors  int          `json:"vectors"` // of the user's own; zero for a run of the suite
	Agents   []Task       `json:"agents"`
	// Series is the ID of the first job, if this is one of several that "run --every" makes.
	Series string `json:"series,omitempty"`
	// Bench is set if the job measures speed.
	Bench *protocol.Bench `json:"bench,omitempty"`
	// AtMost and Checkup are as in [protocol.Job].
	AtMost  int  `json:"at_most,omitempty"`
	Checkup bool `json:"checkup,omitempty"`
}

// Task is a job on one agent.
type Task struct {
	Name    string         `json:"name"`
	State   protocol.State `json:"state"`
	Reason  string         `json:"reason,omitempty"`
	Results int            `json:"results"` // devices whose result is stored
	// Findings counts the results with a mode that is unexplained or unstable, or that went wrong under load.
	Findings int    `json:"findings"`
	AgentID  string `json:"-"`
	Online   bool   `json:"online"`
	// Follows names an identical job whose run answers this one too.
	Follows string `json:"follows,omitempty"`
	// Until is when the agent's hours or pause next let it work on the job, if they do not now.
	Until time.Time `json:"until,omitzero"`

	placed bool
}

// Finished reports whether the task's state is final.
func (t Task) Finished() bool {
	return slices.Contains([]protocol.State{Done, Skipped, Cancelled, Expired, Unable, protocol.Failed}, t.State)
}

// Finished reports whether every task has finished.
func (j Job) Finished() bool {
	return !slices.ContainsFunc(j.Agents, func(t Task) bool { return !t.Finished() })
}

// spec is the stored form of a [protocol.Job].
type spec struct {
	Created int64        `json:"created"`
	GPUs    []string     `json:"gpus,omitempty"`
	Filter  mma.OpFilter `json:"filter"`
	Verify  int          `json:"verify"`
	Now     bool         `json:"now,omitempty"`

	AllModes bool            `json:"all_modes,omitempty"`
	Bench    *protocol.Bench `json:"bench,omitempty"`
	AtMost   int             `json:"at_most,omitempty"`
	Checkup  bool            `json:"checkup,omitempty"`
}

// job returns the job as it is sent, less its vectors.
func (s spec) job(id string, expires int64) protocol.Job {
	job := protocol.Job{ID: id, Created: s.Created, Expires: expires, GPUs: s.GPUs, Verify: s.Verify, Now: s.Now, AllModes: s.AllModes, Bench: s.Bench,
		AtMost: s.AtMost, Checkup: s.Checkup}
	job.SetFilter(s.Filter)
	return job
}

// AddJob stores a job for the agents with these IDs.
func (s *Store) AddJob(ctx context.Context, job protocol.Job, selector string, agents []string) error {
	return s.Update(ctx, func(t *Tx) error { return t.AddJob(job, selector, agents) })
}

// AddJob is [Store.AddJob] within a transaction.
func (t *Tx) AddJob(job protocol.Job, selector string, agents []string) error {
	data, err := json.Marshal(spec{job.Created, job.GPUs, job.OpFilter(), job.Verify, job.Now, job.AllModes, job.Bench, job.AtMost, job.Checkup})
	if err != nil {
		return err
	}
	var vectors []byte
	count := 0
	if job.Vectors != nil {
		count = len(job.Vectors.ScaledList(job.OpFilter()))
		if vectors, err = json.Marshal(job.Vectors); err != nil {
			return err
		}
	}
	err = t.exec("INSERT INTO jobs (id, selector, spec, expires, vectors, at_most) VALUES (?, ?, ?, ?, ?, ?)",
		job.ID, selector, string(data), job.Expires, count, job.AtMost)
	if err == nil && vectors != nil {
		err = t.exec("INSERT INTO vectors VALUES (?, ?)", job.ID, vectors)
	}
	for _, agent := range agents {
		if err == nil {
			err = t.exec("INSERT INTO tasks (job, agent) SELECT ?, id FROM agents WHERE id = ? AND NOT revoked", job.ID, agent)
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(t.endUnable("job = ?", job.ID), t.revise())
}

// Command returns a job as it is sent.
func (t *Tx) Command(id string) (protocol.Job, error) {
	var data []byte
	var expires int64
	var s spec
	if err := t.row("SELECT spec, expires FROM jobs WHERE id = ?", id).Scan(&data, &expires); err != nil {
		return protocol.Job{}, err
	}
	if err := json.Unmarshal(data, &s); err != nil {
		return protocol.Job{}, err
	}
	job := s.job(id, expires)
	if err := t.each("SELECT data FROM vectors WHERE job = ?", []any{id}, []any{&data}, func() error {
		return json.Unmarshal(data, &job.Vectors)
	}); err != nil {
		return protocol.Job{}, err
	}
	return job, job.Validate()
}

// Jobs lists the jobs, newest first.
func (s *Store) Jobs(ctx context.Context) ([]Job, error) {
	return view(ctx, s, func(t *Tx) ([]Job, error) { return s.jobs(t, "true") })
}

// RecentJobs is Jobs for a page: the newest three, the newest three of a user's vectors, and as many more as make
// 200 jobs or 10,000 tasks.
func (s *Store) RecentJobs(ctx context.Context) ([]Job, error) {
	return view(ctx, s, func(t *Tx) ([]Job, error) {
		return s.jobs(t, `job IN (SELECT id FROM (SELECT id FROM jobs ORDER BY seq DESC
			LIMIT (SELECT max(3, min(200, 10000 / (count(*) + 1))) FROM agents WHERE NOT gone))
			UNION SELECT id FROM (SELECT id FROM jobs WHERE vectors ORDER BY seq DESC LIMIT 3))`)
	})
}

// OpenJobs is Jobs without the tasks that are known to have ended.
func (s *Store) OpenJobs(ctx context.Context) ([]Job, error) {
	return view(ctx, s, func(t *Tx) ([]Job, error) { return s.jobs(t, "open") })
}

// Job returns the job with this ID.
func (s *Store) Job(ctx context.Context, id string) (Job, error) {
	return view(ctx, s, func(t *Tx) (Job, error) { return s.job(t, id) })
}

func jobID(typed string) string { return strings.ToLower(strings.TrimSpace(typed)) }

func (s *Store) job(t *Tx, id string) (Job, error) {
	jobs, err := s.jobs(t, "job = ?", jobID(id))
	if err != nil {
		return Job{}, err
	}
	if len(jobs) == 0 {
		return Job{}, fmt.Errorf(`there is no job %.40q: "tcprobe jobs" lists them`, id)
	}
	return jobs[0], nil
}

// jobs returns the tasks that meet a condition, by job.
func (s *Store) jobs(t *Tx, where string, args ...any) ([]Job, error) {
	agents, err := s.agents(t)
	if err != nil {
		return nil, err
	}
	connected, err := s.connected(t)
	if err != nil {
		return nil, err
	}
	byID := make(map[string]*Agent, len(agents))
	for i := range agents {
		byID[agents[i].ID] = &agents[i]
	}
	jobs := []Job{}
	var j Job
	var task Task
	var data []byte
	var expires int64
	const own = " r WHERE r.job = iif(follows = '', tasks.job, follows) AND r.agent = tasks.agent"
	const counts = "(SELECT count(*) FROM runs" + own + ") + (SELECT count(*) FROM deleted" + own + "), " +
		"(SELECT count(*) FROM runs" + own + " AND finding)"
	err = t.each("SELECT job, selector, spec, expires, vectors, series, agent, state, reason, follows, placed, "+counts+
		" FROM tasks JOIN jobs ON jobs.id = job JOIN agents ON agents.id = agent WHERE NOT gone AND "+where+" ORDER BY seq DESC, name", args,
		[]any{&j.ID, &j.Selector, &data, &expires, &j.Vectors, &j.Series, &task.AgentID, &task.State, &task.Reason, &task.Follows, &task.placed,
			&task.Results, &task.Findings},
		func() error {
			if len(jobs) == 0 || jobs[len(jobs)-1].ID != j.ID {
				var s spec
				if err := json.Unmarshal(data, &s); err != nil {
					return err
				}
				j.Created, j.Expires, j.GPUs, j.Filter, j.Verify = unix(s.Created), unix(expires), s.GPUs, s.Filter, s.Verify
				j.Bench, j.AtMost, j.Checkup = s.Bench, s.AtMost, s.Checkup
				jobs = append(jobs, j)
			}
			last := &jobs[len(jobs)-1]
			last.Agents = append(last.Agents, explain(task, last, byID[task.AgentID], t.now.Unix() >= expires, connected))
			return nil
		})
	return jobs, err
}

// explain completes a task with what follows from its agent and the time.
func explain(task Task, job *Job, agent *Agent, late, connected bool) Task {
	task.Name, task.Online = agent.Name, agent.Online
	var reasons []string
	if task.Reason != "" && (task.State != protocol.Held || agent.Online && !late) { // that reason names a time
		reasons = append(reasons, task.Reason)
	}
	if task.Follows != "" {
		reasons = append(reasons, "it shares the run of the identical job "+task.Follows)
	}
	rests := agent.Resting != "" && !job.Checkup
	switch {
	case task.Finished():
	case late && !expirable(task.State) && !agent.Online:
		reasons = []string{fmt.Sprintf("its agent has been silent since %s, when the job was %s; a result that still arrives is kept",
			date(agent.LastSeen), task.State)}
		task.State = Expired
	case task.Follows != "" && agent.Online:
	case late && expirable(task.State):
		task.State = Expired
		reasons = append(reasons, "the job expired before it could run; the agent was last seen on "+date(agent.LastSeen))
	case !connected:
		reasons = append(reasons, `no controller is listening: start "tcprobe serve", or run "tcprobe collect" with an outside broker`)
	case !agent.Online:
		reasons = append(reasons, "the agent is offline, and was last seen on "+date(agent.LastSeen))
	case task.State == Waiting && rests:
		if task.State, reasons = protocol.Held, append(reasons, agent.Resting); agent.HeldBack {
			reasons = append(reasons, "its release cannot keep hours, so the controller holds the job back")
		}
	case task.State == Waiting && job.AtMost > 0 && !task.placed && !agent.KeepsHours():
		task.State, reasons = protocol.Held, append(reasons, fmt.Sprintf("it waits for a place, with --at-most %d", job.AtMost))
	case task.State == Waiting && agent.Problem != "":
		reasons = append(reasons, agent.Problem)
	case task.State == Waiting:
		reasons = append(reasons, "the agent has not accepted it yet, or is first finishing an identical job")
	}
	if rests && !task.Finished() {
		if task.Until = agent.RestsUntil; !agent.Online && !slices.Contains(reasons, agent.Resting) {
			reasons = append(reasons, agent.Resting)
		}
	}
	if task.State == protocol.Running && !agent.Online {
		task.State = Silent
	}
	task.Reason = strings.Join(reasons, "; ")
	return task
}

// expirable reports whether a task in this state ends when its job expires. Work that is under way is
// finished, if its agent is still there to do so.
func expirable(state protocol.State) bool {
	return state == Waiting || state == protocol.Busy || state == protocol.Held
}

// Cancel ends each unfinished task of a job, and returns how many there were. The first job of a series stands for
// all of it, and is not repeated any more.
func (s *Store) Cancel(ctx context.Context, id string) (n int, err error) {
	err = s.Update(ctx, func(t *Tx) error {
		if t.row("SELECT id FROM jobs WHERE id = ?", jobID(id)).Scan(&id) != nil {
			_, err := s.job(t, id) // for its error
			return err
		}
		n, err = s.cancel(t, id)
		return err
	})
	return n, err
}

func (s *Store) cancel(t *Tx, id string) (n int, err error) {
	jobs, err := s.jobs(t, "open AND ? IN (job, series)", id)
	for _, job := range jobs {
		for _, task := range job.Agents {
			if !task.Finished() {
				n++
				err = errors.Join(err, t.finish(job.ID, task.AgentID, Cancelled, "cancelled on "+date(t.now)))
			}
		}
	}
	// What has expired under way would otherwise go on when its agent returns.
	return n, errors.Join(err, t.exec(`UPDATE tasks SET state = ?, reason = ?, open = 0 WHERE open AND state NOT IN ('waiting', 'busy', 'held')
		AND job IN (SELECT id FROM jobs WHERE ? IN (id, series))`, Cancelled, "cancelled on "+date(t.now), id),
		t.exec("DELETE FROM schedules WHERE job = ?", id), t.revise())
}

// Series returns the ID of the series that a job belongs to, if that is still repeated.
func (s *Store) Series(ctx context.Context, job string) (string, error) {
	return view(ctx, s, func(t *Tx) (series string, err error) {
		err = t.each("SELECT series FROM jobs WHERE id = ? AND series IN (SELECT job FROM schedules)", []any{jobID(job)}, []any{&series},
			func() error { return nil })
		return series, err
	})
}
