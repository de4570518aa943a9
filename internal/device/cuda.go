package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/tcprobe/tcprobe/cuda"
	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

var cudaBackend = backend{
	prefix: "cuda", argument: numbered, automatic: true, asleep: cuda.Asleep,
	driver: &worker.Driver{Name: "the NVIDIA driver", Tool: "nvidia-smi", Hint: queuedByMPS},
	find:   findCUDA, open: openCUDA, diagnose: diagnoseCUDA,
	busy: func(ctx context.Context, f Found) (string, error) { return cudaDevice(f).Busy(ctx) },
}

func findCUDA(context.Context, string) (found []Found, err error) {
	gpus, err := cuda.Devices()
	for _, gpu := range gpus {
		id := "cuda:" + strconv.Itoa(gpu.Ordinal)
		found = append(found, Found{Spec: id, Device: protocol.Device{
			ID: id, Name: gpu.Name, UUID: gpu.UUID, PCI: gpu.PCI,
			ComputeCapability: fmt.Sprintf("%d.%d", gpu.Major, gpu.Minor), SMs: gpu.SMs, Driver: gpu.Driver,
		}})
	}
	return found, fromCUDA(err)
}

// fromCUDA makes an error match this package's sentinels.
func fromCUDA(err error) error {
	switch {
	case errors.Is(err, cuda.ErrNoGPU):
		return marked{err, ErrNoGPU}
	case errors.Is(err, cuda.ErrBusy):
		return marked{err, ErrBusy}
	}
	return err
}

func queuedByMPS() string {
	if why := cuda.Queued(); why != "" {
		return "It may be sound: " + why + ". Try later"
	}
	return ""
}

// cudaDevice undoes findCUDA.
func cudaDevice(f Found) cuda.Device {
	d := cuda.Device{Name: f.Name, UUID: f.UUID, PCI: f.PCI, SMs: f.SMs, Driver: f.Driver}
	_, _ = fmt.Sscanf(f.Spec+" "+f.ComputeCapability, "cuda:%d %d.%d", &d.Ordinal, &d.Major, &d.Minor)
	return d
}

func openCUDA(_ context.Context, f Found, _ string) (*Unit, error) {
	d := cudaDevice(f)
	gpu, err := d.Open()
	if err != nil {
		return nil, fromCUDA(err)
	}
	unit := &Unit{Unit: gpu, Close: gpu.Close, Notes: map[mma.Op]string{}}
	for _, op := range mma.Ops(gpu) {
		unit.Notes[op] = d.NoteOp(op)
	}
	for _, u := range gpu.UnavailableOps() {
		unit.Skipped = append(unit.Skipped, Skipped{Op: u.Op, Reason: u.Reason})
	}
	unit.check = func(ctx context.Context, op mma.Op) (verdict, error) {
		err := gpu.CheckOp(ctx, op)
		if e, ok := errors.AsType[*cuda.KernelError](err); ok {
			return verdict{Fault: e.Reason, Log: e.Log}, nil
		}
		return verdict{}, err
	}
	return unit, nil
}

func diagnoseCUDA(gpus []Found, err error) (findings []Finding) {
	if len(gpus) > 0 {
		findings = append(findings, Finding{Check: "driver", Status: OK, Detail: "NVIDIA " + gpus[0].Driver})
	}
	if err != nil {
		findings = append(findings, explainDriver("driver", err)) // checkNVIDIA speaks up if there is a card after all
	}
	findings = append(findings, checkNVIDIA()...)
	if visible, set := os.LookupEnv("CUDA_VISIBLE_DEVICES"); set && len(gpus) > 0 {
		findings = append(findings, Finding{Check: "environment", Status: Note,
			Detail: fmt.Sprintf("CUDA_VISIBLE_DEVICES is %.100q, so other GPUs may be hidden, and these renumbered", visible)})
	}
	return findings
}
