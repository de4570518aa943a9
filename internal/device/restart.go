package device

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// ErrModeOnly matches the error of a mode that stopped the driver on a device that has since been seen to work.
// The unit can go on with its other modes.
var ErrModeOnly = errors.New("only this mode failed")

// maxStops bounds the workers that one kind of mode may cost. Each may be a hang, or a reset of the GPU.
const maxStops = 2

// kind is what modes share whose kernels differ only in their formats.
type kind struct {
	instruction string
	mixed       bool
}

func kindOf(op mma.Op) kind { return kind{op.Instruction, op.InB != 0} }

// launch makes a request that runs a kernel. If that fails it starts another worker, and blames the kernel if the
// device's first and plainest mode works there. Otherwise the fault is the device's.
func (u *isolated) launch(ctx context.Context, r request) (reply, error) {
	a, err := u.call(ctx, r)
	harmless := err == nil || ctx.Err() != nil || errors.Is(err, ErrBusy) || errors.Is(err, errors.ErrUnsupported)
	if harmless || u.closed || slices.Index(u.ops, r.Op) < 1 {
		return a, err
	}
	u.child.Stop()
	_, again := u.start(ctx)
	if again == nil {
		_, again = u.call(ctx, request{Operation: opCheck, Op: u.ops[0]})
	}
	if again != nil {
		return a, err
	}
	u.stops[kindOf(r.Op)]++
	return a, marked{err, ErrModeOnly}
}

func (u *isolated) check(ctx context.Context, op mma.Op) (verdict, error) {
	if u.stops[kindOf(op)] >= maxStops {
		return verdict{Fault: fmt.Sprintf("was not tried, because %d other modes of its instruction had stopped the driver. "+
			"Ask for this mode alone to try it", maxStops)}, nil
	}
	a, err := u.launch(ctx, request{Operation: opCheck, Op: op})
	if errors.Is(err, ErrModeOnly) {
		return verdict{Fault: err.Error()}, nil
	}
	return a.Verdict, err
}
