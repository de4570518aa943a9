//go:build amd64 || arm64

package cpu

// fma32 and fma64 set each d to a×b + d with the processor's scalar fused multiply-add.

//go:noescape
func fma32(d, a, b []uint64)

//go:noescape
func fma64(d, a, b []uint64)
