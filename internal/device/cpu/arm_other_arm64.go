//go:build !linux && !darwin && !windows

package cpu

func hasBF16() bool { return false }

func identify() (name string, emulated bool) { return "arm64 CPU", false }
