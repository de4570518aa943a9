package device

import (
	"context"
	"errors"
	"slices"

	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/mma"
)

// A worker is the running program again. It is caught here, before main, so that this works in any program that
// embeds the agent, and in test binaries.
func init() { worker.Serve(new(session).answer) }

type operation int

const (
	opFind operation = iota
	opBusy
	opOpen
	opCheck
	opRun
	opLocate
	opTime
	opRead
	opClose
)

// request and reply carry the calls of any back end to a worker and back.
type request struct {
	Operation operation
	Spec      string
	Found     Found
	Op        mma.Op
	Batch     mma.ScaledBatch
	Vector    mma.ScaledVector
	Load      mma.Load
}

type reply struct {
	Found   []Found
	Busy    string
	Ops     []mma.Op
	Skipped []Skipped
	Notes   map[mma.Op]string
	Locates bool
	Verdict verdict
	D       []uint64
	Places  []string
	Timing  mma.Timing
	Reading mma.Reading
	Failure *failure
}

// sentinels are the kinds of error that survive the pipe.
var sentinels = []error{ErrNoGPU, ErrBusy, errors.ErrUnsupported}

// failure is an error that has crossed the pipe.
type failure struct {
	Text  string
	Kinds []int // of the sentinels that it matches
}

func newFailure(err error) *failure {
	f := &failure{Text: err.Error()}
	for i, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			f.Kinds = append(f.Kinds, i)
		}
	}
	return f
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Is(target error) bool {
	return slices.Contains(f.Kinds, slices.Index(sentinels, target))
}

// session is the state of a worker.
type session struct{ unit *Unit }

func (s *session) answer(r request) (a reply) {
	ctx := context.Background()
	row, _ := split(r.Spec)
	var err error
	switch r.Operation {
	case opFind:
		a.Found, err = row.find(ctx, row.value)
	case opBusy:
		a.Busy, err = row.busy(ctx, r.Found)
	case opOpen:
		if s.unit, err = row.open(ctx, r.Found, row.value); err == nil {
			a.Ops, a.Skipped, a.Notes = s.unit.Ops(), s.unit.Skipped, s.unit.Notes
			_, a.Locates = s.unit.Unit.(mma.Locator)
		}
	case opCheck:
		if s.unit.check != nil {
			a.Verdict, err = s.unit.check(ctx, r.Op)
		}
	case opRun:
		a.D, err = mma.Run(ctx, s.unit.Unit, r.Op, r.Batch)
	case opLocate:
		a.D, a.Places, err = mma.Locate(ctx, s.unit.Unit, r.Op, r.Vector)
	case opTime:
		a.Timing, err = mma.Time(ctx, s.unit.Unit, r.Op, r.Load)
	case opRead:
		a.Reading, err = mma.Read(ctx, s.unit.Unit)
	case opClose:
		err = s.unit.Close()
	}
	if err != nil {
		a.Failure = newFailure(err)
	}
	return a
}
