//go:build cgo

package main

// #include <stddef.h>
import "C"

import (
	"bytes"
	"unsafe"
)

// budget is all the memory that tcprobe may ask of a card.
const budget = 64 << 20

// Allocations lie above 32 bits, with gaps between them, and are aligned no better than the driver promises.
var nextAddress uint64 = 0x7f00_0000_0100

//export cuMemAlloc_v2
func cuMemAlloc_v2(address *C.ulonglong, size C.size_t) result {
	return inContext("cuMemAlloc", func(c *context) result {
		total := int(size)
		for _, a := range c.allocations {
			total += len(a)
		}
		switch {
		case size == 0:
			return violation(invalidValue, "cuMemAlloc of nothing")
		case total >= budget:
			return violation(outOfMemory, "%d bytes of device memory in use", total)
		}
		*address = C.ulonglong(nextAddress)
		c.allocations[nextAddress] = bytes.Repeat([]byte{0xa5}, int(size))
		nextAddress += 2 * budget
		return success
	})
}

//export cuMemFree_v2
func cuMemFree_v2(address C.ulonglong) result {
	return inContext("cuMemFree", func(c *context) result {
		if c.allocations[uint64(address)] == nil {
			return violation(invalidValue, "cuMemFree of %#x, which is not allocated", address)
		}
		delete(c.allocations, uint64(address))
		return success
	})
}

// memory returns a function that finds bytes within one of the context's allocations.
func (c *context) memory() func(address uint64, size int) []byte {
	var base uint64 // of the allocation that was used last
	var data []byte
	return func(address uint64, size int) []byte {
		if address-base >= uint64(len(data)) {
			for base, data = range c.allocations {
				if address-base < uint64(len(data)) {
					break
				}
			}
		}
		if offset := address - base; offset < uint64(len(data)) && size <= len(data[offset:]) {
			return data[offset:][:size]
		}
		return nil
	}
}

// onMemory is enter for a call that reads or writes device memory.
func onMemory(name string, address C.ulonglong, size C.size_t, body func(device []byte)) result {
	return inContext(name, func(c *context) result {
		if code := c.wait(); code != success {
			return code
		}
		device := c.memory()(uint64(address), int(size))
		if device == nil {
			return violation(invalidValue, "%s of %d bytes at %#x is out of bounds", name, size, address)
		}
		body(device)
		return success
	})
}

//export cuMemsetD8_v2
func cuMemsetD8_v2(to C.ulonglong, value C.uchar, size C.size_t) result {
	return onMemory("cuMemsetD8", to, size, func(device []byte) {
		for i := range device {
			device[i] = byte(value)
		}
	})
}

//export cuMemcpyHtoD_v2
func cuMemcpyHtoD_v2(to C.ulonglong, from unsafe.Pointer, size C.size_t) result {
	return onMemory("cuMemcpyHtoD", to, size, func(device []byte) { copy(device, unsafe.Slice((*byte)(from), size)) })
}

//export cuMemcpyDtoH_v2
func cuMemcpyDtoH_v2(to unsafe.Pointer, from C.ulonglong, size C.size_t) result {
	return onMemory("cuMemcpyDtoH", from, size, func(device []byte) { copy(unsafe.Slice((*byte)(to), size), device) })
}
