package driver

import (
	"fmt"
	"os"
	"slices"
)

// Error is a result other than success from the CUDA driver.
type Error struct {
	Call string
	Code int
}

// The codes that need more than their text.
const (
	invalidValue = 1
	stubLibrary  = 34
	noDevice     = 100
	notSupported = 801
	unknown      = 999
)

// busy lists the codes with which the driver, or an MPS server, turns a program away for now.
var busy = []int{46, 807, 808, 809}

// meaning explains one code. Its cause has no full stop, and its remedy is a sentence without one.
type meaning struct {
	name          string // as in cuda.h, after CUDA_ERROR_
	cause, remedy string
	kernelOnly    bool // it concerns one kernel, and leaves the context sound
}

const (
	report    = `If this happens again, report it with the output of "tcprobe doctor"`
	reinstall = "Reinstall the NVIDIA driver"
	update    = "Update the NVIDIA driver"
	faulted   = "a kernel failed on the GPU"
)

var meanings = map[int]meaning{
	1:           {"INVALID_VALUE", "the driver refused an argument", report, false},
	2:           {"OUT_OF_MEMORY", "the GPU is out of memory", "Close a program that uses it (nvidia-smi lists them), or try later", false},
	3:           {"NOT_INITIALIZED", "the driver could not start", "Check that nvidia-smi works, and restart the machine if it does not", false},
	stubLibrary: {"STUB_LIBRARY", "the CUDA library that was found is the toolkit's stub, not a driver", `Take the toolkit's "stubs" folder out of LD_LIBRARY_PATH, and install the NVIDIA driver`, false},
	46:          {"DEVICE_UNAVAILABLE", "the GPU is reserved for another program", "Try later, or look at its compute mode with nvidia-smi", false},
	noDevice:    {"NO_DEVICE", "the NVIDIA driver sees no GPU", "Check that nvidia-smi lists one for this user", false},
	101:         {"INVALID_DEVICE", "the driver does not know this GPU", "Check that CUDA_VISIBLE_DEVICES names each GPU once", false},
	102:         {"DEVICE_NOT_LICENSED", "this virtual GPU has no licence", "Ask whoever runs the host", false},
	200:         {"INVALID_IMAGE", "the driver rejected the kernel", report, true},
	201:         {"INVALID_CONTEXT", "the driver lost its context", report, false},
	209:         {"NO_BINARY_FOR_GPU", "the driver cannot build the kernel for this GPU", update, true},
	214:         {"ECC_UNCORRECTABLE", "the GPU's memory has an error that cannot be corrected", `Reset the GPU, and read "nvidia-smi -q -d ECC"`, false},
	218:         {"INVALID_PTX", "the driver could not compile the kernel", "Update the NVIDIA driver, and report the compiler's log if that does not help", true},
	221:         {"JIT_COMPILER_NOT_FOUND", "the driver's PTX compiler is missing", "Reinstall the NVIDIA driver with libnvidia-ptxjitcompiler", false},
	222:         {"UNSUPPORTED_PTX_VERSION", "the driver is too old for the kernel", update, true},
	223:         {"JIT_COMPILATION_DISABLED", "the driver may not compile PTX", "Unset CUDA_DISABLE_PTX_JIT", false},
	303:         {"SHARED_OBJECT_INIT_FAILED", "a part of the driver did not load", reinstall, false},
	304:         {"OPERATING_SYSTEM", "the system refused the driver something, as a sandbox or container often does", "Give this process the GPU's device files and local sockets", false},
	500:         {"NOT_FOUND", "the driver did not find the kernel in its module", report, true},
	700:         {"ILLEGAL_ADDRESS", faulted, report, false},
	701:         {"LAUNCH_OUT_OF_RESOURCES", "the GPU has too few resources for the kernel", report, true},
	702:         {"LAUNCH_TIMEOUT", "the system reset the GPU because it did not yield in time", "Try again when nothing else is using it", false},
	710:         {"ASSERT", faulted, report, false},
	714:         {"HARDWARE_STACK_ERROR", faulted, report, false},
	715:         {"ILLEGAL_INSTRUCTION", faulted, report, false},
	716:         {"MISALIGNED_ADDRESS", faulted, report, false},
	717:         {"INVALID_ADDRESS_SPACE", faulted, report, false},
	718:         {"INVALID_PC", faulted, report, false},
	719:         {"LAUNCH_FAILED", faulted, report, false},
	721:         {"TENSOR_MEMORY_LEAK", faulted, report, false},
	800:         {"NOT_PERMITTED", "this user may not use the GPU", `Run "tcprobe doctor" as the same user`, false},
	801:         {"NOT_SUPPORTED", "the driver does not support this call on this system or GPU", update, false},
	802:         {"SYSTEM_NOT_READY", "the driver's services are not running yet", "Try later; with NVSwitch, start nvidia-fabricmanager", false},
	803:         {"SYSTEM_DRIVER_MISMATCH", "the CUDA library and the kernel's driver have different versions, as they do after an update", "Restart the machine", false},
	804:         {"COMPAT_NOT_SUPPORTED_ON_DEVICE", "the CUDA library is newer than the kernel's driver", "Restart the machine if the driver was updated, or else remove the cuda-compat libraries", false},
	805:         {"MPS_CONNECTION_FAILED", "the GPU is shared through MPS, whose server cannot be reached", "Check that nvidia-cuda-mps-control runs, and that CUDA_MPS_PIPE_DIRECTORY names its folder", false},
	806:         {"MPS_RPC_FAILURE", "the MPS server that shares the GPU did not answer", "Read its log, by default in /var/log/nvidia-mps, and try again", false},
	807:         {"MPS_SERVER_NOT_READY", "the MPS server that shares the GPU is starting, recovering, or serving another user", "Try later", false},
	808:         {"MPS_MAX_CLIENTS_REACHED", "the MPS server that shares the GPU has no room for another program", "Try later", false},
	809:         {"MPS_MAX_CONNECTIONS_REACHED", "the MPS server that shares the GPU has no connection left", "Try later", false},
	810:         {"MPS_CLIENT_TERMINATED", "the MPS server that shares the GPU ended this program's use of it", "Ask whoever runs the server, and try again", false},
	unknown:     {"UNKNOWN", "the driver is in a bad state, as it often is after the machine has slept", reload(), false},
}

func (e *Error) Error() string {
	m, known := meanings[e.Code]
	if !known {
		return fmt.Sprintf("the NVIDIA driver failed (%s: CUDA error %d). %s", e.Call, e.Code, report)
	}
	if visible, set := os.LookupEnv("CUDA_VISIBLE_DEVICES"); set && e.Code == noDevice {
		m.remedy = fmt.Sprintf("Unset or correct CUDA_VISIBLE_DEVICES, which is %.100q", visible)
	}
	if file := e.lacks(); file != "" {
		m.cause, m.remedy = "NVIDIA's kernel driver is loaded, but there is no "+file, makeFiles
	}
	return fmt.Sprintf("%s (%s: CUDA error %d, %s). %s", m.cause, e.Call, e.Code, m.name, m.remedy)
}

// lacks names a device file whose absence explains the error, if there is one.
func (e *Error) lacks() string {
	if e.Call == "cuInit" && (e.Code == noDevice || e.Code == unknown) {
		return missingFile(machine)
	}
	return ""
}

// Is reports whether the error means [ErrAbsent] or [ErrBusy].
func (e *Error) Is(target error) bool {
	return target == ErrAbsent && (e.Code == noDevice && e.lacks() == "" || e.Code == stubLibrary) ||
		target == ErrBusy && slices.Contains(busy, e.Code)
}

// KernelOnly reports whether the error concerns one kernel, so that others may still work. From the compiler, that
// is also any error which says nothing of the device.
func (e *Error) KernelOnly() bool {
	m, known := meanings[e.Code]
	vague := !known || e.Code == invalidValue || e.Code == notSupported
	return m.kernelOnly || vague && (e.Call == "cuModuleLoadDataEx" || e.Call == "cuModuleGetFunction")
}

// NoDevice is the error for a driver that starts, but counts no devices.
func NoDevice() error { return &Error{"cuDeviceGetCount", noDevice} }
