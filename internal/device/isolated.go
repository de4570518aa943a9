package device

import (
	"context"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/mma"
)

// maxVectors bounds one request to a worker, so that its deadline need not grow with the batch.
const maxVectors = 1 << 17

// once makes one request of a worker of its own.
func (s spec) once(ctx context.Context, r request) (reply, error) {
	u := isolated{spec: s}
	var err error
	if u.child, err = s.startWorker(r.Found); err != nil {
		return reply{}, err
	}
	defer u.child.Stop()
	return u.call(ctx, r)
}

func (s spec) startWorker(f Found) (*worker.Child[request, reply], error) {
	driver := *s.driver
	if f.Drivers != "" && s.loader != nil {
		for _, name := range s.loader.variables {
			driver.Overrides = append(driver.Overrides, name+"="+f.Drivers)
		}
	}
	return worker.Start[request, reply](driver)
}

// isolated is a device that is open in a worker. A call that is cancelled, and does not end soon, ends the worker.
type isolated struct {
	spec  spec
	found Found
	ops   []mma.Op
	child *worker.Child[request, reply]
	// stops counts the workers that each kind of mode has cost.
	stops  map[kind]int
	closed bool
}

// openIsolated opens a device in a worker, which lives until Close. Once ctx ends, Close waits only a moment.
func openIsolated(ctx context.Context, s spec, f Found) (*Unit, error) {
	u := &isolated{spec: s, found: f, stops: map[kind]int{}}
	a, err := u.start(ctx)
	if err != nil {
		return nil, err
	}
	u.ops = a.Ops
	unit := &Unit{Unit: u, Close: func() error { return u.close(ctx) }, Skipped: a.Skipped, Notes: a.Notes, check: u.check}
	if a.Locates {
		unit.Unit = locating{u}
	}
	return unit, nil
}

func (u *isolated) start(ctx context.Context) (reply, error) {
	child, err := u.spec.startWorker(u.found)
	if err != nil {
		return reply{}, err
	}
	u.child = child
	a, err := u.call(ctx, request{Operation: opOpen, Found: u.found})
	if err != nil {
		child.Stop()
	}
	return a, err
}

func (u *isolated) call(ctx context.Context, r request) (reply, error) {
	r.Spec = u.spec.prefix + ":" + u.spec.value
	a, err := u.child.Call(ctx, r)
	if err == nil && a.Failure != nil {
		err = a.Failure
	}
	return a, err
}

func (u *isolated) Modes() []mma.Mode { return mma.PlainModes(u.ops) }
func (u *isolated) Ops() []mma.Op     { return slices.Clone(u.ops) }

func (u *isolated) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return u.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

func (u *isolated) RunOp(ctx context.Context, op mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	if err := batch.Check(op); err != nil {
		return nil, err
	}
	d := make([]uint64, 0, batch.Len())
	for i := 0; i < batch.Len(); i += maxVectors {
		a, err := u.launch(ctx, request{Operation: opRun, Op: op, Batch: batch.Slice(i, min(i+maxVectors, batch.Len()))})
		if err != nil {
			return nil, err
		}
		d = append(d, a.D...)
	}
	return d, nil
}

func (u *isolated) Time(ctx context.Context, op mma.Op, load mma.Load) (mma.Timing, error) {
	if err := load.Check(op); err != nil {
		return mma.Timing{}, err
	}
	a, err := u.launch(ctx, request{Operation: opTime, Op: op, Load: load})
	return a.Timing, err
}

func (u *isolated) Read(ctx context.Context) (mma.Reading, error) {
	a, err := u.call(ctx, request{Operation: opRead})
	return a.Reading, err
}

// close releases the device and ends the worker. It does not repeat an error that an earlier call returned.
func (u *isolated) close(ctx context.Context) error {
	defer u.child.Stop()
	if u.closed = true; u.child.Gone() {
		return nil
	}
	closing := ctx
	if ctx.Err() != nil { // the driver still gets a moment to let go in good order
		var cancel context.CancelFunc
		closing, cancel = context.WithTimeout(context.WithoutCancel(ctx), 100*time.Millisecond)
		defer cancel()
	}
	if _, err := u.call(closing, request{Operation: opClose}); ctx.Err() == nil {
		return err
	}
	return nil
}

// locating is an isolated device that can tell its processors apart.
type locating struct{ *isolated }

func (u locating) Locate(ctx context.Context, mode mma.Mode, v mma.Vector) ([]uint64, []string, error) {
	return u.LocateOp(ctx, mma.Op{Mode: mode}, mma.ScaledVector{Vector: v})
}

func (u locating) LocateOp(ctx context.Context, op mma.Op, v mma.ScaledVector) ([]uint64, []string, error) {
	a, err := u.launch(ctx, request{Operation: opLocate, Op: op, Vector: v})
	return a.D, a.Places, err
}
