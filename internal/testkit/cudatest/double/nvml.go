//go:build cgo

package main

// #include <stdint.h>
import "C"

import (
	"fmt"
	"strings"
	"unsafe"
)

const (
	nvmlUninitialised   result = 1
	nvmlInvalidArgument result = 2
	nvmlNotSupported    result = 3
	nvmlNotFound        result = 6
	nvmlTooSmall        result = 7
)

var (
	nvmlUsers    int
	loadReadings int // since the library was started
)

//export nvmlInit_v2
func nvmlInit_v2() result {
	return enter("nvmlInit", func() result {
		if nvmlUsers++; nvmlUsers == 1 {
			loadReadings = 0
		}
		return success
	})
}

func managed(name string, body func() result) result {
	return enter(name, func() result {
		if nvmlUsers == 0 {
			return violation(nvmlUninitialised, "%s before nvmlInit", name)
		}
		return body()
	})
}

//export nvmlShutdown
func nvmlShutdown() result {
	return managed("nvmlShutdown", func() result {
		nvmlUsers--
		return success
	})
}

//export nvmlSystemGetDriverVersion
func nvmlSystemGetDriverVersion(version *C.char, size C.uint) result {
	return managed("nvmlSystemGetDriverVersion", func() result {
		return putText(version, int(size), fmt.Sprintf("%d.00", config.driver))
	})
}

// NVML sees every card, whatever CUDA_VISIBLE_DEVICES says.
//
//export nvmlDeviceGetHandleByPciBusId_v2
func nvmlDeviceGetHandleByPciBusId_v2(id *C.char, device *handle) result {
	return managed("nvmlDeviceGetHandleByPciBusId", func() result {
		for _, c := range config.cards {
			if strings.EqualFold(C.GoString(id), c.pci()) {
				*device = handle(c.position+1) << 16
				return success
			}
		}
		return nvmlNotFound
	})
}

// measure reports a card's load in per cent, and its free memory in bytes.
func measure(name string, device handle, report func(busy uint32, free uint64)) result {
	return managed(name, func() result {
		switch position := int(device>>16) - 1; {
		case position < 0 || position >= len(config.cards):
			return violation(nvmlInvalidArgument, "%s of an unknown device", name)
		case config.affects(position):
			report(uint32(config.busy), uint64(config.free)<<20)
		default:
			report(0, totalMemory)
		}
		return success
	})
}

const totalMemory = 12 << 30

//export nvmlDeviceGetUtilizationRates
func nvmlDeviceGetUtilizationRates(device handle, rates *C.uint) result {
	return measure("nvmlDeviceGetUtilizationRates", device, func(busy uint32, _ uint64) {
		switch loadReadings++; {
		case loadReadings <= config.warming:
			busy = 100
		case loadReadings%3 == 0:
			busy = max(busy, uint32(config.bursts))
		}
		copy(unsafe.Slice(rates, 2), []C.uint{C.uint(busy), 0})
	})
}

//export nvmlDeviceGetMemoryInfo
func nvmlDeviceGetMemoryInfo(device handle, memory *uint64) result {
	return measure("nvmlDeviceGetMemoryInfo", device, func(_ uint32, free uint64) {
		copy(unsafe.Slice(memory, 3), []uint64{totalMemory, free, totalMemory - free})
	})
}

//export nvmlDeviceGetComputeRunningProcesses_v3
func nvmlDeviceGetComputeRunningProcesses_v3(device handle, count *C.uint, list unsafe.Pointer) result {
	if *count != 0 || list != nil {
		return managed("", func() result { return violation(nvmlInvalidArgument, "the double only counts processes") })
	}
	code := measure("nvmlDeviceGetComputeRunningProcesses", device, func(busy uint32, _ uint64) {
		*count = C.uint(max(config.others, min(int(busy), 1)) + min(len(contexts), 1))
	})
	if code == success && *count > 0 {
		return nvmlTooSmall
	}
	return code
}

// sense gives the figure of one of a card's sensors. The double knows only those that tcprobe should ask for.
func sense(name string, device handle, which C.uint, to *C.uint, figures func() map[C.uint]int) result {
	return measure(name, device, func(uint32, uint64) {
		figure, known := figures()[which]
		if *to = C.uint(figure); !known {
			violation(nvmlInvalidArgument, "%s of the unknown sensor %d", name, which)
		}
	})
}

//export nvmlDeviceGetClockInfo
func nvmlDeviceGetClockInfo(device handle, which C.uint, mhz *C.uint) result {
	return sense("nvmlDeviceGetClockInfo", device, which, mhz, func() map[C.uint]int { return map[C.uint]int{1: config.mhz, 2: 7000} })
}

// The mean of the last second lags behind a load.
//
//export nvmlDeviceGetPowerUsage
func nvmlDeviceGetPowerUsage(device handle, milliwatts *C.uint) result {
	return sense("nvmlDeviceGetPowerUsage", device, 0, milliwatts, func() map[C.uint]int { return map[C.uint]int{0: 80000} })
}

//export nvmlDeviceGetTemperature
func nvmlDeviceGetTemperature(device handle, which C.uint, celsius *C.uint) result {
	return sense("nvmlDeviceGetTemperature", device, which, celsius, func() map[C.uint]int { return map[C.uint]int{0: temperature()} })
}

func temperature() int { return 40 + int(float64(config.heat)*worked/60) }

// The card slows down at this temperature, which is this value of its margin.
const slowdown, slowdownMargin = 95, -2

// hasMargin reports whether a card gives its limits as margins, as those from Ada on do under newer drivers.
func hasMargin(device handle) bool {
	return config.driver >= 570 && config.cards[device>>16-1].sm >= 89
}

//export nvmlDeviceGetMarginTemperature
func nvmlDeviceGetMarginTemperature(device handle, margin *int32) result {
	code := measure("nvmlDeviceGetMarginTemperature", device, func(uint32, uint64) {
		if *margin != 1<<24|8 {
			violation(nvmlInvalidArgument, "a margin of the version %#x", *margin)
		}
		unsafe.Slice(margin, 2)[1] = int32(slowdown + slowdownMargin - temperature())
	})
	if code == success && !hasMargin(device) {
		return nvmlNotSupported
	}
	return code
}

//export nvmlDeviceGetFieldValues
func nvmlDeviceGetFieldValues(device handle, count C.int, fields unsafe.Pointer) result {
	type field struct {
		id, scope          uint32
		timestamp, latency int64
		kind               uint32
		code               result
		value, unset       int32
	}
	const power, limit, unsigned, signed = 186, 194, 1, 5
	return measure("nvmlDeviceGetFieldValues", device, func(uint32, uint64) {
		for i := range int(count) {
			switch f := &unsafe.Slice((*field)(fields), count)[i]; {
			case f.id == power && config.driver >= 535:
				f.kind, f.code, f.value, f.unset = unsigned, success, 120500, 7
			case f.id == limit && hasMargin(device):
				f.kind, f.code, f.value, f.unset = signed, success, slowdownMargin, 7
			default:
				f.code = nvmlNotSupported
			}
		}
	})
}

//export nvmlDeviceGetTemperatureThreshold
func nvmlDeviceGetTemperatureThreshold(device handle, which C.uint, celsius *C.uint) result {
	code := sense("nvmlDeviceGetTemperatureThreshold", device, which, celsius, func() map[C.uint]int { return map[C.uint]int{1: slowdown} })
	if code == success && hasMargin(device) { // as NVIDIA has announced
		return nvmlNotSupported
	}
	return code
}

//export nvmlDeviceGetCurrentClocksThrottleReasons
func nvmlDeviceGetCurrentClocksThrottleReasons(device handle, reasons *C.ulonglong) result {
	return measure("nvmlDeviceGetCurrentClocksThrottleReasons", device, func(uint32, uint64) { *reasons = C.ulonglong(config.throttle) })
}
