//go:build !linux && !windows

package gemm

// freeMemory is not known.
func freeMemory() int64 { return -1 }
