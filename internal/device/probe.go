package device

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Request says what to probe.
type Request struct {
	Filter   mma.OpFilter
	AllModes bool   // run every mode that the filter selects, and not only the telling ones
	Verify   int    // fresh vectors for each mode
	Seed     uint64 // zero draws a new one
	// Vectors, if there are any, are run in place of the suite, and fill the result's Dots. The filter must name
	// both of their formats.
	Vectors []mma.ScaledVector
	// Progress, if set, is called as each mode ends, by one goroutine at a time.
	Progress func(done, total int)
}

// check keeps a mistake in the request from being blamed on the device.
func (r Request) check() error {
	switch {
	case r.Verify < 0 || r.Verify > probes.MaxVerify:
		return fmt.Errorf("cannot verify with %d vectors: give 0 to %d", r.Verify, probes.MaxVerify)
	case len(r.Vectors) > 0 && (r.Filter.In == 0 || r.Filter.Out == 0):
		return errors.New("vectors are bit patterns, so name their formats with --in and --out")
	}
	return nil
}

// Probe runs the suite on each mode that the request selects. A failure of the device is part of the result, which
// keeps the modes that had ended. The error is the context's, or says what is wrong with the request; it matches
// [ErrNoMode] if the filter selects no mode. It matches [ErrBusy], beside such a failure, if a later try may work.
func (f Found) Probe(ctx context.Context, req Request) (protocol.DeviceResult, error) {
	result := protocol.DeviceResult{
		Device: f.Device, Version: version.String(), Time: time.Now().UTC().Truncate(time.Second), Modes: []probes.Result{},
	}
	if err := req.check(); err != nil {
		return result, err
	}
	unit, err := f.Open(ctx)
	if err != nil {
		result.Error = err.Error()
		return result, passing(ctx, err)
	}
	err = unit.fill(ctx, req, &result)
	if closing := unit.Close(); closing != nil && result.Error == "" {
		result.Error = closing.Error()
	}
	return result, err
}

// passing returns the error that says nothing against a device: that of the context, or one that matches [ErrBusy].
func passing(ctx context.Context, err error) error {
	if ctx.Err() == nil && errors.Is(err, ErrBusy) {
		return err
	}
	return ctx.Err()
}

// outcome is what became of one mode. Nothing is set if the mode was never started.
type outcome struct {
	result  *probes.Result
	dots    *protocol.Dots
	skipped *Skipped
	err     error
}

func (u *Unit) fill(ctx context.Context, req Request, result *protocol.DeviceResult) error {
	skip := func(s Skipped) {
		s.K = min(s.K, mma.MaxK) // a record has no room for the k of a long row
		result.Skipped = append(result.Skipped, s.record())
	}
	for _, s := range u.skipped(req.Filter) {
		skip(s)
	}
	ops, err := u.Select(req.Filter)
	// A device with no modes at all, such as a GPU older than Volta, is no fault of a request for everything.
	if err != nil && req.Filter != (mma.OpFilter{}) {
		return fmt.Errorf("%s: %w", result.ID, err)
	}
	if !req.AllModes && req.Filter.InB == 0 {
		var rest []mma.Op
		ops, rest = telling(ops)
		for _, op := range rest {
			skip(Skipped{Op: op, Reason: leftOut})
		}
	}
	if len(req.Vectors) > 0 && req.Filter.Instruction == "" {
		ops = dense(ops)
	}
	var first error
	for i, o := range u.runAll(ctx, ops, req) {
		switch {
		case o.result != nil:
			result.Modes = append(result.Modes, *o.result)
		case o.dots != nil:
			result.Dots = append(result.Dots, *o.dots)
		case o.skipped != nil:
			skip(*o.skipped)
		default:
			// A mode that had passed its self-check also fails the run, so that an agent tries again.
			if errors.Is(o.err, ErrModeOnly) {
				skip(Skipped{Op: ops[i], Reason: o.err.Error(), Failed: true})
			} else {
				skip(Skipped{Op: ops[i], Reason: "the run stopped early"})
			}
			if o.err != nil && first == nil {
				first, result.Error = o.err, during(ops[i], o.err)
			}
		}
	}
	return passing(ctx, first)
}

// dense leaves out the sparse ops, which few vectors suit, unless there are no others.
func dense(ops []mma.Op) []mma.Op {
	if rest := slices.DeleteFunc(slices.Clone(ops), func(op mma.Op) bool { return op.Sparse != 0 }); len(rest) > 0 {
		return rest
	}
	return ops
}

// during names the mode in an error, unless the probes already have.
func during(op mma.Op, err error) string {
	if strings.Contains(err.Error(), op.String()) {
		return err.Error()
	}
	return fmt.Sprintf("running %v: %v", op, err)
}

// runAll starts the modes in their order, and starts no more once the device has failed.
func (u *Unit) runAll(ctx context.Context, ops []mma.Op, req Request) []outcome {
	runners := 1
	if u.concurrent {
		runners = runtime.GOMAXPROCS(0)
	}
	var (
		outcomes = make([]outcome, len(ops))
		next     atomic.Int64
		failed   atomic.Bool
		progress sync.Mutex
		done     int
		all      sync.WaitGroup
	)
	for range runners {
		all.Go(func() {
			for ctx.Err() == nil && !failed.Load() {
				i := int(next.Add(1)) - 1
				if i >= len(ops) {
					return
				}
				outcomes[i] = u.runOne(ctx, ops[i], req)
				if err := outcomes[i].err; err != nil && !errors.Is(err, ErrModeOnly) {
					failed.Store(true)
				} else if req.Progress != nil {
					progress.Lock()
					done++
					req.Progress(done, len(ops))
					progress.Unlock()
				}
			}
		})
	}
	all.Wait()
	return outcomes
}

func (u *Unit) runOne(ctx context.Context, op mma.Op, req Request) (o outcome) {
	defer catch(&o.err)
	if err := checkVectors(op, req.Vectors); err != nil {
		return outcome{skipped: &Skipped{Op: op, Reason: err.Error()}}
	}
	if skipped, err := u.Check(ctx, op); skipped != nil || err != nil {
		return outcome{skipped: skipped, err: err}
	}
	if len(req.Vectors) > 0 {
		d, err := Chain(ctx, u.Unit, op, req.Vectors)
		if err != nil {
			return outcome{err: err}
		}
		dots := protocol.Dots{Mode: op.Mode, Variant: op.Variant, D: make([]probes.Bits, len(d))}
		dots.K = min(dots.K, mma.MaxK)
		for i, bits := range d {
			dots.D[i] = probes.Bits(bits)
		}
		return outcome{dots: &dots}
	}
	probe := probes.ProbeOp
	if op.K > mma.MaxK {
		probe = probeLongRows
	}
	result, err := probe(ctx, u.Unit, op, probes.Options{Verify: req.Verify, Seed: req.Seed})
	if err != nil {
		return outcome{err: err}
	}
	for _, note := range []string{u.Notes[op], u.Caveats[op]} {
		if note != "" {
			result.Notes = append([]string{note}, result.Notes...)
		}
	}
	return outcome{result: &result}
}
