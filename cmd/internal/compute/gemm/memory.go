package gemm

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// reserve refuses work that would not fit, which the Go runtime could only answer with a crash. It also keeps garbage
// from growing to the size of the arrays, as it would by default.
func reserve(need int64) error {
	const tiles = 32 << 20 // about what the twin works in
	free := freeMemory()
	if free < 0 || need+tiles <= free {
		debug.SetMemoryLimit(need + need/8 + 4*tiles*int64(runtime.GOMAXPROCS(0)))
		return nil
	}
	return fmt.Errorf("the product needs %s of memory, and %s is free: split A by rows or B by columns, and multiply the parts",
		byteSize(need+tiles), byteSize(free))
}

func byteSize(n int64) string {
	if n < 1<<30 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%.1f GiB", float64(n)/(1<<30))
}

func allocate(n int) []byte {
	data := make([]byte, n)
	preferHugePages(data)
	return data
}
