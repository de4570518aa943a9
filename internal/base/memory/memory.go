// Package memory refuses work that would not fit, which the Go runtime could only answer with a crash.
package memory

import "fmt"

// Check reports whether that many more bytes are free. Its error completes "the work …".
func Check(need int64) error {
	if free := Free(); free >= 0 && need > free {
		return fmt.Errorf("needs %s of memory, and %s is free", byteSize(need), byteSize(free))
	}
	return nil
}

func byteSize(n int64) string {
	if n < 1<<30 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%.1f GiB", float64(n)/(1<<30))
}

// Allocate returns a buffer that is quick to fill.
func Allocate(n int) []byte {
	data := make([]byte, n)
	preferHugePages(data)
	return data
}
