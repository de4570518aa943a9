package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	maxAttempts = 3
	// blameDelay passes before a failure counts. Stopping a service signals the worker and the agent together, and
	// the worker may die first.
	blameDelay = time.Second
	busyPause  = 5 * time.Second
)

// work is the one thing that the agent is doing with its devices: a survey, or a job on one of them.
type work struct {
	job    *job
	doing  string // empty until the device is known to be free
	soak   *soak  // nil for any other job
	cancel context.CancelFunc
}

// schedule starts the next piece of work, if there is none. Users' jobs come before the agent's own.
func (a *agent) schedule(ctx context.Context) {
	if a.working != nil || a.checking {
		return
	}
	if a.surveyDue() {
		a.startSurvey(ctx)
		return
	}
	a.probeChanges()
	for _, j := range slices.Clone(a.jobs) {
		a.plan(j)
	}
	for _, automatic := range []bool{false, true} {
		for _, j := range a.jobs {
			for _, id := range a.remaining(j) {
				if (j.Trigger != "") == automatic && !j.Checkup && a.heldFor(j) == "" && !a.tooLate(j) && (j.Now || time.Now().After(a.busyUntil[id])) {
					a.startProbe(ctx, j, id)
					return
				}
			}
		}
	}
}

func (a *agent) startSurvey(ctx context.Context) {
	a.working, a.needsTidy = &work{}, true
	a.background.Go(func() {
		found, missing := a.survey(ctx, a.Devices)
		a.post(ctx, func() error {
			if ctx.Err() == nil {
				a.noteDevices(found, missing)
			}
			return nil
		})
	})
}

func (a *agent) noteDevices(found []device.Found, missing []error) {
	if len(found) > protocol.MaxDevices {
		found, missing = found[:protocol.MaxDevices], append(missing, fmt.Errorf("an agent uses at most %d devices", protocol.MaxDevices))
	}
	var reasons []string
	for _, err := range missing {
		if len(a.Devices) > 0 || !errors.Is(err, device.ErrNoGPU) { // having no GPU is no fault, unless one was named
			reasons = append(reasons, err.Error())
		}
	}
	for i := range found {
		found[i].Name = text.Clip(found[i].Name, protocol.MaxName)
	}
	a.working, a.devices, a.surveyed = nil, found, time.Now()
	if a.missing = text.Clip(strings.Join(reasons, "; "), protocol.MaxReason); a.missing != "" {
		a.fail(errors.New(a.missing))
	}
}

// plan fixes the devices of a job.
func (a *agent) plan(j *job) {
	if a.ledger.Jobs[j.ID] != nil || j.failure != "" || j.Checkup || a.heldFor(j) != "" {
		return
	}
	p := &progress{Missing: a.missing}
	for _, d := range a.devices {
		if a.runsOn(j, d) {
			p.Devices = append(p.Devices, d.ID)
		}
	}
	switch {
	case p.Devices != nil:
		a.ledger.Jobs[j.ID] = p
		a.saveLedger()
	case j.Trigger != "":
		a.end(j)
	default:
		j.failure = strings.TrimSuffix("the agent has no device for this job: "+a.missing, ": ")
	}
}

// remaining lists the devices that a planned job has no result for.
func (a *agent) remaining(j *job) []string {
	p := a.ledger.Jobs[j.ID]
	if p == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(p.Devices), func(id string) bool { return slices.Contains(p.Signed, id) || a.inOutbox(j.ID, id) })
}

func (a *agent) state(j *job) (protocol.State, string) {
	switch remaining := a.remaining(j); {
	case j.failure != "":
		return protocol.Failed, j.failure
	case a.working != nil && a.working.job == j && a.working.doing != "":
		return protocol.Running, a.working.doing
	case a.ledger.Jobs[j.ID] != nil && len(remaining) == 0:
		return protocol.Sending, "the results are in the agent's outbox"
	case a.tooLate(j): // the controller has it dropped, unless this machine's clock is wrong
		return protocol.Busy, "a soak does not start after its expiry"
	case len(remaining) > 0 && !j.Now && !slices.ContainsFunc(remaining, func(id string) bool { return a.busyWhy[id] == "" }):
		return protocol.Busy, remaining[0] + ": " + a.busyWhy[remaining[0]] + "; a job with --now would not wait"
	case a.heldFor(j) != "":
		return protocol.Held, a.heldFor(j)
	}
	return protocol.Accepted, "it is in the agent's queue"
}

func (a *agent) startProbe(life context.Context, j *job, id string) {
	ctx, cancel := context.WithCancel(life)
	w := &work{job: j, cancel: cancel}
	a.working, a.needsTidy, j.underWay = w, true, true
	i := slices.IndexFunc(a.devices, func(d device.Found) bool { return d.ID == id })
	d := device.Found{Device: protocol.Device{ID: id, Name: id, Simulated: device.IsModel(id)}}
	gone := strings.TrimSuffix("the agent no longer has this device: "+a.missing, ": ")
	if i >= 0 {
		d, gone = a.devices[i], ""
	}
	planned := a.ledger.Jobs[j.ID]
	attempt := planned.Strikes[id] + 1
	outcome := protocol.Result{Job: j.ID, Device: id, Devices: planned.Devices, Missing: planned.Missing, Trigger: j.Trigger}
	if j.isSoak() {
		if w.soak = a.resumeSoak(j, d, outcome); gone == "" && !w.soak.isOf(d) {
			gone = "the card or its driver changed while the soak was interrupted: start another"
		}
	}
	report := func(doing string) {
		if attempt > 1 {
			doing += fmt.Sprintf(", attempt %d of %d", attempt, maxAttempts)
		}
		a.post(ctx, func() error {
			if w.doing != "" { // until it makes progress, the driver may yet turn it away
				delete(a.busyWhy, id)
			}
			w.doing = doing
			return nil
		})
	}
	a.background.Go(func() {
		defer cancel()
		var busy string
		var result protocol.DeviceResult
		if gone != "" {
			result = failure(d, gone)
		} else if !j.Now {
			busy = a.busy(ctx, d)
		}
		if gone == "" && busy == "" {
			result, busy = a.attempt(ctx, d, j.Job, w.soak, report)
		}
		if result.Error != "" {
			sleep(ctx, blameDelay)
		}
		// To be stopped, cancelled or held is nobody's fault. What a soak has seen is then kept for its next stretch, and any
		// other wrong result is delivered.
		halted := ctx.Err() != nil && interrupted(result)
		final := busy == "" && (measured(result) || !halted && (result.Error == "" || attempt >= maxAttempts))
		if w.soak != nil && halted && w.soak.keep(result) == nil {
			final = false
		} else if w.soak != nil && final {
			result = w.soak.with(result)
		}
		if final {
			outcome.Data = encode(d, result, attempt)
		}
		a.post(life, func() error {
			if busy == "" {
				delete(a.busyWhy, id)
			}
			switch a.working = nil; {
			case life.Err() != nil:
			case final && (a.job(j.ID) == j || measured(result)):
				a.planRetry(j, id, result.Error != "")
				a.deposit(outcome)
			case halted || a.job(j.ID) != j:
			case busy != "":
				j.underWay = false
				a.noteBusy(id, busy)
			default:
				a.strike(j, id, result.Error)
			}
			if w.soak != nil {
				a.releaseSoaks()
			}
			return nil
		})
	})
}

func (a *agent) noteBusy(id, why string) {
	if a.busyWhy[id] == "" {
		a.Log.Info("waiting for a busy device", "device", id, "reason", why)
	}
	a.busyWhy[id], a.busyUntil[id] = why, time.Now().Add(busyPause)
}

func (a *agent) strike(j *job, id, why string) {
	p := a.ledger.Jobs[j.ID]
	if p.Strikes == nil {
		p.Strikes = map[string]int{}
	}
	p.Strikes[id]++
	a.saveLedger()
	a.fail(fmt.Errorf("job %s failed on %s: %s", j.ID, id, why))
}

// attempt runs a job on a device. Whatever goes wrong is in the result, unless the device turned out to be busy.
func (hw hardware) attempt(ctx context.Context, d device.Found, j protocol.Job, s *soak, report func(string)) (result protocol.DeviceResult, busy string) {
	defer func() {
		if fault := recover(); fault != nil {
			result = failure(d, fmt.Sprintf("tcprobe itself failed: %v: please report this as a bug", fault))
		}
	}()
	report(d.ID)
	reported := time.Now()
	request := device.Request{Filter: j.OpFilter(), AllModes: j.AllModes, Verify: j.Verify, Progress: func(done, total int) {
		if time.Since(reported) > 2*time.Second {
			reported = time.Now()
			report(fmt.Sprintf("%s, %d of %d modes done", d.ID, done, total))
		}
	}}
	if j.Vectors != nil {
		request.Vectors = j.Vectors.ScaledList(request.Filter)
	}
	var err error
	if j.Bench != nil {
		result, err = measure(ctx, d, *j.Bench, s, request, report)
	} else {
		result, err = hw.probe(ctx, d, request)
	}
	switch {
	case errors.Is(err, device.ErrNoMode):
		result.Unmatched = strings.TrimPrefix(err.Error(), d.ID+": ")
	case errors.Is(err, device.ErrBusy) && !j.Now:
		return protocol.DeviceResult{}, text.Clip(err.Error(), protocol.MaxReason/2)
	case err != nil:
		result = failure(d, err.Error())
	}
	result.Name = text.Clip(result.Name, protocol.MaxName)
	return result, ""
}

func failure(d device.Found, why string) protocol.DeviceResult {
	return protocol.DeviceResult{Device: d.Device, Version: version.String(), Time: thisSecond(), Error: why}
}

func thisSecond() time.Time { return time.Now().UTC().Truncate(time.Second) }

// encodeResult is replaced by the benchmark of a fleet, whose agents have no processors of their own.
var encodeResult = protocol.EncodeResult

func encode(d device.Found, result protocol.DeviceResult, attempts int) []byte {
	if result.Error != "" && attempts > 1 {
		result.Error = fmt.Sprintf("failed %d times: %s", attempts, result.Error)
	}
	data, err := encodeResult(result)
	if err != nil {
		data, _ = protocol.EncodeResult(failure(d, err.Error()))
	}
	return data
}
