package cuda

import (
	"errors"
	"fmt"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
)

// ErrNoGPU matches the errors of a machine that has no NVIDIA driver or GPU, and of a build that cannot load the
// driver. It does not match those of a driver that is present but broken.
var ErrNoGPU = driver.ErrAbsent

// Device identifies a GPU.
type Device struct {
	// Ordinal is CUDA's number for the GPU, which follows CUDA_VISIBLE_DEVICES and CUDA_DEVICE_ORDER.
	Ordinal      int
	Name         string
	UUID         string // as nvidia-smi prints it
	PCI          string // such as "0000:01:00.0"
	Major, Minor int    // the compute capability
	SMs          int
	// Driver is such as "570.86.15 (CUDA 12.8)", or only "CUDA 12.8" without NVIDIA's management library.
	Driver string
}

// Devices lists the GPUs that this process may use, and creates no context on any. If only some of them answer, it
// returns those beside the error.
func Devices() ([]Device, error) {
	version, err := driver.Init()
	if err != nil {
		return nil, err
	}
	count, err := driver.Count()
	if err != nil {
		return nil, err
	}
	if count == 0 {
		return nil, driver.NoDevice()
	}
	release := fmt.Sprintf("CUDA %d.%d", version/1000, version%1000/10)
	if own, err := driver.Release(); err == nil {
		release = own + " (" + release + ")"
	}
	var devices []Device
	var failures []error
	for ordinal := range count {
		p, err := driver.Describe(ordinal)
		if err != nil {
			failures = append(failures, fmt.Errorf("cuda:%d: %w", ordinal, err))
			continue
		}
		devices = append(devices, Device{ordinal, p.Name, uuid(p), p.PCI, p.Major, p.Minor, p.SMs, release})
	}
	return devices, errors.Join(failures...)
}

func uuid(p driver.Properties) string {
	prefix, b := "GPU", p.UUID
	if p.Partition {
		prefix = "MIG"
	}
	return fmt.Sprintf("%s-%x-%x-%x-%x-%x", prefix, b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
