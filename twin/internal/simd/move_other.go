//go:build !amd64

package simd

func gatherQuickly(_, _ []byte, _, _, _ int) bool { return false }
