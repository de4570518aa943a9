package cpu

import (
	"errors"

	"github.com/tcprobe/tcprobe/mma"
)

//go:noescape
func bfdot(d []uint64, a, b []uint16)

//go:noescape
func bfmmla(d []uint64, a, b []uint16)

// Every 64-bit Arm processor has FMADD. FEAT_BF16 brings both of the others.
func instructions() []instruction {
	var noBF16 error
	if !hasBF16() {
		noBF16 = errors.New("this CPU lacks FEAT_BF16, or its system hides it")
	}
	return []instruction{
		{mma.Mode{Instruction: "bfdot", In: mma.BF16, Out: mma.FP32, K: 2}, packed(bfdot), noBF16},
		{mma.Mode{Instruction: "bfmmla", In: mma.BF16, Out: mma.FP32, K: 4}, packed(bfmmla), noBF16},
		{mode: fp32FMA, run: fma32}, {mode: fp64FMA, run: fma64},
	}
}
