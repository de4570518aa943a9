//go:build cgo && (linux || windows)

package driver

// #include "load.h"
import "C"

import (
	"fmt"
	"sync"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/base/library"
	"github.com/tcprobe/tcprobe/mma"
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

func startNVML() error {
	if err := loadNVML(); err != nil {
		return err
	}
	return checkNVML("nvmlInit", C.tc_nvmlInit())
}

// Release returns the driver's own version, such as "570.86.15".
func Release() (string, error) {
	if err := startNVML(); err != nil {
		return "", err
	}
	defer C.tc_nvmlShutdown()
	version := make([]byte, C.tc_NVML_SYSTEM_DRIVER_VERSION_BUFFER_SIZE)
	err := checkNVML("nvmlSystemGetDriverVersion", C.tc_nvmlSystemGetDriverVersion(chars(version), C.uint(len(version))))
	return text(version), err
}

// Sensors reads the state of one card. It holds the management library open until it is closed.
type Sensors struct{ device C.tc_nvml_device }

// OpenSensors finds the card at a PCI address. NVML numbers devices in its own way and ignores CUDA_VISIBLE_DEVICES,
// so an ordinal would not do.
func OpenSensors(pci string) (*Sensors, error) {
	if err := startNVML(); err != nil {
		return nil, err
	}
	var device C.tc_nvml_device
	if code := C.tc_nvmlDeviceGetHandleByPciBusId(chars([]byte(pci+"\x00")), &device); code != 0 {
		C.tc_nvmlShutdown()
		return nil, checkNVML("nvmlDeviceGetHandleByPciBusId", code)
	}
	return &Sensors{device}, nil
}

// Close lets the library go.
func (*Sensors) Close() { C.tc_nvmlShutdown() }

// Use says how much the card is used.
func (s *Sensors) Use() Use {
	use := Use{Percent: -1, FreeBytes: -1, Processes: s.processes()}
	var rates C.tc_utilization
	var memory C.tc_memory
	if C.tc_nvmlDeviceGetUtilizationRates(s.device, C.tc_utilization_out(unsafe.Pointer(&rates))) == 0 {
		use.Percent = int(rates.gpu)
	}
	if C.tc_nvmlDeviceGetMemoryInfo(s.device, C.tc_memory_out(unsafe.Pointer(&memory))) == 0 {
		use.FreeBytes = int64(memory.free)
	}
	return use
}

// processes asks for a list with no room in it, which gives the count.
func (s *Sensors) processes() int {
	var n C.uint
	if code := C.tc_nvmlDeviceGetComputeRunningProcesses(s.device, &n, nil); code != 0 && code != C.tc_NVML_ERROR_INSUFFICIENT_SIZE {
		return -1
	}
	return int(n)
}

// field reads a whole number that fits 32 bits. Every such type of value begins with those, as the machine is little-endian.
func (s *Sensors) field(id C.uint) (value int, ok bool) {
	f := C.tc_field{fieldId: id}
	ok = C.tc_nvmlDeviceGetFieldValues(s.device, 1, C.tc_fields_out(unsafe.Pointer(&f))) == 0 && f.nvmlReturn == 0
	return int(int32(f.value)), ok && f.valueType != C.tc_NVML_VALUE_TYPE_DOUBLE && f.valueType < C.tc_NVML_VALUE_TYPE_UNSIGNED_SHORT
}

// degreesToSlowdown reads the limits of Ada and later cards. They are no temperatures, but values of a margin that falls
// as the card warms: an H100 slows down at a margin of −2.
func (s *Sensors) degreesToSlowdown() (degrees int, ok bool) {
	margin := C.tc_margin{version: C.tc_nvmlMarginTemperature_v1}
	limit, ok := s.field(C.tc_NVML_FI_DEV_TEMPERATURE_SLOWDOWN_TLIMIT)
	ok = ok && C.tc_nvmlDeviceGetMarginTemperature(s.device, C.tc_margin_out(unsafe.Pointer(&margin))) == 0
	return int(margin.marginTemperature) - limit, ok
}

// Read gives whatever the card reports, for a process that has a context on it.
func (s *Sensors) Read() mma.Reading {
	var n C.uint
	figure := func(code C.tc_enum) int {
		if code != 0 {
			return 0
		}
		return int(n)
	}
	r := mma.Reading{
		ClockMHz:       figure(C.tc_nvmlDeviceGetClockInfo(s.device, C.tc_NVML_CLOCK_SM, &n)),
		MemoryClockMHz: figure(C.tc_nvmlDeviceGetClockInfo(s.device, C.tc_NVML_CLOCK_MEM, &n)),
		Celsius:        figure(C.tc_nvmlDeviceGetTemperature(s.device, C.tc_NVML_TEMPERATURE_GPU, &n)),
		Others:         max(s.processes()-1, 0),
	}
	// From the RTX 30 on, the older call gives the mean of a second, which is as long as a whole measurement.
	milliwatts, ok := s.field(C.tc_NVML_FI_DEV_POWER_INSTANT)
	if !ok || milliwatts <= 0 {
		milliwatts = figure(C.tc_nvmlDeviceGetPowerUsage(s.device, &n))
	}
	r.Watts = float64(milliwatts) / 1000
	if degrees, ok := s.degreesToSlowdown(); ok && r.Celsius > 0 {
		r.SlowdownCelsius = r.Celsius + degrees
	} else { // NVIDIA means to withdraw this from Ada on
		r.SlowdownCelsius = figure(C.tc_nvmlDeviceGetTemperatureThreshold(s.device, C.tc_NVML_TEMPERATURE_THRESHOLD_SLOWDOWN, &n))
	}
	var reasons C.ulonglong
	if C.tc_nvmlDeviceGetCurrentClocksThrottleReasons(s.device, &reasons) == 0 {
		for _, t := range throttles {
			if uint64(reasons)&t.bit != 0 {
				r.Throttled = append(r.Throttled, t.text)
			}
		}
	}
	return r
}
