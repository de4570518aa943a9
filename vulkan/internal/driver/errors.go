package driver

import (
	"fmt"
	"runtime"
)

// Error is a result other than success.
type Error struct {
	Function string
	Result   int32
}

const (
	timeout              = 2
	outOfHostMemory      = -1
	outOfDeviceMemory    = -2
	initializationFailed = -3
	deviceLost           = -4
	incompatibleDriver   = -9
)

const (
	updateDriver = `Update the GPU's driver, and if that does not help, report the output of "tcprobe doctor"`
	freeMemory   = "Close other programs, and try again"
	afterReset   = "Try again, and if it recurs, look for a reset of the GPU in the system's log and update its driver"
)

// meanings explains the results. Each remedy is one sentence.
var meanings = map[int32]struct{ name, cause, remedy string }{
	timeout:              {"TIMEOUT", "the GPU did not finish a short shader within " + patience.String(), afterReset},
	outOfHostMemory:      {"ERROR_OUT_OF_HOST_MEMORY", "the machine is out of memory", freeMemory},
	outOfDeviceMemory:    {"ERROR_OUT_OF_DEVICE_MEMORY", "the GPU is out of memory", freeMemory},
	initializationFailed: {"ERROR_INITIALIZATION_FAILED", "the Vulkan driver could not start", `Check that "vulkaninfo --summary" works for this user`},
	deviceLost:           {"ERROR_DEVICE_LOST", "the GPU was lost, as after a reset, a suspend or a fault of its driver", afterReset},
	-5:                   {"ERROR_MEMORY_MAP_FAILED", "the driver could not share memory with the GPU", freeMemory},
	-6:                   {"ERROR_LAYER_NOT_PRESENT", "a Vulkan layer could not be loaded", "Unset VK_INSTANCE_LAYERS, or install the layer"},
	-7:                   {"ERROR_EXTENSION_NOT_PRESENT", "the driver refused an extension that it lists", updateDriver},
	-8:                   {"ERROR_FEATURE_NOT_PRESENT", "the driver refused a feature that it lists", updateDriver},
	incompatibleDriver:   {"ERROR_INCOMPATIBLE_DRIVER", "the Vulkan driver does not suit this GPU", updateDriver},
	-10:                  {"ERROR_TOO_MANY_OBJECTS", "too many programs are using the GPU", freeMemory},
}

// Error gives the cause, and in its last sentence the remedy.
func (e *Error) Error() string {
	if m, ok := meanings[e.Result]; ok {
		return fmt.Sprintf("%s (%s gave VK_%s). %s", m.cause, e.Function, m.name, m.remedy)
	}
	return fmt.Sprintf("the Vulkan driver failed (%s gave error %d). %s", e.Function, e.Result, updateDriver)
}

// Fatal reports whether the device can do no more work after this.
func (e *Error) Fatal() bool { return e.Result == deviceLost || e.Result == timeout }

// OfShader reports whether the error, from compiling, speaks against the shader and not against the machine.
func (e *Error) OfShader() bool {
	return !e.Fatal() && e.Result != outOfHostMemory && e.Result != outOfDeviceMemory
}

// install says how to get a part of Vulkan, which these packages hold on Linux.
func install(packages string) string {
	if runtime.GOOS == "windows" {
		return "For an AMD or Intel GPU, install its maker's driver"
	}
	return "For an AMD or Intel GPU, install " + packages
}
