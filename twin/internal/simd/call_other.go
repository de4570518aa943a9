//go:build !amd64 && !(linux && arm64)

package simd

import "unsafe"

// Available lists the sets that this CPU runs.
func Available() []*Set { return nil }

func control(_, _ bool) uint64 { return 0 }

func call(_ *byte, _, _, _, _ unsafe.Pointer, _ int, _ uint64, _, _, _ int) {
	panic("simd: no set runs on this system")
}
