//go:build cgo && (linux || windows)

package driver

// #include "load.h"
import "C"

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"strings"
	"sync"
	"time"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/base/library"
)

// logSize bounds each of the compiler's two logs.
const logSize = 2048

// Init loads and starts the driver. It returns the newest CUDA version that the driver supports, such as 12080.
var Init = sync.OnceValues(func() (int, error) {
	cuda, err := library.Open("libcuda.so.1", "nvcuda.dll")
	if err != nil {
		return 0, notLoaded(err)
	}
	if lacks := C.tc_bind_cuda(cuda.Handle, cuda.Find); lacks != nil {
		return 0, fmt.Errorf("the NVIDIA driver is too old: it lacks %s. Install driver 410 or later", C.GoString(lacks))
	}
	if err := check("cuInit", C.tc_cuInit(0)); err != nil {
		return 0, err
	}
	var version C.int
	err = check("cuDriverGetVersion", C.tc_cuDriverGetVersion(&version))
	return int(version), err
})

func notLoaded(why error) error {
	if !errors.Is(why, fs.ErrNotExist) {
		return fmt.Errorf("the NVIDIA driver is installed, but did not load (%w). %s", why, reinstall)
	}
	return absent("no NVIDIA driver was found (" + why.Error() + "). " +
		"If this machine has an NVIDIA GPU, install its driver; the CUDA toolkit is not needed")
}

func check(call string, code C.tc_enum) error {
	if code == 0 {
		return nil
	}
	return &Error{Call: call, Code: int(code)}
}

func chars(b []byte) *C.char { return (*C.char)(unsafe.Pointer(&b[0])) }

func text(b []byte) string {
	b, _, _ = bytes.Cut(b, []byte{0})
	return strings.TrimSpace(strings.ToValidUTF8(string(b), "?"))
}

// Count returns the number of devices that this process may see.
func Count() (int, error) {
	var n C.int
	err := check("cuDeviceGetCount", C.tc_cuDeviceGetCount(&n))
	return int(n), err
}

// Describe reads a device's properties, which needs no context.
func Describe(ordinal int) (p Properties, err error) {
	var device C.int
	if err := check("cuDeviceGet", C.tc_cuDeviceGet(&device, C.int(ordinal))); err != nil {
		return p, err
	}
	name, pci := make([]byte, 256), make([]byte, 32)
	if err := check("cuDeviceGetName", C.tc_cuDeviceGetName(chars(name), C.int(len(name)), device)); err != nil {
		return p, err
	}
	for which, value := range map[C.tc_enum]*int{
		C.tc_CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: &p.Major,
		C.tc_CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: &p.Minor,
		C.tc_CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT:     &p.SMs,
	} {
		var n C.int
		if err := check("cuDeviceGetAttribute", C.tc_cuDeviceGetAttribute(&n, which, device)); err != nil {
			return p, err
		}
		*value = int(n)
	}
	var card, uuid C.tc_uuid
	if err := check("cuDeviceGetUuid", C.tc_get_uuids(&card, &uuid, device)); err != nil {
		return p, err
	}
	p.Name, p.UUID, p.Partition = text(name), *(*[16]byte)(unsafe.Pointer(&uuid)), uuid != card
	// A GPU that is built into a processor may have no PCI address.
	if C.tc_cuDeviceGetPCIBusId(chars(pci), C.int(len(pci)), device) == 0 {
		p.PCI = text(pci)
	}
	return p, nil
}

// Context owns memory and modules on one device.
type Context struct{ handle C.tc_context }

// NewContext creates a context that is current on no thread. It sleeps, and does not spin, while a kernel runs.
func NewContext(ordinal int) (Context, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var device C.int
	var handle C.tc_context
	if err := check("cuDeviceGet", C.tc_cuDeviceGet(&device, C.int(ordinal))); err != nil {
		return Context{}, err
	}
	if err := check("cuCtxCreate", C.tc_cuCtxCreate(&handle, C.tc_CU_CTX_SCHED_BLOCKING_SYNC, device)); err != nil {
		return Context{}, err
	}
	return Context{handle}, pop()
}

func pop() error {
	var popped C.tc_context
	return check("cuCtxPopCurrent", C.tc_cuCtxPopCurrent(&popped))
}

// Do calls f with the context current. A context is current on an OS thread, so the goroutine stays on one.
// Every function that takes an [Address] or a [Module], or returns one, must be called inside f.
func (c Context) Do(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := check("cuCtxPushCurrent", C.tc_cuCtxPushCurrent(c.handle)); err != nil {
		return err
	}
	err, popping := f(), pop()
	if err != nil {
		return err
	}
	return popping
}

// Destroy ends the context.
func (c Context) Destroy() error { return check("cuCtxDestroy", C.tc_cuCtxDestroy(c.handle)) }

// Module is one compiled kernel.
type Module struct {
	handle   C.tc_module
	function C.tc_function
}

// Compile has the driver compile PTX for the current device. It returns the compiler's log even if that fails.
func Compile(ptx []byte, entry string) (m Module, log string, err error) {
	// The driver is told of one byte less, so each log ends with a zero whatever it writes.
	faults, remarks := make([]byte, logSize+1), make([]byte, logSize+1)
	var handle C.tc_module
	var function C.tc_function
	code := C.tc_compile(&handle, chars(append(bytes.Clone(ptx), 0)), chars(faults), chars(remarks), logSize)
	log = strings.TrimSpace(text(faults) + "\n" + text(remarks))
	if err := check("cuModuleLoadDataEx", code); err != nil {
		return m, log, err
	}
	m.handle = handle
	if err := check("cuModuleGetFunction", C.tc_cuModuleGetFunction(&function, handle, chars([]byte(entry+"\x00")))); err != nil {
		return Module{}, log, errors.Join(err, m.Unload())
	}
	m.function = function
	return m, log, nil
}

// Unload frees the module.
func (m Module) Unload() error { return check("cuModuleUnload", C.tc_cuModuleUnload(m.handle)) }

// Launch runs the module's kernel, and waits for it to end. Each argument is an address, or a number of 64 bits.
func (m Module) Launch(blocks, threads int, arguments ...Address) error {
	if err := m.start(blocks, threads, arguments); err != nil {
		return err
	}
	return check("cuCtxSynchronize", C.tc_cuCtxSynchronize())
}

func (m Module) start(blocks, threads int, arguments []Address) error {
	first := (*C.tc_address)(unsafe.Pointer(&arguments[0]))
	return check("cuLaunchKernel", C.tc_launch(m.function, C.uint(blocks), C.uint(threads), first, C.int(len(arguments))))
}

// Time is [Module.Launch] between two events, which the device stamps with its own time.
func (m Module) Time(blocks, threads int, arguments ...Address) (time.Duration, error) {
	var events [2]C.tc_event
	for i := range events {
		var event C.tc_event
		if err := check("cuEventCreate", C.tc_cuEventCreate(&event, 0)); err != nil {
			return 0, err
		}
		events[i] = event
		defer C.tc_cuEventDestroy(event)
	}
	var milliseconds C.float
	for _, step := range []func() error{
		func() error { return check("cuEventRecord", C.tc_cuEventRecord(events[0], nil)) },
		func() error { return m.start(blocks, threads, arguments) },
		func() error { return check("cuEventRecord", C.tc_cuEventRecord(events[1], nil)) },
		func() error { return check("cuCtxSynchronize", C.tc_cuCtxSynchronize()) },
		func() error {
			return check("cuEventElapsedTime", C.tc_cuEventElapsedTime(&milliseconds, events[0], events[1]))
		},
	} {
		if err := step(); err != nil {
			return 0, err
		}
	}
	return time.Duration(float64(milliseconds) * float64(time.Millisecond)), nil
}

// Allocate reserves device memory, aligned to at least 256 bytes.
func Allocate(size int) (Address, error) {
	var address C.tc_address
	err := check("cuMemAlloc", C.tc_cuMemAlloc(&address, C.size_t(size)))
	return Address(address), err
}

// Free releases what [Allocate] returned.
func Free(a Address) error { return check("cuMemFree", C.tc_cuMemFree(C.tc_address(a))) }

// Fill sets size bytes of device memory to one value.
func Fill(to Address, value byte, size int) error {
	return check("cuMemsetD8", C.tc_cuMemsetD8(C.tc_address(to), C.uchar(value), C.size_t(size)))
}

// Upload copies bytes to the device.
func Upload(to Address, from []byte) error {
	return check("cuMemcpyHtoD", C.tc_cuMemcpyHtoD(C.tc_address(to), unsafe.Pointer(&from[0]), C.size_t(len(from))))
}

// Download copies bytes from the device.
func Download(to []byte, from Address) error {
	return check("cuMemcpyDtoH", C.tc_cuMemcpyDtoH(unsafe.Pointer(&to[0]), C.tc_address(from), C.size_t(len(to))))
}
