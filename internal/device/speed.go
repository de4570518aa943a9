package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/device/bench"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// BenchRequest says what to time. Its vectors are not used.
type BenchRequest struct {
	Request
	protocol.Bench
	// Soaking, if set, is called after each launch of a soak.
	Soaking func(bench.Progress)
	// Earlier holds what a soak of each mode had seen before it was interrupted. SoakMs is then the time that is left.
	Earlier []protocol.Benchmark
}

// CheckTimed refuses a spec, or a device's ID, that has no speed of its own. The error matches [ErrNoMode].
func CheckTimed(text string) error {
	switch s, _ := split(text); {
	case IsModel(text):
		return marked{fmt.Errorf("%.80s is a model, and a model has no speed: name hardware, such as cuda:0, vulkan:0 or cpu", text), ErrNoMode}
	case s.backend == &execBackend:
		return marked{fmt.Errorf("%.80s is a program, and like a model it has no speed that tcprobe could measure: "+
			"name hardware, such as cuda:0, vulkan:0 or cpu", text), ErrNoMode}
	}
	return nil
}

// WorthSoaking reports whether a soak that names no device takes this one. It spares the CPU of a machine with a GPU.
func (f Found) WorthSoaking(all []Found) bool {
	return IsGPU(f.ID) || !slices.ContainsFunc(all, func(g Found) bool { return IsGPU(g.ID) })
}

// Bench measures each mode that the request selects, or soaks one or each of them. Its errors are those of [Found.Probe], but
// a soak whose context ends under load is a result.
func (f Found) Bench(ctx context.Context, req BenchRequest) (protocol.DeviceResult, error) {
	result := protocol.DeviceResult{Device: f.Device, Version: version.String(), Time: time.Now().UTC().Truncate(time.Second)}
	if err := cmp.Or(CheckTimed(f.ID), req.check(), req.Validate()); err != nil {
		return result, err
	}
	b := bencher{BenchRequest: req, found: f}
	if s, _ := split(f.Spec); s.backend != nil && s.busy != nil {
		var blind error
		b.busy, blind = f.Load(ctx)
		b.watched = b.busy == "" && blind == nil
	}
	var err error
	if b.unit, err = f.Open(ctx); err != nil {
		result.Error = err.Error()
		return result, passing(ctx, err)
	}
	err = b.fill(ctx, &result)
	if closing := b.unit.Close(); closing != nil && result.Error == "" {
		result.Error = closing.Error()
	}
	return result, err
}

type bencher struct {
	BenchRequest
	found   Found
	unit    *Unit
	busy    string // why the device was not free at the start
	watched bool   // it was free, and can tell when it no longer is
}

func (b bencher) fill(ctx context.Context, result *protocol.DeviceResult) error {
	ops, err := b.unit.Select(b.Filter)
	if err != nil {
		return fmt.Errorf("%s: %w", result.ID, err)
	}
	if !b.AllModes && b.Filter.InB == 0 {
		ops, _ = telling(ops)
	}
	if b.SoakMs > 0 {
		slices.SortStableFunc(ops, hardestFirst)
	}
	turns := b.turnsOf(ops)
	for i, op := range ops {
		turn, due := turns.next(op, result.Benchmarks)
		if !due {
			continue
		}
		m, err := b.one(ctx, op, turn)
		alone := errors.Is(err, errors.ErrUnsupported) || errors.Is(err, ErrModeOnly) || err != nil && !IsGPU(result.ID)
		if err != nil && m.Flops == 0 {
			m.Reason, m.Failed = text.Clip(strings.TrimSuffix(err.Error(), ": "+errors.ErrUnsupported.Error()), protocol.MaxReason), !errors.Is(err, errors.ErrUnsupported)
		}
		if err != nil && alone && m.Flops > 0 && m.Soak == nil && ctx.Err() == nil {
			m.Notes, err = append(m.Notes, text.Clip("its latency could not be measured: "+err.Error(), protocol.MaxReason)), nil
		}
		if passing(ctx, err) == nil || m.Flops > 0 || m.Wrong() {
			result.Benchmarks = append(result.Benchmarks, m)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return ctx.Err()
		case err != nil && (!alone || m.Flops > 0):
			result.Error = during(op, err)
			return passing(ctx, err)
		case m.Soak != nil && (!b.EachMode || m.Soak.Stopped != ""):
			turns.noteMissed(&result.Benchmarks[len(result.Benchmarks)-1])
			return nil
		case b.Progress != nil && b.SoakMs == 0:
			b.Progress(i+1, len(ops))
		}
	}
	if !slices.ContainsFunc(slices.Concat(b.Earlier, result.Benchmarks), func(m protocol.Benchmark) bool { return m.Flops > 0 || m.Failed || m.Wrong() }) {
		return marked{fmt.Errorf("%s: no such mode can be timed: %s", result.ID, slices.Concat(result.Benchmarks, b.Earlier)[0].Reason), ErrNoMode}
	}
	return nil
}

// hardestFirst puts first the mode that keeps the most of a unit at work, and that most programs use: a plain one of
// the newest family, from 16 bits to fp32, with the longest dot product.
func hardestFirst(x, y mma.Op) int {
	rank := func(op mma.Op) []int {
		lacks := func(good bool) int { return slices.Index([]bool{true, false}, good) }
		return []int{lacks(op.Plain()), -slices.Index([]string{"mma", "wgmma", "tcgen05"}, op.Family()),
			lacks(op.Out == mma.FP32), lacks(op.In.Bits() == 16), -op.K}
	}
	return slices.Compare(rank(x), rank(y))
}

// one finds and verifies a mode's twin, and then times the mode.
func (b bencher) one(ctx context.Context, op mma.Op, turn turn) (m protocol.Benchmark, err error) {
	defer catch(&err)
	m.Mode, m.Variant = op.Mode, op.Variant
	if skipped, err := b.unit.Check(ctx, op); err != nil {
		return m, err
	} else if skipped != nil {
		return m, marked{errors.New(skipped.Reason), ErrModeOnly}
	}
	probed, err := probes.ProbeOp(ctx, b.unit.Unit, op, probes.Options{Verify: b.Verify, Seed: b.Seed})
	if err != nil {
		return m, err
	}
	subject := bench.Subject{Unit: b.unit.Unit, Op: op}
	if probed.Verification.Status == probes.Verified {
		subject.Twin = probed.Twin
	}
	if !IsGPU(b.found.ID) {
		subject.ProcessTime = bench.ProcessTime
	}
	complete := func(m protocol.Benchmark) protocol.Benchmark {
		m.Verification, m.Shared = probed.Verification.Status, text.Clip(cmp.Or(b.busy, m.Shared), protocol.MaxReason)
		if note := b.unit.Notes[op]; note != "" {
			m.Notes = append(m.Notes, text.Clip(note, protocol.MaxReason))
		}
		return m
	}
	if b.SoakMs == 0 {
		m, err = bench.Measure(ctx, subject)
		return complete(m), err
	}
	options := turn.SoakOptions
	if b.Soaking != nil {
		options.Progress = func(p bench.Progress) {
			seen := p.Seen
			p.Seen, p.Done = func() protocol.Benchmark { return complete(seen()) }, turn.done
			p.AtMs += lastedMs(turn.done)
			for _, m := range turn.done {
				p.Wrong += m.Mismatches
			}
			b.Soaking(p)
		}
	}
	if b.watched {
		options.Wanted = b.wanted
	}
	m, err = bench.Soak(ctx, subject, options)
	return complete(m), err
}

// wanted finds the work that no count of programs shows, such as a game. It first lets the soak's own work fade from
// the driver's figure of load, which is the mean of up to a second.
func (b bencher) wanted(ctx context.Context) string {
	select {
	case <-ctx.Done():
		return ""
	case <-time.After(2 * time.Second):
		return b.found.Busy(ctx)
	}
}
