package device

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

var paper = mma.Filter{Instruction: "wmma", In: mma.FP16, Out: mma.FP32}

// probe runs the suite, whose result must be one that the controller accepts.
func probe(t *testing.T, f Found, filter mma.Filter) protocol.DeviceResult {
	t.Helper()
	r, err := f.Probe(t.Context(), Request{Filter: mma.OpFilter{Filter: filter}, Verify: 500, Seed: 1})
	if err = errors.Join(err, r.Validate()); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestProbeKeepsTheOrderOfModesAndCountsThem(t *testing.T) {
	var progress string
	r, err := mustFind(t, "sim:v100")[0].Probe(t.Context(), Request{Verify: 500, Seed: 7, Progress: func(done, total int) {
		progress += fmt.Sprintf("%d/%d ", done, total)
	}})
	gpu, _ := twin.Lookup("v100")
	if err != nil || r.Error != "" || !r.Simulated || r.Version == "" || r.Time.IsZero() || progress != "1/4 2/4 3/4 4/4 " {
		t.Fatalf("got %+v, %v after %q", r, err, progress)
	}
	for i, mode := range gpu.Modes() {
		if m := r.Modes[i]; m.Mode != mode || m.Verification.Status != probes.Verified || m.Verification.Seed != 7 {
			t.Errorf("result %d is of %v: %+v", i, m.Mode, m.Verification)
		}
	}
}

func TestProbeTheCPU(t *testing.T) {
	r := probe(t, mustFind(t, "cpu")[0], mma.Filter{})
	if r.Error != "" || r.Name == "" || len(r.Modes)+len(r.Skipped) < 2 {
		t.Errorf("got %+v", r)
	}
}

func TestMistakesOfARequestAreNotTheDevices(t *testing.T) {
	f := mustFind(t, "sim:v100")[0]
	for want, request := range map[string]Request{
		"no mode has input e4m3": {Filter: mma.OpFilter{Filter: mma.Filter{In: mma.E4M3}}},
		"cannot verify with -1":  {Verify: -1},
		"name their formats":     {Vectors: []mma.ScaledVector{{}}},
	} {
		r, err := f.Probe(t.Context(), request)
		if wantText(t, err, want); r.Error != "" || errors.Is(err, ErrNoMode) != (request.Filter.In != 0) {
			t.Errorf("got %v, and the device's error %q", err, r.Error)
		}
	}
}

func TestVectorsArePaddedAndChained(t *testing.T) {
	ones := func(n int) mma.ScaledVector {
		row := slices.Repeat([]uint64{0x3c00}, n)
		return mma.ScaledVector{Vector: mma.Vector{A: row, B: row, C: 0x3f800000}}
	}
	f, vectors := mustFind(t, "sim:a100")[0], []mma.ScaledVector{ones(40), ones(0), ones(16), ones(17), ones(3)}
	r, err := f.Probe(t.Context(), Request{Filter: mma.OpFilter{Filter: paper}, Vectors: vectors})
	if err != nil || len(r.Dots) != 1 || len(r.Modes) != 0 {
		t.Fatalf("got %+v, %v", r, err)
	}
	for i, v := range vectors {
		if got := mma.FP32.Float(uint64(r.Dots[0].D[i])); got != float64(len(v.A)+1) {
			t.Errorf("%d ones and 1 make %v", len(v.A), got)
		}
	}
	_, err = Chain(t.Context(), twin.GPU{}, mma.Op{Mode: r.Dots[0].Mode}, []mma.ScaledVector{{}, {Vector: mma.Vector{A: []uint64{1}}}})
	wantText(t, err, "vector 2 has 1 values of a, but 0 of b")
}

// failing is a V100 that fails in its second mode.
type failing struct {
	twin.GPU
	fail func() error
}

func (f failing) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	if mode == f.Entries[1].Mode {
		return nil, f.fail()
	}
	return f.GPU.Run(ctx, mode, batch)
}

func (f failing) Locate(context.Context, mma.Mode, mma.Vector) ([]uint64, []string, error) {
	return nil, nil, f.fail()
}

func TestErrorsAndPanicsBecomeTheDevicesError(t *testing.T) {
	gpu, _ := twin.Lookup("v100")
	for want, fail := range map[string]func() error{
		"it is on fire":             func() error { return errors.New("it is on fire") },
		"a fault of its own (oops)": func() error { panic("oops") },
	} {
		u := &Unit{Unit: guard(failing{gpu, fail})}
		var r protocol.DeviceResult
		if err := u.fill(t.Context(), Request{}, &r); err != nil {
			t.Fatal(err)
		}
		if wantText(t, r.Error, want, "wmma.m16n16k16 fp16→fp16"); len(r.Modes) != 1 || len(r.Skipped) != 3 {
			t.Errorf("kept %d modes, and skipped %v", len(r.Modes), r.Skipped)
		}
		_, _, err := u.Unit.(mma.Locator).Locate(t.Context(), gpu.Entries[0].Mode, mma.Vector{})
		wantText(t, err, want)
	}
	if _, ok := guard(gpu).(mma.Locator); ok {
		t.Error("a unit that cannot locate became one that can")
	}
}

func TestCancellingStopsTheSuite(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	f := mustFind(t, "sim:rtx5090")[0]
	unit, err := f.Open(ctx)
	if err != nil {
		t.Fatal(err)
	}
	unit.concurrent = false
	var r protocol.DeviceResult
	if err := unit.fill(ctx, Request{Progress: func(int, int) { cancel() }}, &r); !errors.Is(err, context.Canceled) || len(r.Modes) != 1 {
		t.Errorf("got %v after %d modes", err, len(r.Modes))
	}
}
