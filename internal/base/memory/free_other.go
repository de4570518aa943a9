//go:build !linux && !windows

package memory

// Free is not known.
func Free() int64 { return -1 }
