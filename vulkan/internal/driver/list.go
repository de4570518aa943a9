//go:build cgo && (linux || windows)

package driver

// #include <stdlib.h>
// #include "calls.h"
import "C"

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/base/library"
)

// physicals asks the loader once. The structures are in C's memory, since they point into themselves.
var physicals = sync.OnceValues(func() ([]physical, error) {
	loader, err := library.Open("libvulkan.so.1", "vulkan-1.dll")
	if errors.Is(err, fs.ErrNotExist) {
		return nil, absent("there is no Vulkan loader. " + install("libvulkan1 and mesa-vulkan-drivers, or your system's packages of them"))
	} else if err != nil {
		return nil, fmt.Errorf("the Vulkan loader is broken (%w). Install it again", err)
	}
	var count C.uint32_t
	err = check(C.tv_start(loader.Handle, loader.Find, &count))
	// The loader gives the first error if it has no driver, and the second if its drivers have no device.
	if e, ok := errors.AsType[*Error](err); err == nil && count == 0 || ok && (e.Result == incompatibleDriver || e.Result == initializationFailed) {
		return nil, absent("no Vulkan driver finds a device that this user can reach. " + install("mesa-vulkan-drivers and join the group render"))
	} else if err != nil {
		return nil, err
	}
	all := make([]physical, count)
	for i := range all {
		all[i].c = zeroed[C.tv_physical]()
		all[i].err = check(C.tv_describe(C.uint32_t(i), all[i].c))
	}
	return all, nil
})

type physical struct {
	c   *C.tv_physical
	err error
}

func zeroed[T any]() *T {
	p := (*T)(C.malloc(C.size_t(unsafe.Sizeof(*new(T)))))
	clear(unsafe.Slice((*byte)(unsafe.Pointer(p)), unsafe.Sizeof(*p)))
	return p
}

func check(s C.tv_status) error {
	switch {
	case s.function == nil:
		return nil
	case s.result == C.VK_SUCCESS:
		return fmt.Errorf("the Vulkan loader has no %s. Update the loader and the GPU's driver", C.GoString(s.function))
	}
	return &Error{C.GoString(s.function), int32(s.result)}
}

// List describes the devices, in the loader's order. They are those that the process saw first.
func List() ([]Properties, error) {
	all, err := physicals()
	list := make([]Properties, len(all))
	for i, p := range all {
		list[i] = describe(p.c)
		list[i].Err = p.err
	}
	return list, err
}

func describe(p *C.tv_physical) Properties {
	base := &p.base.properties
	d := Properties{
		Name: str(&base.deviceName), CPU: base.deviceType == C.VK_PHYSICAL_DEVICE_TYPE_CPU,
		UUID: *(*[16]byte)(unsafe.Pointer(&p.id.deviceUUID)), Vendor: uint32(base.vendorID), DriverID: uint32(p.driver.driverID),
		DriverName: str(&p.driver.driverName), DriverInfo: str(&p.driver.driverInfo), DriverVersion: uint32(base.driverVersion),
		Major: int(base.apiVersion >> 22 & 0x7f), Minor: int(base.apiVersion >> 12 & 0x3ff),

		Extension: p.has[C.HAS_VK_KHR_COOPERATIVE_MATRIX] != 0, Matrices: p.matrix.cooperativeMatrix != 0,
		BF16:  p.bf16.shaderBFloat16Type != 0 && p.bf16.shaderBFloat16CooperativeMatrix != 0,
		FP8:   p.fp8.shaderFloat8 != 0 && p.fp8.shaderFloat8CooperativeMatrix != 0 && p.storage8.storageBuffer8BitAccess != 0,
		Votes: p.subgroup.supportedOperations&C.VK_SUBGROUP_FEATURE_VOTE_BIT != 0, SubgroupSize: int(p.subgroup.subgroupSize),
		Lacks: lacks(p), DenormIndependence: uint32(p.controls.denormBehaviorIndependence),
	}
	c := &p.controls
	for i, offered := range []C.uint32_t{c.shaderDenormPreserveFloat16, c.shaderDenormPreserveFloat32, c.shaderDenormPreserveFloat64} {
		if offered != 0 {
			d.DenormPreserve = append(d.DenormPreserve, 16<<i)
		}
	}
	if pci := &p.pci; pci.sType != 0 {
		d.PCI = fmt.Sprintf("%04x:%02x:%02x.%x", pci.pciDomain, pci.pciBus, pci.pciDevice, pci.pciFunction)
	}
	for _, s := range p.shapes[:min(p.shape_count, C.TV_MAX_SHAPES)] {
		d.Shapes = append(d.Shapes, Shape{int(s.MSize), int(s.NSize), int(s.KSize),
			Type(s.AType), Type(s.BType), Type(s.CType), Type(s.ResultType), s.saturatingAccumulation != 0, uint32(s.scope)})
	}
	return d
}

func lacks(p *C.tv_physical) (names []string) {
	need := func(name string, has C.uint32_t) {
		if has == 0 {
			names = append(names, name)
		}
	}
	need("vulkanMemoryModel", p.model.vulkanMemoryModel)
	need("storageBuffer16BitAccess", p.storage16.storageBuffer16BitAccess)
	need("shaderFloat16", p.fp16.shaderFloat16)
	need("subgroupSizeControl", p.control.subgroupSizeControl)
	need("computeFullSubgroups", p.control.computeFullSubgroups)
	need("maintenance4", p.maintenance.maintenance4)
	need("matrices in compute shaders", p.stages.cooperativeMatrixSupportedStages&C.VK_SHADER_STAGE_COMPUTE_BIT)
	if p.sizes.minSubgroupSize != p.sizes.maxSubgroupSize {
		need("a way to pin the subgroup size", p.sizes.requiredSubgroupSizeStages&C.VK_SHADER_STAGE_COMPUTE_BIT)
	}
	return names
}

func str(text *[256]C.char) string {
	s, _, _ := strings.Cut(C.GoStringN(&text[0], C.int(len(text))), "\x00")
	return strings.ToValidUTF8(strings.TrimSpace(s), "?")
}
