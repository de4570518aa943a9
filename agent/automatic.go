package agent

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	// A survey starts processes, so it is repeated only now and then, and before a job.
	surveyEvery       = 15 * time.Minute
	surveyWhenMissing = time.Minute
	surveyBeforeJob   = 10 * time.Second

	// An automatic probe that fails is tried again, after a wait that grows fourfold each time.
	firstRetry = time.Minute
	lastRetry  = 24 * time.Hour
)

// surveyDue reports whether to look for devices now. Only a start or a job is worth waking a GPU that sleeps.
func (a *agent) surveyDue() bool {
	age := time.Since(a.surveyed)
	unplanned := slices.ContainsFunc(a.jobs, func(j *job) bool {
		return a.ledger.Jobs[j.ID] == nil && j.failure == "" && !j.Checkup && a.heldFor(j) == ""
	})
	switch timed := age > surveyEvery || a.missing != "" && age > surveyWhenMissing; {
	case a.surveyed.IsZero() || unplanned && age > surveyBeforeJob:
		return true
	case !timed || time.Since(a.sawAsleep) < surveyWhenMissing:
		return false
	case (len(a.Devices) == 0 || slices.ContainsFunc(a.Devices, device.IsGPU)) && a.asleep():
		a.sawAsleep = time.Now()
		return false
	}
	return true
}

// retry is a device whose last automatic probe failed.
type retry struct {
	Trigger protocol.Trigger `json:"trigger"`
	Wait    int64            `json:"wait"` // in seconds
	Due     int64            `json:"due"`  // by the controller's clock; 0 while the new try is queued
}

// probeChanges gives the agent a job for each device that is new or has changed, or else whose retry is due.
func (a *agent) probeChanges() {
	if a.Manual || a.identity.Admitted == "" || a.diskFault != "" {
		return
	}
	j := &job{Trigger: protocol.OnChange}
	if len(a.ledger.Probed) == 0 {
		j.Trigger = protocol.OnEnrolment
	}
	describe := func(d device.Found) string { return strings.Join([]string{d.Name, d.UUID, d.Driver}, "\n") }
	var chosen []string
	for _, d := range a.devices {
		if a.ledger.Probed[d.ID] != describe(d) {
			chosen = append(chosen, d.ID)
			delete(a.ledger.Retries, d.ID)
		}
	}
	for _, d := range a.devices {
		if r := a.ledger.Retries[d.ID]; chosen == nil && r.Due != 0 && r.Due <= a.ledger.now() {
			chosen, j.Trigger = []string{d.ID}, r.Trigger
		}
	}
	if chosen == nil {
		return
	}
	j.Job = protocol.Job{ID: protocol.AutoPrefix + link.RandomID(6), Created: a.ledger.now(), Expires: math.MaxInt64,
		GPUs: chosen, Verify: probes.DefaultVerify}
	if a.hold(j) {
		a.Log.Info("probing without being asked", "cause", j.Trigger, "devices", chosen)
		for _, d := range a.devices {
			a.ledger.Probed[d.ID] = describe(d)
		}
		if r, again := a.ledger.Retries[chosen[0]]; again {
			a.ledger.Retries[chosen[0]] = retry{r.Trigger, r.Wait, 0}
		}
		a.ledger.Jobs[j.ID] = &progress{Devices: chosen}
		a.saveLedger()
	}
}

// planRetry notes how a job has ended on a device, if the agent started it by itself.
func (a *agent) planRetry(j *job, id string, failed bool) {
	last, again := a.ledger.Retries[id]
	switch {
	case j.Trigger == "" || !failed && !again:
		return
	case failed:
		wait := min(max(4*last.Wait, int64(firstRetry.Seconds())), int64(lastRetry.Seconds()))
		if a.ledger.Retries == nil {
			a.ledger.Retries = map[string]retry{}
		}
		a.ledger.Retries[id] = retry{j.Trigger, wait, a.ledger.now() + wait}
		a.Log.Info("the automatic probe failed, and will be tried again", "device", id, "after", time.Duration(wait)*time.Second)
	default:
		delete(a.ledger.Retries, id)
	}
	a.saveLedger()
}
