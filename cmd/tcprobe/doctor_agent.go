package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/store"
)

// askAgent has an agent check its machine, and returns the job. With no name it takes up an earlier job.
func askAgent(cmd *cobra.Command, s *store.Store, name, id string, patience time.Duration) (store.Job, error) {
	ctx := cmd.Context()
	if name != "" {
		names, err := s.Names(ctx)
		if err != nil {
			return store.Job{}, err
		}
		a, err := names.Agent(name)
		if err != nil {
			return store.Job{}, err
		} else if a.Revoked {
			return store.Job{}, fmt.Errorf(`%.60q was revoked, and takes no job: run "tcprobe doctor" on the machine`, a.Name)
		}
		address := names.Address(store.Target{Agent: a.ID})
		if id, err = controller.Submit(ctx, s.Dir, controller.Request{Agents: []string{address}, Checkup: true}); err != nil {
			return store.Job{}, err
		}
		record(cmd, s.Dir, "Job "+id)
	}
	job, err := s.Job(ctx, id)
	if err != nil {
		return job, err
	} else if !job.Checkup {
		return job, fmt.Errorf(`job %s is not one of "tcprobe doctor --agent": see "tcprobe jobs"`, job.ID)
	}
	later := report.Shell(s.Dir).Line("doctor", []string{"--job", job.ID})
	if task := job.Agents[0]; !task.Finished() && !task.Online && patience > 0 {
		say(cmd, "Waiting for %s: %s. The job stays if you stop waiting, and %q shows its answer.", task.Name, task.Reason, later)
	}
	if !job.Finished() && patience > 0 {
		if err := awaitJob(cmd, s.Dir, job.ID, patience); err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return job, err
		}
	}
	if job, err = s.Job(ctx, job.ID); err != nil {
		return job, err
	}
	switch task := job.Agents[0]; {
	case !task.Finished():
		return job, fmt.Errorf("%s has not answered yet (%s: %s)\nThe job stays: see its answer with %q", task.Name, task.State, task.Reason, later)
	case task.State != store.Done:
		return job, fmt.Errorf("%s did not run the checks (%s: %s)", task.Name, task.State, task.Reason)
	}
	return job, nil
}

// remoteChecks returns what an agent finds on its machine, and its recent warnings as a last check.
func remoteChecks(cmd *cobra.Command, state, name, id string, patience time.Duration) (findings []doctor.Finding, more map[string]any, err error) {
	s, err := store.Open(cmp.Or(state, statedir.Controller()))
	if err != nil {
		return nil, nil, err
	}
	defer s.Close()
	job, err := askAgent(cmd, s, name, id, patience)
	if err != nil {
		return nil, nil, err
	}
	checkup, err := s.Checkup(cmd.Context(), job)
	for _, c := range checkup.Checks {
		findings = append(findings, doctor.Finding{Check: c.Check, Status: doctor.Status(c.Status), Detail: c.Detail, Remedy: c.Remedy, Log: c.Log})
	}
	type warning struct {
		Time time.Time `json:"time"`
		Text string    `json:"text"`
	}
	warnings, lines := []warning{}, []string{}
	for _, w := range checkup.Warnings {
		at := time.Unix(w.Time, 0).UTC()
		warnings, lines = append(warnings, warning{at, w.Text}), append(lines, minute(at)+" "+w.Text)
	}
	recent := doctor.Finding{Check: "warnings", Status: doctor.OK, Detail: "none since the agent started"}
	if len(lines) > 0 {
		recent.Status, recent.Detail = doctor.Note, strings.Join(lines, "\n")
	}
	return append(findings, recent), map[string]any{"agent": job.Agents[0].Name, "job": job.ID, "warnings": warnings}, err
}
