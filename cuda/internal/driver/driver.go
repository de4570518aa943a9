// Package driver calls NVIDIA's CUDA driver and its management library, NVML, which it loads at run time.
// All of the cgo for GPUs is here. Call [Init] before any other CUDA function.
package driver

import "errors"

// ErrAbsent matches the errors of a machine, or a build, that has no NVIDIA driver or no GPU for it to drive.
var ErrAbsent = errors.New("no NVIDIA GPU")

// ErrBusy matches the errors of a GPU that is sound, but cannot take another program for now.
var ErrBusy = errors.New("the GPU is busy")

// absent is an error that matches [ErrAbsent].
type absent string

func (a absent) Error() string      { return string(a) }
func (absent) Is(target error) bool { return target == ErrAbsent }

// Properties describes one device.
type Properties struct {
	Name, PCI         string
	UUID              [16]byte
	Major, Minor, SMs int
	Partition         bool // it is one MIG instance of a card
}

// Address is a place in device memory.
type Address uint64

// Use is how much of a device other programs are using.
type Use struct {
	Percent   int   // of the last moment in which a kernel was running, or −1 if the device does not say
	FreeBytes int64 // or −1
	Processes int   // that have a context for computing, or −1
}

// throttles lists the reasons for a lowered clock that concern a busy card. The names are those in nvml.h.
var throttles = []struct {
	bit        uint64
	name, text string
}{
	{0x02, "ApplicationsClocksSetting", "clock setting"},
	{0x04, "SwPowerCap", "power cap"},
	{0x08, "HwSlowdown", "hardware slowdown"},
	{0x10, "SyncBoost", "sync boost"},
	{0x20, "SwThermalSlowdown", "temperature"},
	{0x40, "HwThermalSlowdown", "temperature (hardware)"},
	{0x80, "HwPowerBrakeSlowdown", "power brake"},
}
