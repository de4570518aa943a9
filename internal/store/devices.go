package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// StaleAfter is how long an agent may be away before its results may no longer describe the machine.
const StaleAfter = 30 * 24 * time.Hour

// Device is a device that an agent lists, or that has a result.
type Device struct {
	Agent   string // the agent's name, or the machine's for an imported device
	AgentID string // empty for an imported device
	// Device is the latest identity.
	protocol.Device
	Imported, Online, Revoked bool
	// Waiting says why a result is still to come, and Stale why the stored ones may be out of date.
	Waiting, Stale string
	// Runs holds each run of the suite, newest first.
	Runs   []Run
	Speeds []Speed
}

// Target returns what [Names] knows the device by.
func (d *Device) Target() Target {
	if d.AgentID == "" {
		return Target{Import: d.Agent, Device: d.ID}
	}
	return Target{Agent: d.AgentID, Device: d.ID}
}

// Run is the summary of a result.
type Run struct {
	ID       int64
	Job      string           // empty unless a user's job asked for it
	Trigger  protocol.Trigger // set if the agent probed by itself
	Imported bool
	Stored   time.Time // by the controller's clock
	Time     time.Time // by the agent's
	Version  string
	Device   protocol.Device
	// Modes lacks the evidence, the paper's tests, the seed and the counterexample, and Skipped lacks the logs.
	// Runs share both, so they must not be changed.
	Modes            []*probes.Result
	Skipped          []protocol.Skipped
	Error, Unmatched string
	LeftOut          []protocol.LeftOut
}

// ClockSlack is how far ahead a date may be and still be believed. A clock that is set to local time is within it.
const ClockSlack = 24 * time.Hour

// Misdated reports whether a run was imported before the date that it bears.
func (r *Run) Misdated() bool { return r.Imported && r.Time.Sub(r.Stored) > ClockSlack }

// newestImportFirst orders runs by their own dates, since files can be imported in any order. A date that cannot be
// true displaces none that can.
func newestImportFirst(x, y Run) int {
	switch {
	case x.Misdated() == y.Misdated():
		return y.Time.Compare(x.Time)
	case x.Misdated():
		return 1
	}
	return -1
}

// Devices lists the devices by agent and ID.
func (s *Store) Devices(ctx context.Context) ([]Device, error) {
	return view(ctx, s, func(t *Tx) ([]Device, error) {
		agents, err := s.agents(t)
		if err != nil {
			return nil, err
		}
		history, err := t.history()
		if err != nil {
			return nil, err
		}
		waiting, err := s.waiting(t)
		if err != nil {
			return nil, err
		}
		byID := make(map[string]*Agent, len(agents))
		for i, a := range agents {
			byID[a.ID] = &agents[i]
			for _, d := range a.Devices {
				if key := (Target{Agent: a.ID, Device: d.ID}); history[key] == nil && !a.Revoked {
					history[key] = []Run{}
				}
			}
		}
		devices := make([]Device, 0, len(history))
		for key, runs := range history {
			d := Device{Agent: key.Import, Imported: true, Runs: runs}
			if len(runs) > 0 {
				d.Device = runs[0].Device
			}
			if agent := byID[key.Agent]; agent != nil {
				d.place(agent, key.Device, waiting[agent.ID], t.now)
			} else {
				slices.SortStableFunc(d.Runs, newestImportFirst)
				d.Device = d.Runs[0].Device
			}
			devices = append(devices, d)
		}
		slices.SortFunc(devices, func(x, y Device) int {
			return cmp.Or(strings.Compare(x.Agent, y.Agent), strings.Compare(x.ID, y.ID), strings.Compare(y.AgentID, x.AgentID))
		})
		return devices, t.fillSpeeds(devices)
	})
}

// place sets what follows from a device's agent and the jobs that it has not finished.
func (d *Device) place(agent *Agent, id string, jobs []Job, now time.Time) {
	d.Agent, d.AgentID, d.Imported, d.Online, d.Revoked = agent.Name, agent.ID, false, agent.Online, agent.Revoked
	probed := d.Device
	i := slices.IndexFunc(agent.Devices, func(e protocol.Device) bool { return e.ID == id })
	if i >= 0 {
		d.Device = agent.Devices[i]
	}
	switch {
	case len(d.Runs) == 0:
	case agent.Revoked:
		d.Stale = "its agent was revoked"
	case i < 0:
		d.Stale = strings.TrimSuffix("its agent no longer lists it: "+agent.Problem, ": ")
	case d.Name != probed.Name || d.UUID != probed.UUID:
		d.Stale = "the device was replaced after its last result, which is of " + probed.Name
	case d.Driver != probed.Driver:
		d.Stale = fmt.Sprintf("the driver changed from %s to %s after its last result", probed.Driver, d.Driver)
	case now.Sub(agent.LastSeen) > StaleAfter:
		d.Stale = "its agent was last seen on " + date(agent.LastSeen)
	}
	for _, job := range jobs {
		if i >= 0 && d.Matches(job.GPUs) && !slices.ContainsFunc(d.Runs, func(r Run) bool { return r.Job == job.ID }) {
			d.Waiting = strings.TrimSuffix(fmt.Sprintf("job %s is %s: %s", job.ID, job.Agents[0].State, job.Agents[0].Reason), ": ")
		}
	}
	switch {
	case len(d.Runs) > 0 || d.Waiting != "":
	case !agent.Online:
		d.Waiting = "it has no result yet, and its agent was last seen on " + date(agent.LastSeen)
	default:
		d.Waiting = cmp.Or(agent.Activity, `it has no result yet: start a job with "tcprobe run"`)
	}
}

// waiting returns the unfinished runs of the suite, by agent. Each job holds only that agent's task.
func (s *Store) waiting(t *Tx) (map[string][]Job, error) {
	jobs, err := s.jobs(t, "open AND vectors = 0 AND NOT "+isBench+" AND NOT "+isCheckup+" AND "+mayRun, t.now.Unix())
	byAgent := map[string][]Job{}
	for _, job := range jobs {
		tasks := job.Agents
		for i, task := range tasks {
			if !task.Finished() {
				job.Agents = tasks[i : i+1]
				byAgent[task.AgentID] = append(byAgent[task.AgentID], job)
			}
		}
	}
	return byAgent, err
}

// history returns each device's runs in the reverse order of their arrival, since agents' clocks may be wrong.
func (t *Tx) history() (map[Target][]Run, error) {
	summaries, err := t.summaries()
	if err != nil {
		return nil, err
	}
	history := map[Target][]Run{}
	var key Target
	var run Run
	var stored, started int64
	var pieces []byte
	return history, t.each("SELECT id, agent, machine, device, job, cause, stored, started, pieces FROM runs WHERE NOT dots ORDER BY id DESC",
		nil, []any{&run.ID, &key.Agent, &key.Import, &key.Device, &run.Job, &run.Trigger, &stored, &started, &pieces}, func() error {
			run.Imported, run.Stored, run.Time = key.Agent == "", unix(stored), unix(started)
			if run.Job, _, _ = strings.Cut(run.Job, bygone); run.Imported || run.Trigger != "" {
				run.Job = ""
			}
			err := summaries.fill(&run, pieces)
			history[key] = append(history[key], run)
			return err
		})
}
