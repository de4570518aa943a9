package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// maxSchedules is far above what a lab needs, and stops a script that adds one in a loop.
const maxSchedules = 100

// Selectors choose the agents of a job.
type Selectors struct {
	Agents []string `json:"agents,omitempty"`
	Labels []string `json:"labels,omitempty"`
	GPUs   []string `json:"gpus,omitempty"`
}

// Schedule repeats a job, on the agents that its selectors choose each time.
type Schedule struct {
	Job       string    `json:"job"` // the first of the series
	Selector  string    `json:"selector"`
	Selectors Selectors `json:"-"`
	Every     int64     `json:"every_s"`
	Next      time.Time `json:"next"`
	// Problem says why the last turn left out machines that the selectors once chose.
	Problem string `json:"problem,omitempty"`
}

// Repeat makes a job the first of a series.
func (t *Tx) Repeat(job string, selectors Selectors, every time.Duration) error {
	data, err := json.Marshal(selectors)
	if err != nil {
		return err
	}
	if all, err := t.schedules(); err != nil {
		return err
	} else if len(all) >= maxSchedules {
		return fmt.Errorf(`a lab repeats at most %d jobs: "tcprobe jobs" lists them, and "tcprobe cancel" ends one`, maxSchedules)
	}
	seconds := int64(every.Round(time.Second).Seconds())
	return errors.Join(t.exec("UPDATE jobs SET series = id WHERE id = ?", job),
		t.exec("INSERT INTO schedules (job, selectors, every, due) VALUES (?, ?, ?, ?)", job, string(data), seconds, t.now.Unix()+seconds))
}

// Schedules lists the jobs that are repeated, oldest first.
func (s *Store) Schedules(ctx context.Context) ([]Schedule, error) {
	return view(ctx, s, (*Tx).schedules)
}

func (t *Tx) schedules() ([]Schedule, error) {
	schedules := []Schedule{}
	var s Schedule
	var selectors []byte
	var next int64
	err := t.each("SELECT job, selector, selectors, every, due, problem FROM schedules JOIN jobs ON id = job ORDER BY seq", nil,
		[]any{&s.Job, &s.Selector, &selectors, &s.Every, &next, &s.Problem}, func() error {
			s.Next, s.Selectors = unix(next), Selectors{}
			err := json.Unmarshal(selectors, &s.Selectors)
			schedules = append(schedules, s)
			return err
		})
	return schedules, err
}

// due reports whether it is time for a turn. A turn that is further off than one period was set by a clock that was ahead.
func (s Schedule) due(now time.Time) bool {
	wait := s.Next.Unix() - now.Unix()
	return wait <= 0 || wait > s.Every+int64(MaxClockOffset.Seconds())
}

// Turn adds a job for each schedule that is due: one, however many turns it has missed. choose returns the IDs of the
// job's agents, and may say what is wrong with the selectors.
func (s *Store) Turn(ctx context.Context, newID func() string, choose func(Selectors, *Names) (ids []string, problem string)) error {
	schedules, err := s.Schedules(ctx)
	if err != nil || !slices.ContainsFunc(schedules, func(s Schedule) bool { return s.due(clock.Now()) }) {
		return err
	}
	return s.Update(ctx, func(t *Tx) error {
		schedules, err := t.schedules()
		if err != nil {
			return err
		}
		names, err := s.names(t)
		if err != nil {
			return err
		}
		for _, schedule := range schedules {
			if schedule.due(t.now) {
				ids, problem := choose(schedule.Selectors, names)
				err = errors.Join(err, t.turn(schedule, newID(), ids, problem))
			}
		}
		return err
	})
}

func (t *Tx) turn(s Schedule, id string, agents []string, problem string) error {
	now := t.now.Unix()
	next := now + s.Every - max(now-s.Next.Unix(), 0)%s.Every // it keeps its time of day
	err := t.exec("UPDATE schedules SET due = ?, problem = ? WHERE job = ?", next, text.Clip(problem, protocol.MaxReason), s.Job)
	if err != nil || len(agents) == 0 {
		return err
	}
	job, err := t.Command(s.Job)
	if err != nil {
		return err
	}
	job.ID, job.Created, job.Expires = id, now, now+job.Expires-job.Created
	return errors.Join(t.AddJob(job, s.Selector, agents), t.exec("UPDATE jobs SET series = ? WHERE id = ?", s.Job, id))
}
