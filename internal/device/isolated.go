package device

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/mma"
)

// maxVectors bounds one request to a worker, so that its deadline need not grow with the batch.
const maxVectors = 1 << 17

// once makes one request of a worker of its own.
func (s spec) once(ctx context.Context, r request) (reply, error) {
	u := isolated{spec: s}
	var err error
	if u.child, err = worker.Start[request, reply](*s.driver); err != nil {
		return reply{}, err
	}
	defer u.child.Stop()
	return u.call(ctx, r)
}

// isolated is a device that is open in a worker. Cancelling a call that is under way ends the worker.
type isolated struct {
	spec  spec
	found Found
	ops   []mma.Op
	child *worker.Child[request, reply]
	// stops counts the modes of each instruction that have cost a worker.
	stops  map[string]int
	closed bool
}

// openIsolated opens a device in a worker, which lives until Close. Once ctx ends, Close waits for no driver.
func openIsolated(ctx context.Context, s spec, f Found) (*Unit, error) {
	u := &isolated{spec: s, found: f, stops: map[string]int{}}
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
	child, err := worker.Start[request, reply](*u.spec.driver)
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

// maxStops bounds the workers that the modes of one instruction may cost. Each may be a hang, or a reset of the GPU.
const maxStops = 2

// check makes sure that a kernel that stops the driver costs only its own mode. It starts another worker, and blames
// the kernel if the device's first and plainest mode works there. Otherwise the fault is the device's.
func (u *isolated) check(ctx context.Context, op mma.Op) (verdict, error) {
	if u.stops[op.Instruction] >= maxStops {
		return verdict{Fault: fmt.Sprintf("was not tried, because %d other modes of its instruction had stopped the driver. "+
			"Ask for this mode alone to try it", maxStops)}, nil
	}
	a, err := u.call(ctx, request{Operation: opCheck, Op: op})
	if err == nil || ctx.Err() != nil || errors.Is(err, ErrBusy) || u.closed || slices.Index(u.ops, op) < 1 {
		return a.Verdict, err
	}
	u.child.Stop()
	_, again := u.start(ctx)
	if again == nil {
		_, again = u.call(ctx, request{Operation: opCheck, Op: u.ops[0]})
	}
	if again != nil {
		return verdict{}, err
	}
	u.stops[op.Instruction]++
	return verdict{Fault: err.Error()}, nil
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
		a, err := u.call(ctx, request{Operation: opRun, Op: op, Batch: batch.Slice(i, min(i+maxVectors, batch.Len()))})
		if err != nil {
			return nil, err
		}
		d = append(d, a.D...)
	}
	return d, nil
}

// close releases the device and ends the worker. It does not repeat an error that an earlier call returned.
func (u *isolated) close(ctx context.Context) error {
	defer u.child.Stop()
	if u.closed = true; u.child.Gone() {
		return nil
	}
	if _, err := u.call(ctx, request{Operation: opClose}); ctx.Err() == nil {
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
	a, err := u.call(ctx, request{Operation: opLocate, Op: op, Vector: v})
	return a.D, a.Places, err
}
