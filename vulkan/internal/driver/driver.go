// Package driver calls Vulkan through its loader, which it loads at run time. All of the back end's cgo is here.
package driver

import (
	"errors"
	"fmt"
	"time"
)

// ErrAbsent matches the errors of a machine, or a build, that has no Vulkan loader, driver or device.
var ErrAbsent = errors.New("no Vulkan device")

// absent is an error that matches [ErrAbsent].
type absent string

func (a absent) Error() string      { return string(a) }
func (absent) Is(target error) bool { return target == ErrAbsent }

// Properties describes one device. An old driver leaves much of it zero.
type Properties struct {
	Name, PCI              string
	UUID                   [16]byte
	CPU                    bool
	Vendor, DriverID       uint32
	DriverName, DriverInfo string
	DriverVersion          uint32 // in a form that each vendor chooses
	Major, Minor           int    // the version of Vulkan

	// Extension says whether the driver lists VK_KHR_cooperative_matrix, and Matrices whether this chip has the feature.
	Extension, Matrices bool
	// Lacks names the other features that every shader needs, and the device does not have.
	Lacks        []string
	BF16, FP8    bool // shaders can load and multiply matrices of these
	Votes        bool // a subgroup can take a vote
	SubgroupSize int  // to which shaders are pinned
	Shapes       []Shape
	// DenormPreserve lists the widths in which a shader may ask to keep subnormal numbers. DenormIndependence says which
	// of them it may ask for without the others.
	DenormPreserve     []uint32
	DenormIndependence uint32

	// Err says why the driver did not tell all.
	Err error
}

// The values of [Properties.Vendor], and the [Properties.DriverID] of NVIDIA's own driver.
const (
	AMD    = 0x1002
	NVIDIA = 0x10de
	Intel  = 0x8086

	NVIDIAProprietary = 4
)

// The values of [Properties.DenormIndependence]. With any other, all widths go together.
const (
	Independent32  = 0
	IndependentAll = 1
)

// Shape is one multiplication that a driver lists.
type Shape struct {
	M, N, K    int
	A, B, C, D Type
	Saturating bool
	Scope      uint32
}

// ScopeSubgroup is the [Shape.Scope] of a matrix that one subgroup holds.
const ScopeSubgroup = 3

// Type is the type of a matrix's elements.
type Type uint32

// types gives each type its name in Vulkan, and ours.
var types = map[Type]struct{ vulkan, name string }{
	0: {"FLOAT16_KHR", "fp16"}, 1: {"FLOAT32_KHR", "fp32"}, 2: {"FLOAT64_KHR", "fp64"},
	3: {"SINT8_KHR", "int8"}, 4: {"SINT16_KHR", "int16"}, 5: {"SINT32_KHR", "int32"}, 6: {"SINT64_KHR", "int64"},
	7: {"UINT8_KHR", "uint8"}, 8: {"UINT16_KHR", "uint16"}, 9: {"UINT32_KHR", "uint32"}, 10: {"UINT64_KHR", "uint64"},
	1000141000: {"BFLOAT16_KHR", "bf16"}, 1000491002: {"FLOAT8_E4M3_EXT", "e4m3"}, 1000491003: {"FLOAT8_E5M2_EXT", "e5m2"},
}

// String returns a name such as "fp16" or "int8".
func (t Type) String() string {
	if known, ok := types[t]; ok {
		return known.name
	}
	return fmt.Sprintf("type %d", uint32(t))
}

// Bindings is the number of buffers that a shader sees.
const Bindings = 5

// Arguments are a shader's push constants.
type Arguments [4]uint32

// Text is one form of a compiled shader, as the driver prints it.
type Text struct{ Name, Description, Body string }

// patience bounds the wait for a submission, none of which should last a second.
const patience = 30 * time.Second
