package agent

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/device/bench"
	"github.com/tcprobe/tcprobe/protocol"
)

// soak is a soak of one device, which runs in as many stretches as hours and restarts make of it. What it has seen lies
// on the disk as an entry for the outbox, so that it is delivered however the job ends.
type soak struct {
	path    string
	entry   entry
	askedMs int64
	earlier protocol.DeviceResult // the stretches before this one
}

func (j *job) isSoak() bool { return j.Bench != nil && j.Bench.SoakMs > 0 }

// tooLate reports whether a job is a soak that has expired before it could start, or start again.
func (a *agent) tooLate(j *job) bool { return j.isSoak() && !j.underWay && a.ledger.now() >= j.Expires }

// resumeSoak returns the soak that will give a result, with what it has seen so far.
func (a *agent) resumeSoak(j *job, d device.Found, r protocol.Result) *soak {
	s := &soak{path: a.path(soaksDir, a.resultName(r)), entry: entry{a.id, r}, askedMs: j.Bench.SoakMs}
	var saved entry
	_ = a.read(s.path, &saved, func() (err error) { // without it, the soak starts from zero
		s.earlier, err = protocol.DecodeResult(saved.Result.Data)
		return err
	})
	if s.earlier.Benchmarks == nil {
		s.earlier = protocol.DeviceResult{Device: d.Device, Version: version.String(), Time: thisSecond()}
	}
	return s
}

// leftMs is how long the soak has yet to last.
func (s *soak) leftMs() int64 {
	left := s.askedMs
	for _, b := range s.earlier.Benchmarks {
		if b.Soak != nil {
			left -= b.Soak.LastedMs
		}
	}
	return max(left, protocol.MinSoak.Milliseconds())
}

// isOf reports whether the earlier stretches were of this very card, under this driver.
func (s *soak) isOf(d device.Found) bool {
	return s.earlier.Name == d.Name && s.earlier.UUID == d.UUID && s.earlier.Driver == d.Driver
}

// with returns the whole soak, given its latest stretch.
func (s *soak) with(latest protocol.DeviceResult) protocol.DeviceResult {
	if s.earlier.Benchmarks == nil {
		latest.Time = s.earlier.Time
		if latest.ID == "" {
			latest.Device, latest.Version = s.earlier.Device, s.earlier.Version
		}
		return latest
	}
	whole := s.earlier
	whole.Benchmarks, whole.Error = slices.Clone(whole.Benchmarks), cmp.Or(latest.Error, latest.Unmatched)
	for _, b := range latest.Benchmarks {
		switch i := slices.IndexFunc(whole.Benchmarks, func(e protocol.Benchmark) bool { return e.Op() == b.Op() }); {
		case i < 0:
			whole.Benchmarks = append(whole.Benchmarks, b)
		case whole.Benchmarks[i].Soak == nil:
			whole.Benchmarks[i] = b
		default:
			whole.Benchmarks[i] = bench.Join(whole.Benchmarks[i], b)
		}
	}
	return whole
}

// keep saves the whole soak as it stands after an interrupted stretch.
func (s *soak) keep(latest protocol.DeviceResult) (err error) {
	latest.Error = ""
	whole := s.with(latest)
	if !slices.ContainsFunc(whole.Benchmarks, func(b protocol.Benchmark) bool { return b.Soak != nil }) {
		return errors.New("the load has not begun")
	}
	e := s.entry
	if e.Result.Data, err = protocol.EncodeResult(whole); err != nil {
		return err
	}
	return save(s.path, e)
}

// releaseSoaks delivers what was seen by each soak whose job has gone, and deletes what a result has replaced.
func (a *agent) releaseSoaks() {
	files, _ := os.ReadDir(a.path(soaksDir))
	for _, file := range files {
		var e entry
		path := a.path(soaksDir, file.Name())
		if strings.HasPrefix(file.Name(), atomicfile.TempPrefix) || a.working != nil && a.working.soak != nil && a.working.soak.path == path ||
			a.read(path, &e, nil) != nil {
			continue
		}
		r := e.Result
		switch j := a.job(r.Job); {
		case e.Agent != a.id: // the job was for another key
		case j != nil && (a.ledger.Jobs[j.ID] == nil || slices.Contains(a.remaining(j), r.Device)):
			continue
		case j == nil && !a.inOutbox(r.Job, r.Device):
			a.deposit(r)
		}
		_ = os.Remove(path)
	}
}
