package simd

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// Available lists the sets that this CPU runs, widest first.
func Available() (sets []*Set) {
	x := &cpu.X86
	if !x.HasAVX2 || !x.HasFMA || !hasF16C() {
		return nil
	}
	if x.HasAVX512F && x.HasAVX512BW && x.HasAVX512DQ {
		sets = append(sets, &avx512)
	}
	return append(sets, &avx2)
}

// hasF16C is asked once, because CPUID is slow in a virtual machine.
var hasF16C = sync.OnceValue(func() bool { return featuresECX()&(1<<29) != 0 })

func featuresECX() uint32

// control is the value of MXCSR, with every exception masked.
func control(truncate, flush bool) uint64 {
	mxcsr := uint64(0x1f80)
	if truncate {
		mxcsr |= TowardZero << 13
	}
	if flush {
		mxcsr |= 1 << 15
	}
	return mxcsr
}

//go:noescape
func call(text *byte, sums, left, right, notes unsafe.Pointer, turns int, control uint64)
