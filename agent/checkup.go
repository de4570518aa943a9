package agent

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// checkupDevice stands for the device of a job that asks for a checkup.
const checkupDevice = "doctor"

// checkUp answers the next job that asks for a checkup. It waits for neither the agent's hours nor its other work, and
// so puts a load on the devices only if that is allowed and harms nothing.
func (a *agent) checkUp(ctx context.Context) {
	i := slices.IndexFunc(a.jobs, func(j *job) bool { return j.Checkup && (a.ledger.Jobs[j.ID] == nil || len(a.remaining(j)) > 0) })
	if i < 0 || a.checking || a.surveyed.IsZero() {
		return
	}
	j, noLoad := a.jobs[i], a.timetable.rest.Reason
	if noLoad == "" && a.working != nil && a.working.job != nil {
		noLoad = "the agent is running a job"
	}
	a.checking, a.needsTidy, a.ledger.Jobs[j.ID] = true, true, &progress{Devices: []string{checkupDevice}}
	a.saveLedger()
	var own []protocol.Check
	for _, problem := range a.problems() {
		own = append(own, protocol.Check{Check: "agent", Status: "failed", Detail: problem})
	}
	a.background.Go(func() {
		var checks []protocol.Check
		if a.Doctor != nil {
			checks = a.Doctor(ctx, noLoad)
		}
		checks = slices.Concat(own, checks[:min(len(checks), protocol.MaxChecks-len(own))])
		for i := range checks {
			for _, s := range []*string{&checks[i].Check, &checks[i].Detail, &checks[i].Remedy, &checks[i].Log} {
				*s = text.Clip(*s, protocol.MaxCheckText)
			}
		}
		a.post(ctx, func() error {
			if a.checking = false; ctx.Err() == nil && a.job(j.ID) == j {
				a.deposit(protocol.Result{Job: j.ID, Device: checkupDevice, Devices: []string{checkupDevice},
					Checkup: &protocol.Checkup{Checks: checks, Warnings: a.warnings.list()}})
			}
			return nil
		})
	})
}

// warnings holds the last warnings and errors of the agent's process.
type warnings struct {
	mu   sync.Mutex
	last []protocol.Warning
}

// keptFrom returns a log that also keeps its warnings here.
func (w *warnings) keptFrom(log *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(log.Handler(), slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelWarn,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}})))
}

func (w *warnings) Write(line []byte) (int, error) {
	const most = 20
	w.mu.Lock()
	defer w.mu.Unlock()
	words := text.Clip(string(line[:len(line)-1]), protocol.MaxReason)
	w.last = append(slices.DeleteFunc(w.last, func(old protocol.Warning) bool { return old.Text == words }), protocol.Warning{Time: clock.Now().Unix(), Text: words})
	w.last = w.last[max(len(w.last)-most, 0):]
	return len(line), nil
}

func (w *warnings) list() []protocol.Warning {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.last)
}
