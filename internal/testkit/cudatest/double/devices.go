//go:build cgo

package main

import "C"

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"
)

// visible holds the cards by ordinal. It is nil until cuInit succeeds.
var visible []card

// handleBase keeps a CUdevice apart from its ordinal, which the API does not promise to be the same.
const handleBase = 40

//export cuInit
func cuInit(flags C.uint) result {
	return enter("cuInit", func() result {
		if flags != 0 {
			return violation(invalidValue, "the flags of cuInit must be 0")
		}
		record("init")
		if visible = choose(config.cards); visible == nil {
			return noDevice
		}
		return success
	})
}

// choose applies CUDA_VISIBLE_DEVICES, a list of positions or starts of UUIDs that ends at its first bad entry.
func choose(all []card) (chosen []card) {
	list, set := os.LookupEnv("CUDA_VISIBLE_DEVICES")
	if !set {
		return all
	}
	for entry := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(all, func(c card) bool {
			id := c.uuid()
			return entry == strconv.Itoa(c.position) || strings.HasPrefix(entry, fmt.Sprintf("GPU-%x", id[:4]))
		})
		if i < 0 {
			break
		}
		chosen = append(chosen, all[i])
	}
	return chosen
}

// initialised is enter for a call that needs cuInit.
func initialised(name string, body func() result) result {
	return enter(name, func() result {
		if visible == nil {
			return violation(notInitialised, "%s before cuInit", name)
		}
		return body()
	})
}

func onDevice(name string, device C.int, body func(card) result) result {
	return initialised(name, func() result {
		if device < handleBase || int(device) >= handleBase+len(visible) {
			return violation(invalidDevice, "%s: %d is not from cuDeviceGet", name, device)
		}
		return body(visible[device-handleBase])
	})
}

//export cuDriverGetVersion
func cuDriverGetVersion(version *C.int) result {
	return enter("cuDriverGetVersion", func() result {
		*version = C.int(branches[config.driver].cuda)
		return success
	})
}

//export cuDeviceGetCount
func cuDeviceGetCount(count *C.int) result {
	return initialised("cuDeviceGetCount", func() result {
		*count = C.int(len(visible))
		return success
	})
}

//export cuDeviceGet
func cuDeviceGet(device *C.int, ordinal C.int) result {
	return initialised("cuDeviceGet", func() result {
		if ordinal < 0 || int(ordinal) >= len(visible) {
			return invalidDevice
		}
		*device = handleBase + ordinal
		return success
	})
}

//export cuDeviceGetName
func cuDeviceGetName(name *C.char, size, device C.int) result {
	return onDevice("cuDeviceGetName", device, func(c card) result { return putText(name, int(size), c.name+" (test double)") })
}

//export cuDeviceGetPCIBusId
func cuDeviceGetPCIBusId(id *C.char, size, device C.int) result {
	return onDevice("cuDeviceGetPCIBusId", device, func(c card) result { return putText(id, int(size), c.pci()) })
}

//export cuDeviceGetUuid
func cuDeviceGetUuid(uuid unsafe.Pointer, device C.int) result {
	return onDevice("cuDeviceGetUuid", device, func(c card) result {
		*(*[16]byte)(uuid) = c.uuid()
		return success
	})
}

// A driver from before CUDA 11.4 has no such symbol. The nearest that one library can come is to fail.
//
//export cuDeviceGetUuid_v2
func cuDeviceGetUuid_v2(uuid unsafe.Pointer, device C.int) result {
	if code := cuDeviceGetUuid(uuid, device); code != success || config.driver >= 470 {
		if config.mig {
			(*[16]byte)(uuid)[15] = 1
		}
		return code
	}
	*(*[16]byte)(uuid) = [16]byte{}
	return notFound
}

//export cuDeviceGetAttribute
func cuDeviceGetAttribute(value *C.int, attribute, device C.int) result {
	return onDevice("cuDeviceGetAttribute", device, func(c card) result {
		n, known := map[C.int]int{16: c.sms, 75: c.sm / 10, 76: c.sm % 10}[attribute]
		if !known {
			return violation(invalidValue, "unknown attribute %d", attribute)
		}
		*value = C.int(n)
		return success
	})
}
