package memory

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

// Free is the number of bytes that this process can still commit, or −1 if that is not known.
func Free() int64 {
	var status struct { // MEMORYSTATUSEX
		length, _     uint32
		_             [3]uint64
		availPageFile uint64
		_             [3]uint64
	}
	status.length = uint32(unsafe.Sizeof(status))
	query := windows.NewLazySystemDLL("kernel32.dll").NewProc("GlobalMemoryStatusEx")
	if ok, _, _ := query.Call(uintptr(unsafe.Pointer(&status))); ok == 0 {
		return -1
	}
	return int64(status.availPageFile)
}
