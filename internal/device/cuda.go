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
	prefix: "cuda", argument: numbered, automatic: true,
	driver: &worker.Driver{Name: "the NVIDIA driver", Tool: "nvidia-smi"},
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
	if errors.Is(err, cuda.ErrNoGPU) {
		err = marked{err, ErrNoGPU}
	}
	return found, err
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
		return nil, err
	}
	unit := &Unit{Unit: gpu, Close: gpu.Close, Notes: map[mma.Op]string{}}
	for _, op := range mma.Ops(gpu) {
		unit.Notes[op] = d.Note(op.Mode)
	}
	for _, u := range gpu.Unavailable() {
		unit.Skipped = append(unit.Skipped, Skipped{Op: mma.Op{Mode: u.Mode}, Reason: u.Reason})
	}
	unit.check = func(ctx context.Context, op mma.Op) (verdict, error) {
		err := gpu.Check(ctx, op.Mode)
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
