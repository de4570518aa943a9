package protocol

import (
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Device identifies one device of a machine.
type Device struct {
	// ID is the device's spec on its own machine, such as "cuda:0", "cpu", "sim:a100" or "exec:npu".
	// No two devices of one machine have the same ID.
	ID        string `json:"id"`
	Name      string `json:"name"`
	Simulated bool   `json:"simulated"`

	UUID              string `json:"uuid,omitempty"`
	PCI               string `json:"pci,omitempty"`
	ComputeCapability string `json:"compute_capability,omitempty"` // such as "8.6"
	SMs               int    `json:"sms,omitempty"`
	Driver            string `json:"driver,omitempty"`
	OS                string `json:"os,omitempty"`
	SubgroupSize      int    `json:"subgroup_size,omitempty"` // of the shaders that Vulkan runs
	// FloatControls is what those shaders ask of the driver, such as "DenormPreserve 16, 32". Results that were asked for
	// different things may differ, though the card and its driver are the same.
	FloatControls string `json:"float_controls,omitempty" wire:"remark"`
}

// DeviceResult is one run of the suite, or of a user's vectors, on one device.
type DeviceResult struct {
	Device
	Version string    `json:"version"` // of the tcprobe that ran it
	Time    time.Time `json:"time"`    // when it started, in whole seconds, by the clock of that machine

	Modes   []probes.Result `json:"modes"`
	Dots    []Dots          `json:"dots,omitempty"`
	Skipped []Skipped       `json:"skipped,omitempty"`
	// Error says why the device could not be run, or stopped early, and what to do about it.
	Error string `json:"error,omitempty"`
	// Unmatched is set if a job's filter chose none of the device's modes. It lists the modes that there are.
	Unmatched string `json:"unmatched,omitempty"`
	// LeftOut is what a reader could not take from the result, as when a newer release wrote it.
	LeftOut []LeftOut `json:"left_out,omitempty"`
	// Benchmarks is set, in place of the three lists above, by a job that measures speed.
	Benchmarks []Benchmark `json:"benchmarks,omitempty"`
}

// LeftOut is a part of a result that could not be read.
type LeftOut struct {
	// What names the part. For a whole mode it is that mode's [mma.Op.String].
	What   string `json:"what"`
	Reason string `json:"reason"`
}

// String says what was left out, why, and what to do.
func (l LeftOut) String() string {
	return l.What + " is left out (" + l.Reason + "): upgrade tcprobe to read it"
}

// Skipped is a mode that was not run.
type Skipped struct {
	mma.Mode
	Reason string `json:"reason"`
	// Failed is set if the mode should have worked, but did not load or failed its self-check.
	Failed bool `json:"failed,omitempty"`
	// Log is the driver's compiler output, if it gave any.
	Log string `json:"log,omitempty"`
	mma.Variant
}

// Op returns the mode with its variant.
func (s Skipped) Op() mma.Op { return mma.Op{Mode: s.Mode, Variant: s.Variant} }

// Dots holds the results of a user's own vectors in one mode, in the order of the vectors.
type Dots struct {
	mma.Mode
	D []probes.Bits `json:"d"`
	mma.Variant
}

// Op returns the mode with its variant.
func (d Dots) Op() mma.Op { return mma.Op{Mode: d.Mode, Variant: d.Variant} }
