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
	nvmlNotFound        result = 6
)

var nvmlUsers int

//export nvmlInit_v2
func nvmlInit_v2() result {
	return enter("nvmlInit", func() result {
		nvmlUsers++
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
		copy(unsafe.Slice(rates, 2), []C.uint{C.uint(busy), 0})
	})
}

//export nvmlDeviceGetMemoryInfo
func nvmlDeviceGetMemoryInfo(device handle, memory *uint64) result {
	return measure("nvmlDeviceGetMemoryInfo", device, func(_ uint32, free uint64) {
		copy(unsafe.Slice(memory, 3), []uint64{totalMemory, free, totalMemory - free})
	})
}
