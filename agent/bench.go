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

// soakReports is how often, at least, a soak saves what it has seen and tells the controller how far it is. Its first
// wrong result is told at once.
const soakReports = 15 * time.Second

// measure runs a job that asks for speed: the next stretch of a soak, unless s is nil.
func measure(ctx context.Context, d device.Found, b protocol.Bench, s *soak, request device.Request, report func(string)) (protocol.DeviceResult, error) {
	r := device.BenchRequest{Request: request, Bench: b}
	if s != nil {
		var reported time.Time
		var wrong int64
		r.SoakMs, r.Earlier = s.leftMs(), s.earlier.Benchmarks
		r.Soaking = func(p bench.Progress) {
			if time.Since(reported) < min(soakReports, max(b.Soak()/50, time.Second)) && (wrong > 0 || p.Wrong == 0) {
				return
			}
			reported, wrong = time.Now(), p.Wrong
			latest, all := protocol.DeviceResult{Benchmarks: append(slices.Clone(p.Done), p.Seen())}, wrong
			_ = s.keep(latest) // a full disk costs only the time since the last save
			for _, earlier := range s.earlier.Benchmarks {
				all += earlier.Mismatches
			}
			report(fmt.Sprintf("%s, soaked for %v of %v, wrong results: %d", d.ID, time.Duration((b.SoakMs-r.SoakMs+p.AtMs)/1000)*time.Second, b.Soak(), all))
		}
	}
	result, err := d.Bench(ctx, r)
	if err != nil && measured(result) {
		result.Error, err = cmp.Or(result.Error, err.Error()), nil
	}
	return result, err
}

// interrupted reports whether work whose context has ended was cut short by that.
func interrupted(r protocol.DeviceResult) bool {
	return r.Error != "" || slices.ContainsFunc(r.Benchmarks, func(b protocol.Benchmark) bool { return b.Soak != nil && b.Soak.Stopped == bench.Interrupted })
}

// measured reports whether a result holds what another attempt would lose: a soak, or a wrong result.
func measured(r protocol.DeviceResult) bool {
	return slices.ContainsFunc(r.Benchmarks, func(b protocol.Benchmark) bool { return b.Soak != nil || b.Wrong() })
}

// runsOn reports whether a job is for one of the agent's devices.
func (a *agent) runsOn(j *job, d device.Found) bool {
	return d.Matches(j.GPUs) && (!j.isSoak() || len(j.GPUs) > 0 || d.WorthSoaking(a.devices))
}
