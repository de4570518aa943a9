//go:build !linux

package device

// checkNVIDIA has nothing to check here, where a GPU has no device files.
func checkNVIDIA() []Finding { return nil }
