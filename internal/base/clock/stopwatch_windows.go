package clock

import (
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

var (
	kernel32     = windows.NewLazySystemDLL("kernel32.dll")
	queryCounter = kernel32.NewProc("QueryPerformanceCounter")
	frequency    = sync.OnceValue(func() int64 { return query(kernel32.NewProc("QueryPerformanceFrequency")) })
)

// query makes one of two calls that cannot fail.
func query(call *windows.LazyProc) (n int64) {
	_, _, _ = call.Call(uintptr(unsafe.Pointer(&n)))
	return n
}

func counter() time.Duration {
	each, n := frequency(), query(queryCounter)
	return time.Duration(n/each)*time.Second + time.Duration(n%each)*time.Second/time.Duration(each)
}
