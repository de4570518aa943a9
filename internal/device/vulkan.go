package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/device/worker"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/vulkan"
)

var vulkanBackend = backend{
	prefix: "vulkan", argument: numbered, automatic: true, yields: leftToCUDA, asleep: vulkan.Asleep,
	// Overlays and screen recorders load themselves into every program as implicit layers.
	driver: &worker.Driver{Name: "the Vulkan driver", Tool: "vulkaninfo", Defaults: []string{"VK_LOADER_LAYERS_DISABLE=~implicit~"}},
	loader: &loader{vulkanDrivers, []string{"VK_DRIVER_FILES", "VK_ICD_FILENAMES"}},
	find:   findVulkan, open: openVulkan, busy: busyVulkan, diagnose: diagnoseVulkan,
}

func findVulkan(context.Context, string) (found []Found, err error) {
	devices, err := vulkan.Devices()
	for _, d := range devices {
		id := "vulkan:" + strconv.Itoa(d.Index)
		f := Found{Spec: id, Aside: d.Unusable, Device: protocol.Device{
			ID: id, Name: d.Name, Simulated: d.Software, UUID: d.UUID, PCI: d.PCI, Driver: d.Driver, SubgroupSize: d.SubgroupSize,
			FloatControls: d.FloatControls,
		}}
		if d.Software && f.Aside == "" {
			f.Aside = "is a software driver, and no GPU. To probe it all the same, give --device " + id
		}
		if d.Others != nil {
			f.Remark = "not probed, since tcprobe has no such formats: " + strings.Join(d.Others, ", ")
		}
		found = append(found, f)
	}
	if errors.Is(err, vulkan.ErrNoGPU) {
		err = marked{err, ErrNoGPU}
	}
	return found, err
}

// vulkanDevice undoes findVulkan, as far as opening and watching need.
func vulkanDevice(f Found) vulkan.Device {
	d := vulkan.Device{Name: f.Name, UUID: f.UUID, PCI: f.PCI, Software: f.Simulated}
	_, _ = fmt.Sscanf(f.Spec, "vulkan:%d", &d.Index)
	return d
}

// underNVIDIA reports whether NVIDIA's own driver holds the card.
func underNVIDIA(f Found) bool { return strings.HasPrefix(f.UUID, "GPU-") }

// leftToCUDA keeps a card from coming back under another name when its owner has hidden it from CUDA, or when CUDA is
// broken for now.
func leftToCUDA(f Found, faults []error) bool {
	_, hiding := os.LookupEnv("CUDA_VISIBLE_DEVICES")
	return underNVIDIA(f) && (hiding || len(faults) > 0)
}

func busyVulkan(ctx context.Context, f Found) (string, error) {
	if underNVIDIA(f) && f.PCI != "" {
		return cudaBackend.busy(ctx, f)
	}
	return vulkanDevice(f).Busy(ctx)
}

func openVulkan(_ context.Context, f Found, _ string) (*Unit, error) {
	gpu, err := vulkanDevice(f).Open()
	if err != nil {
		return nil, err
	}
	unit := &Unit{Unit: gpu, Close: gpu.Close}
	for _, u := range gpu.Unavailable() {
		unit.Skipped = append(unit.Skipped, Skipped{Op: u.Op, Reason: u.Reason})
	}
	unit.check = func(ctx context.Context, op mma.Op) (verdict, error) {
		proof, err := gpu.Check(ctx, op)
		if e, ok := errors.AsType[*vulkan.ShaderError](err); ok {
			return verdict{Fault: e.Reason}, nil
		} else if err != nil {
			return verdict{}, err
		}
		return verdict{Note: proof.String()}, nil
	}
	return unit, nil
}

func diagnoseVulkan(_ []Found, err error) (findings []Finding) {
	if err != nil {
		findings = append(findings, explainDriver("vulkan", err))
	}
	findings = append(findings, checkRenderNodes()...)
	for _, name := range []string{"VK_DRIVER_FILES", "VK_ICD_FILENAMES", "VK_LOADER_DRIVERS_SELECT", "VK_LOADER_DRIVERS_DISABLE"} {
		if value := os.Getenv(name); value != "" {
			findings = append(findings, Finding{Check: "environment", Status: Note,
				Detail: fmt.Sprintf("%s is %.100q, so other Vulkan drivers may be hidden", name, value)})
		}
	}
	return findings
}
