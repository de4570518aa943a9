package simd

import "unsafe"

// Available lists the sets that this CPU runs. Linux clears the instruction cache when a page becomes executable.
func Available() []*Set { return []*Set{&neon} }

// control is the value of FPCR.
func control(truncate, _ bool) uint64 {
	if truncate {
		return 3 << 22
	}
	return 0
}

//go:noescape
func call(text *byte, sums, left, right, notes unsafe.Pointer, turns int, control uint64, passes, leftStep, rightStep int)
