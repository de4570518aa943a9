package device

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// ErrNoMode matches the error for a filter that selects none of a device's modes.
var ErrNoMode = errors.New("no such mode")

// Unit is an open device. Hand its Unit field to the probes: that is an [mma.OpUnit], and also an [mma.Locator] if the
// device is one. [mma.Time] and [mma.Read] work on it if they work on the device.
type Unit struct {
	mma.Unit
	Close func() error
	// Skipped lists the modes that tcprobe knows of but this device does not offer.
	Skipped []Skipped
	// Notes says of a mode that its instruction is lowered, or uses no matrix unit. [Unit.Check] may add to it.
	Notes map[mma.Op]string
	// Models holds the twin of each mode, if the device is made of twins.
	Models map[mma.Op]twin.Model
	// Caveats holds the warning that must go with each of those that was not verified on all vectors.
	Caveats map[mma.Op]string

	gpu        *twin.GPU // what Unit runs, if it is a simulation
	card       string    // see [Card]
	concurrent bool      // modes can run side by side, and there is no check
	check      func(context.Context, mma.Op) (verdict, error)
}

// Skipped is a mode that is not run.
type Skipped struct {
	mma.Op
	Reason string
	Failed bool   // it should have worked, but did not load or failed its self-check
	Log    string // of the driver's compiler
}

func (s Skipped) record() protocol.Skipped {
	return protocol.Skipped{Mode: s.Mode, Reason: s.Reason, Failed: s.Failed, Log: s.Log, Variant: s.Variant}
}

// verdict is what the check of one mode found on a device that is still sound.
type verdict struct {
	Fault, Log string // why the mode must not be used, and what the driver's compiler wrote
	Note       string // for [Unit.Notes]
}

func nothingToClose() error { return nil }

// Ops lists all that the device can compute.
func (u *Unit) Ops() []mma.Op { return mma.Ops(u.Unit) }

// Instructions is what a filter chooses among.
func (u *Unit) Instructions() twin.Instructions { return twin.Instructions{Ops: u.Ops(), Card: u.card} }

// Check makes a mode ready, which on a GPU includes its self-check. It returns a Skipped if that mode is unusable
// but the device is still sound.
func (u *Unit) Check(ctx context.Context, op mma.Op) (*Skipped, error) {
	if u.check == nil {
		return nil, nil
	}
	v, err := u.check(ctx, op)
	if v.Note != "" {
		if u.Notes == nil {
			u.Notes = map[mma.Op]string{}
		}
		u.Notes[op] = v.Note
	}
	if err != nil || v.Fault == "" {
		return nil, err
	}
	return &Skipped{op, v.Fault, true, v.Log}, nil
}

// Select is [twin.Instructions.Select] with an error that also says why the device does not offer a mode.
// A simulation that takes any formats gains those of the filter.
func (u *Unit) Select(filter mma.OpFilter) ([]mma.Op, error) {
	if u.gpu != nil {
		*u.gpu = u.gpu.With(filter)
		u.Models = ofTwins(*u.gpu).Models
	}
	ops, err := u.Instructions().Select(filter)
	if err == nil {
		return ops, nil
	}
	var reasons []string
	for _, s := range u.skipped(filter) {
		if reason := s.Instruction + " " + s.Reason; !slices.Contains(reasons, reason) {
			reasons = append(reasons, reason)
		}
	}
	if reasons != nil {
		err = fmt.Errorf("%w\nNot offered on this device:\n  %s", err, strings.Join(reasons, "\n  "))
	}
	return nil, marked{err, ErrNoMode}
}

// Pick is [twin.Instructions.Pick] with the error of [Unit.Select].
func (u *Unit) Pick(filter mma.OpFilter) (mma.Op, error) {
	if _, err := u.Select(filter); err != nil {
		return mma.Op{}, err
	}
	return u.Instructions().Pick(filter)
}

func (u *Unit) skipped(filter mma.OpFilter) []Skipped {
	choices := u.Instructions()
	return slices.DeleteFunc(slices.Clone(u.Skipped), func(s Skipped) bool { return !choices.Matches(filter, s.Op) })
}

// marked is an error that keeps its own text and also matches a sentinel.
type marked struct {
	error
	sentinel error
}

func (m marked) Unwrap() []error { return []error{m.error, m.sentinel} }

// guard turns a unit's panics into errors, on whichever goroutine the probes call it.
func guard(unit mma.Unit) mma.Unit {
	if locator, ok := unit.(mma.Locator); ok {
		return guardedLocator{guarded{unit}, locator}
	}
	return guarded{unit}
}

type guarded struct{ mma.Unit }

func (g guarded) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) (d []uint64, err error) {
	defer catch(&err)
	return g.Unit.Run(ctx, mode, batch)
}

func (g guarded) Ops() []mma.Op { return mma.Ops(g.Unit) }

func (g guarded) RunOp(ctx context.Context, op mma.Op, batch mma.ScaledBatch) (d []uint64, err error) {
	defer catch(&err)
	return mma.Run(ctx, g.Unit, op, batch)
}

func (g guarded) Time(ctx context.Context, op mma.Op, load mma.Load) (t mma.Timing, err error) {
	defer catch(&err)
	return mma.Time(ctx, g.Unit, op, load)
}

func (g guarded) Read(ctx context.Context) (r mma.Reading, err error) {
	defer catch(&err)
	return mma.Read(ctx, g.Unit)
}

type guardedLocator struct {
	guarded
	locator mma.Locator
}

func (g guardedLocator) Locate(ctx context.Context, mode mma.Mode, v mma.Vector) (d []uint64, places []string, err error) {
	defer catch(&err)
	return g.locator.Locate(ctx, mode, v)
}

func (g guardedLocator) LocateOp(ctx context.Context, op mma.Op, v mma.ScaledVector) (d []uint64, places []string, err error) {
	defer catch(&err)
	return mma.Locate(ctx, g.Unit, op, v)
}

// catch, when deferred, stores a panic in err.
func catch(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("tcprobe met a fault of its own (%v): please report it, with the output of \"tcprobe doctor\"", p)
	}
}
