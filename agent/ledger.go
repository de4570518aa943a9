package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/protocol"
)

// ledger is what the agent remembers besides its jobs and results. Losing it costs only repeated work.
type ledger struct {
	// Ended holds the expiry of each job that must not run again, until that has passed.
	Ended map[string]int64     `json:"ended"`
	Jobs  map[string]*progress `json:"jobs"`
	// Probed describes each device as it was when the agent last chose to probe it.
	Probed  map[string]string `json:"probed"`
	Retries map[string]retry  `json:"retries,omitempty"`
	// Time is the last time that the controller signed, and Offset is its clock less this machine's, in seconds.
	Time   int64 `json:"time"`
	Offset int64 `json:"offset"`

	unsaved bool
}

// progress is how far a job has come.
type progress struct {
	Devices []string       `json:"devices"` // fixed when the job starts
	Missing string         `json:"missing,omitempty"`
	Signed  []string       `json:"signed,omitempty"`  // devices for which the controller has signed
	Strikes map[string]int `json:"strikes,omitempty"` // failures, by device
}

// now is the agent's best guess at the controller's time. Setting the clock back cannot revive an expired job.
func (l *ledger) now() int64 { return max(l.Time, clock.Now().Unix()+l.Offset) }

func (a *agent) saveLedger() {
	maps.DeleteFunc(a.ledger.Ended, func(_ string, expires int64) bool { return expires <= a.ledger.Time })
	a.ledger.unsaved = !a.stored(save(a.path(ledgerFile), a.ledger))
}

func (a *agent) setClock(controller int64) {
	offset := controller - clock.Now().Unix()
	moved := max(offset-a.ledger.Offset, a.ledger.Offset-offset) > 60
	if a.ledger.Time, a.ledger.Offset = controller, offset; moved {
		a.Log.Warn("this machine's clock and the controller's differ; jobs expire by the controller's", "seconds", -offset)
		a.saveLedger()
	}
}

// retrySaving writes what a full disk refused, and ends the fault once all of it is there.
func (a *agent) retrySaving() {
	if a.diskFault == "" {
		return
	}
	if a.saveLedger(); a.timetable.unsaved {
		a.saveTerms()
	}
	for _, p := range slices.Concat(a.outbox, a.kept) {
		if p.unsaved != nil {
			a.saveParcel(p, p.unsaved)
		}
	}
	if !a.ledger.unsaved && !a.timetable.unsaved && !slices.ContainsFunc(slices.Concat(a.outbox, a.kept), func(p *parcel) bool { return p.unsaved != nil }) &&
		time.Since(a.declined) > 2*time.Minute {
		a.resolved(a.diskFault)
		a.diskFault = ""
	}
}

// restore reads the state that an earlier run left.
func (a *agent) restore() error {
	_, _ = list(a.State) // for its tidying
	_ = load(a.path(statusFile), &a.status)
	// A fault that lasts is met again.
	a.status.Refused, a.status.LastError, a.status.LastErrorTime = false, "", time.Time{}
	if err := a.read(a.path(ledgerFile), &a.ledger, nil); errors.Is(err, errNewer) {
		return err
	} else if err != nil || a.ledger.Ended == nil || a.ledger.Jobs == nil || a.ledger.Probed == nil {
		a.ledger = ledger{Ended: map[string]int64{}, Jobs: map[string]*progress{}, Probed: map[string]string{}}
	}
	paths, err := list(a.path(jobsDir))
	a.stored(err)
	for _, path := range paths {
		j := &job{}
		err := a.read(path, j, func() error { return j.Validate() })
		switch _, ended := a.ledger.Ended[j.ID]; {
		case errors.Is(err, errNewer):
			return err
		case err != nil: // the controller offers it again
		case ended || path != a.jobPath(j.ID):
			_ = os.Remove(path)
		default:
			a.jobs = append(a.jobs, j)
		}
	}
	slices.SortStableFunc(a.jobs, func(x, y *job) int { return cmp.Compare(x.Created, y.Created) })
	maps.DeleteFunc(a.ledger.Jobs, func(id string, p *progress) bool { return p == nil || a.job(id) == nil })
	if err := a.restoreOutbox(); err != nil {
		return err
	}
	_, _ = list(a.path(soaksDir)) // for its tidying
	a.releaseSoaks()
	for _, j := range slices.Clone(a.jobs) {
		a.endIfSigned(j)
	}
	return a.restoreTerms()
}

// read loads and checks a record, and sets a damaged one aside.
func (a *agent) read(path string, v any, check func() error) error {
	err := load(path, v)
	if err == nil && check != nil {
		if err = check(); err != nil {
			err = fmt.Errorf("cannot use %s: %w", path, err)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errNewer) {
		a.damaged(path, err)
	}
	return err
}

// job is a job that the agent holds.
type job struct {
	protocol.Job
	Trigger protocol.Trigger `json:"trigger,omitempty"`

	failure  string    // why it cannot run
	underWay bool      // this life of the agent has begun it, and has not had to wait since
	taken    time.Time // when this life of the agent accepted it from the controller
}

func (a *agent) jobPath(id string) string { return a.path(jobsDir, id+".json") }

func (a *agent) job(id string) *job {
	if i := slices.IndexFunc(a.jobs, func(j *job) bool { return j.ID == id }); i >= 0 {
		return a.jobs[i]
	}
	return nil
}

// accept takes a job from the controller, unless it is a repeat or has expired.
func (a *agent) accept(command protocol.Job) {
	switch _, ended := a.ledger.Ended[command.ID]; {
	case a.job(command.ID) != nil:
	case ended:
		a.Log.Debug("ignored a job that has ended", "job", command.ID)
	case a.ledger.now() >= command.Expires:
		a.warn("refused a job that has expired", "job", command.ID)
	case a.hold(&job{Job: command, taken: time.Now()}):
		a.Log.Info("accepted a job", "job", command.ID)
	}
}

// hold keeps a job if there is room, and only once it is on the disk.
func (a *agent) hold(j *job) bool {
	// Vectors stay in memory, so only a few large jobs are taken at a time.
	size := 0
	for _, held := range a.jobs {
		if held.Vectors != nil {
			size += 2 * len(held.Vectors.A)
		}
	}
	if len(a.jobs) >= protocol.MaxJobs || j.Vectors != nil && size > 2*protocol.MaxVectorBytes {
		return false
	}
	if !a.stored(save(a.jobPath(j.ID), j)) {
		a.declined = time.Now()
		return false
	}
	a.jobs, a.declined = append(a.jobs, j), time.Time{}
	return true
}

// end lets a job go. Its results stay in the outbox.
func (a *agent) end(j *job) {
	if a.working != nil && a.working.job == j {
		a.working.cancel()
	}
	a.jobs = slices.DeleteFunc(a.jobs, func(held *job) bool { return held == j })
	delete(a.ledger.Jobs, j.ID)
	if j.Trigger == "" {
		a.ledger.Ended[j.ID] = j.Expires
	}
	a.saveLedger()
	if _ = os.Remove(a.jobPath(j.ID)); j.isSoak() {
		a.releaseSoaks()
	}
}

// endIfSigned ends a job once the controller has signed for each of its devices, and reports whether it did.
func (a *agent) endIfSigned(j *job) bool {
	p := a.ledger.Jobs[j.ID]
	if p == nil || slices.ContainsFunc(p.Devices, func(d string) bool { return !slices.Contains(p.Signed, d) }) {
		return false
	}
	if a.end(j); a.lastDamage != "" && j.taken.After(a.damagedAt) {
		a.forgetDamage()
	}
	return true
}
