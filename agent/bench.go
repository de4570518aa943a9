package agent

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/device/bench"
	"github.com/tcprobe/tcprobe/protocol"
)

// soakReports is how often a soak tells the controller how far it is. Its first wrong result is told at once.
const soakReports = 15 * time.Second

// measure runs a job that asks for speed.
func measure(ctx context.Context, d device.Found, j protocol.Job, request device.Request, report func(string)) (protocol.DeviceResult, error) {
	var reported time.Time
	var wrong int64
	result, err := d.Bench(ctx, device.BenchRequest{Request: request, Bench: *j.Bench, Soaking: func(p bench.Progress) {
		if time.Since(reported) >= soakReports || wrong == 0 && p.Wrong > 0 {
			reported, wrong = time.Now(), p.Wrong
			report(fmt.Sprintf("%s, soaked for %v of %v, wrong results: %d", d.ID, time.Duration(p.AtMs/1000)*time.Second, j.Bench.Soak(), wrong))
		}
	}})
	if err != nil && measured(result) {
		result.Error, err = cmp.Or(result.Error, err.Error()), nil
	}
	return result, err
}

// measured reports whether a result holds what another attempt would lose: a soak, or a wrong result.
func measured(r protocol.DeviceResult) bool {
	return slices.ContainsFunc(r.Benchmarks, func(b protocol.Benchmark) bool { return b.Soak != nil || b.Wrong() })
}

// runsOn reports whether a job is for one of the agent's devices.
func (a *agent) runsOn(j *job, d device.Found) bool {
	return d.Matches(j.GPUs) && (!j.isSoak() || len(j.GPUs) > 0 || d.WorthSoaking(a.devices))
}

func (j *job) isSoak() bool { return j.Bench != nil && j.Bench.SoakMs > 0 }

// tooLate reports whether a job is a soak that has expired before it could start, or start again.
func (a *agent) tooLate(j *job) bool { return j.isSoak() && !j.underWay && a.ledger.now() >= j.Expires }
