//go:build !linux

package doctor

// checkSystem has nothing to check here, where a GPU has no device files.
func checkSystem() []Finding { return nil }
