//go:build cgo && (linux || windows)

package driver

// #include "load.h"
import "C"

import (
	"fmt"
	"sync"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/base/library"
)

var loadNVML = sync.OnceValue(func() error {
	nvml, err := library.Open("libnvidia-ml.so.1", "nvml.dll")
	if err != nil {
		return fmt.Errorf("NVIDIA's management library was not found (%w)", err)
	}
	if lacks := C.tc_bind_nvml(nvml.Handle, nvml.Find); lacks != nil {
		return fmt.Errorf("NVIDIA's management library lacks %s", C.GoString(lacks))
	}
	return nil
})

func checkNVML(call string, code C.tc_enum) error {
	if code == 0 {
		return nil
	}
	return fmt.Errorf("NVIDIA's management library gave error %d in %s", code, call)
}

// withNVML holds the library open only while f runs.
func withNVML(f func() error) error {
	if err := loadNVML(); err != nil {
		return err
	}
	if err := checkNVML("nvmlInit", C.tc_nvmlInit()); err != nil {
		return err
	}
	defer C.tc_nvmlShutdown()
	return f()
}

// Release returns the driver's own version, such as "570.86.15".
func Release() (string, error) {
	version := make([]byte, C.tc_NVML_SYSTEM_DRIVER_VERSION_BUFFER_SIZE)
	err := withNVML(func() error {
		return checkNVML("nvmlSystemGetDriverVersion", C.tc_nvmlSystemGetDriverVersion(chars(version), C.uint(len(version))))
	})
	return text(version), err
}

// Watch passes readings of the device at a PCI address to more, until that returns false. NVML numbers devices in
// its own way and ignores CUDA_VISIBLE_DEVICES, so an ordinal would not do.
func Watch(pci string, more func(Use) bool) error {
	return withNVML(func() error {
		var device C.tc_nvml_device
		code := C.tc_nvmlDeviceGetHandleByPciBusId(chars([]byte(pci+"\x00")), &device)
		if err := checkNVML("nvmlDeviceGetHandleByPciBusId", code); err != nil {
			return err
		}
		for {
			use := Use{Percent: -1, FreeBytes: -1}
			var rates C.tc_utilization
			var memory C.tc_memory
			if C.tc_nvmlDeviceGetUtilizationRates(device, C.tc_utilization_out(unsafe.Pointer(&rates))) == 0 {
				use.Percent = int(rates.gpu)
			}
			if C.tc_nvmlDeviceGetMemoryInfo(device, C.tc_memory_out(unsafe.Pointer(&memory))) == 0 {
				use.FreeBytes = int64(memory.free)
			}
			if !more(use) {
				return nil
			}
		}
	})
}
