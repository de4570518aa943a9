package device

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/cuda"
	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// ErrNoGPU matches the error of a machine that simply has no NVIDIA driver or card, as against one that is broken.
var ErrNoGPU = cuda.ErrNoGPU

// findGPUs lists every GPU, or the one with the given ordinal.
func findGPUs(ctx context.Context, ordinal string) (found []Found, err error) {
	gpus, err := worker.Devices(ctx)
	var choices []string
	for _, gpu := range gpus {
		id := "cuda:" + strconv.Itoa(gpu.Ordinal)
		f := Found{Spec: id, gpu: gpu, Device: protocol.Device{
			ID: id, Name: gpu.Name, UUID: gpu.UUID, PCI: gpu.PCI,
			ComputeCapability: fmt.Sprintf("%d.%d", gpu.Major, gpu.Minor), SMs: gpu.SMs, Driver: gpu.Driver,
		}}
		if id == "cuda:"+ordinal {
			return []Found{f}, nil
		}
		found, choices = append(found, f), append(choices, id+" ("+gpu.Name+")")
	}
	switch {
	case ordinal == "":
		return found, err
	case err != nil:
		return nil, err
	}
	return nil, fmt.Errorf("there is no device cuda:%s: use %s", ordinal, strings.Join(choices, ", "))
}

// isOrdinal accepts a number as CUDA writes one.
func isOrdinal(text string) bool {
	n, err := strconv.Atoi(text)
	return err == nil && n >= 0 && strconv.Itoa(n) == text
}

func openGPU(ctx context.Context, f Found, _ string) (*Unit, error) {
	gpu, err := worker.Open(ctx, f.gpu)
	if err != nil {
		return nil, err
	}
	unit := &Unit{Unit: gpu, Close: gpu.Close, Notes: map[mma.Mode]string{}, check: gpu.Check}
	for _, mode := range gpu.Modes() {
		unit.Notes[mode] = f.gpu.Note(mode)
	}
	for _, u := range gpu.Unavailable {
		unit.Skipped = append(unit.Skipped, protocol.Skipped{Mode: u.Mode, Reason: u.Reason})
	}
	return unit, nil
}

// Check makes a mode ready, which on a GPU includes its self-check. It returns a Skipped if that mode is unusable
// but the device is still sound.
func (u *Unit) Check(ctx context.Context, mode mma.Mode) (*protocol.Skipped, error) {
	if u.check == nil {
		return nil, nil
	}
	err := u.check(ctx, mode)
	if e, ok := errors.AsType[*cuda.KernelError](err); ok {
		return &protocol.Skipped{Mode: mode, Reason: e.Reason, Failed: true, Log: e.Log}, nil
	}
	return nil, err
}

// Busy says why the device should be left alone for now, or returns "" if it is free or cannot tell.
func (f Found) Busy(ctx context.Context) string {
	reason, _ := f.Load(ctx)
	return reason
}

// Load is [Found.Busy] with the reason why a GPU cannot tell.
func (f Found) Load(ctx context.Context) (busy string, err error) {
	if f.gpu == (cuda.Device{}) {
		return "", nil
	}
	return worker.Busy(ctx, f.gpu)
}
