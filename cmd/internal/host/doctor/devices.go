package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device"
)

// Devices checks each driver, this user's access to it, each GPU with each of its kernels, and the CPU.
func Devices(ctx context.Context) []Finding { return DevicesUnless(ctx, "") }

// DevicesUnless is [Devices], but runs no kernel if there is a reason not to.
func DevicesUnless(ctx context.Context, noLoad string) (findings []Finding) {
	for _, d := range device.Diagnose(ctx) {
		findings = append(findings, d.Findings...)
		for _, gpu := range d.Found {
			if gpu.Aside != "" {
				findings = append(findings, device.Explain(gpu.ID, Note, gpu.Name+" "+gpu.Aside))
				continue
			}
			findings = append(findings, Finding{Check: gpu.ID, Status: OK, Detail: describe(gpu)}, checkLoad(ctx, gpu))
			if noLoad != "" {
				findings = append(findings, Finding{Check: gpu.ID + " kernels", Status: Note, Detail: "not checked, since " + noLoad})
				continue
			}
			findings = append(findings, checkKernels(ctx, gpu)...)
		}
	}
	return append(findings, checkCPU(ctx)...)
}

func describe(gpu device.Found) string {
	text := gpu.Name + ", " + gpu.Driver
	if gpu.ComputeCapability != "" {
		text = fmt.Sprintf("%s, compute capability %s, %d SMs", gpu.Name, gpu.ComputeCapability, gpu.SMs)
	} else if gpu.SubgroupSize != 0 {
		text += fmt.Sprintf(", subgroups of %d", gpu.SubgroupSize)
	}
	if text += "\n" + gpu.UUID; gpu.PCI != "" {
		text += " at PCI " + gpu.PCI
	}
	return strings.TrimSpace(text + "\n" + gpu.Remark)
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
		return []Finding{device.Explain("cpu", Failed, err.Error())}
	}
	defer unit.Close() //nolint:errcheck // the CPU holds nothing
	name := found[0].Name
	if found[0].Simulated {
		name += " (simulated)"
	}
	detail := strings.TrimSpace(name + "\n" + list(unit.Ops()))
	return append([]Finding{{Check: "cpu", Status: OK, Detail: detail}}, byReason("cpu", unit.Skipped)...)
}
