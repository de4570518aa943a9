package simd

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// The sets of x86-64. AVX-512 needs the parts F, BW and DQ, and AVX2 needs FMA and F16C.
var (
	avx512 = Set{
		Name: "AVX-512", bytes: 64, registers: 32, folds: true, transpose: transpose16,
		assembler: func(wide bool) assembler { return &x86{wide: wide, evex: true} },
	}
	avx2 = Set{
		Name: "AVX2", bytes: 32, registers: 16, folds: true, transpose: transpose8,
		assembler: func(wide bool) assembler { return &x86{wide: wide} },
	}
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
func call(text *byte, sums, left, right, notes unsafe.Pointer, turns int, control uint64, passes, leftStep, rightStep int)
