package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device"
)

// Devices checks the NVIDIA driver, this user's access to it, each GPU with each of its kernels, and the CPU.
func Devices(ctx context.Context) (findings []Finding) {
	gpus, missing := device.Survey(ctx, []string{"cuda"})
	if len(gpus) > 0 {
		findings = append(findings, Finding{Check: "driver", Status: OK, Detail: "NVIDIA " + gpus[0].Driver})
	}
	for _, err := range missing {
		status := Failed
		if errors.Is(err, device.ErrNoGPU) {
			status = Note // a controller needs no GPU; checkSystem speaks up if there is a card after all
		}
		findings = append(findings, explain("driver", status, err.Error()))
	}
	findings = append(findings, checkSystem()...)
	if visible, set := os.LookupEnv("CUDA_VISIBLE_DEVICES"); set && len(gpus) > 0 {
		findings = append(findings, Finding{Check: "environment", Status: Note,
			Detail: fmt.Sprintf("CUDA_VISIBLE_DEVICES is %.100q, so other GPUs may be hidden, and these renumbered", visible)})
	}
	for _, gpu := range gpus {
		findings = append(findings, Finding{Check: gpu.ID, Status: OK, Detail: fmt.Sprintf(
			"%s, compute capability %s, %d SMs\n%s at PCI %s", gpu.Name, gpu.ComputeCapability, gpu.SMs, gpu.UUID, gpu.PCI)})
		findings = append(findings, checkLoad(ctx, gpu))
		findings = append(findings, checkKernels(ctx, gpu)...)
	}
	return append(findings, checkCPU(ctx)...)
}

func checkLoad(ctx context.Context, gpu device.Found) Finding {
	f := Finding{Check: gpu.ID + " load", Status: Note}
	switch busy, err := gpu.Load(ctx); {
	case err != nil:
		f.Detail = "an agent cannot tell when this GPU is busy, and will not wait for it: " + err.Error()
	case busy != "":
		f.Detail, f.Remedy = busy, `An agent waits until it is free, unless the job was started with "tcprobe run --now"`
	default:
		f.Status, f.Detail = OK, "idle"
	}
	return f
}

func checkCPU(ctx context.Context) []Finding {
	found, err := device.Find(ctx, []string{"cpu"})
	var unit *device.Unit
	if err == nil {
		unit, err = found[0].Open(ctx)
	}
	if err != nil {
		return []Finding{explain("cpu", Failed, err.Error())}
	}
	defer unit.Close() //nolint:errcheck // the CPU holds nothing
	name := found[0].Name
	if found[0].Simulated {
		name += " (simulated)"
	}
	detail := strings.TrimSpace(name + "\n" + list(unit.Modes()))
	return append([]Finding{{Check: "cpu", Status: OK, Detail: detail}}, byReason("cpu", unit.Skipped)...)
}
