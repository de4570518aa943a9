// Package kernel describes each CUDA kernel: where it can run, its PTX, and where its operands lie in memory.
//
// To add an instruction of a known family, add a row to the table.
package kernel

import (
	"fmt"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// Kernel runs one instruction in each group of threads: a warp, or a whole block for wgmma and tcgen05.
type Kernel struct {
	mma.Op
	M, N int
	// Kind is the instruction's qualifier for narrow formats, such as "f8f6f4" or "mxf4", if its name has one.
	Kind string
	// Builds holds the ways to express the kernel. A card takes the first that fits it and its driver.
	Builds []Build
}

type formats = []mma.Format

var (
	fp16     = formats{mma.FP16}
	bf16     = formats{mma.BF16}
	tf32     = formats{mma.TF32}
	fp32     = formats{mma.FP32}
	fp64     = formats{mma.FP64}
	fp4      = formats{mma.E2M1}
	fp8      = formats{mma.E4M3, mma.E5M2}
	f8f6f4   = formats{mma.E4M3, mma.E5M2, mma.E3M2, mma.E2M3, mma.E2M1}
	fp32or16 = formats{mma.FP32, mma.FP16}

	unscaled mma.Variant

	ampere       = []Build{{70, 80, ""}}
	ampereSparse = []Build{{orderedMetadata, 80, ""}, {71, 80, ""}}
	fp64Hopper   = []Build{{78, 90, ""}}
	hopper       = []Build{{80, 90, "a"}}
	rtx50        = []Build{{87, 120, "a"}, {88, 120, "f"}}
)

// orderedMetadata is the PTX version from which mma.sp can promise that its metadata is sorted, as ours always is.
// Without that promise it is the same instruction up to Hopper, and slower later.
const orderedMetadata = 85

// blackwell is data-centre Blackwell, and Thor, which CUDA 13 renumbered from 10.1 to 11.0.
func blackwell(ptx int) []Build {
	return []Build{{ptx, 100, "a"}, {ptx, 101, "a"}, {88, 100, "f"}, {90, 110, "f"}}
}

func ue8m0(block int) mma.Variant { return mma.Variant{Scale: mma.UE8M0, ScaleBlock: block} }
func ue4m3(block int) mma.Variant { return mma.Variant{Scale: mma.UE4M3, ScaleBlock: block} }

// table follows the notes on each instruction in NVIDIA's PTX manual. Where a row has several input formats, A and B
// may differ among them.
var table = []struct {
	instruction string
	in, out     formats
	scales      mma.Variant
	builds      []Build
}{
	{"wmma.m16n16k16", fp16, fp32or16, unscaled, []Build{{63, 70, ""}}},
	{"wmma.m16n16k16", bf16, fp32, unscaled, ampere},
	{"wmma.m16n16k8", tf32, fp32, unscaled, ampere},
	{"wmma.m8n8k4", fp64, fp64, unscaled, ampere},
	{"mma.m8n8k4", fp16, fp32or16, unscaled, []Build{{64, 70, ""}}},
	{"mma.m16n8k8", fp16, fp32or16, unscaled, []Build{{65, 75, ""}}},
	{"mma.m16n8k16", fp16, fp32or16, unscaled, ampere},
	{"mma.m16n8k8", bf16, fp32, unscaled, ampere},
	{"mma.m16n8k16", bf16, fp32, unscaled, ampere},
	{"mma.m16n8k4", tf32, fp32, unscaled, ampere},
	{"mma.m16n8k8", tf32, fp32, unscaled, ampere},
	{"mma.m8n8k4", fp64, fp64, unscaled, ampere},
	{"mma.m16n8k32", fp8, fp32or16, unscaled, []Build{{84, 89, ""}}},
	{"mma.m16n8k32.f8f6f4", f8f6f4, fp32or16, unscaled, rtx50},

	{"wgmma.m64n8k16", fp16, fp32or16, unscaled, hopper},
	{"wgmma.m64n8k16", bf16, fp32, unscaled, hopper},
	{"wgmma.m64n8k8", tf32, fp32, unscaled, hopper},
	{"wgmma.m64n8k32", fp8, fp32or16, unscaled, hopper},

	{"mma.m16n8k16", fp8, fp32or16, unscaled, []Build{{87, 89, ""}}},
	{"mma.m16n8k4", fp64, fp64, unscaled, fp64Hopper},
	{"mma.m16n8k8", fp64, fp64, unscaled, fp64Hopper},
	{"mma.m16n8k16", fp64, fp64, unscaled, fp64Hopper},

	{"tcgen05.m128n8k16", fp16, fp32or16, unscaled, blackwell(86)},
	{"tcgen05.m128n8k16", bf16, fp32, unscaled, blackwell(86)},
	{"tcgen05.m128n8k8", tf32, fp32, unscaled, blackwell(86)},
	{"tcgen05.m128n8k32", f8f6f4, fp32or16, unscaled, blackwell(86)},
	{"tcgen05.m128n8k32.mxf8f6f4", f8f6f4, fp32, ue8m0(32), blackwell(86)},
	{"tcgen05.m128n8k64.mxf4", fp4, fp32, ue8m0(32), blackwell(86)},
	{"tcgen05.m128n8k64.mxf4nvf4", fp4, fp32, ue4m3(16), blackwell(87)},
	{"tcgen05.m128n8k64.mxf4nvf4", fp4, fp32, ue8m0(16), blackwell(87)},

	{"mma.m16n8k32.mxf8f6f4", f8f6f4, fp32, ue8m0(32), rtx50},
	{"mma.m16n8k64.mxf4", fp4, fp32, ue8m0(32), rtx50},
	{"mma.m16n8k64.mxf4nvf4", fp4, fp32, ue4m3(16), rtx50},
	{"mma.m16n8k64.mxf4nvf4", fp4, fp32, ue8m0(16), []Build{{91, 120, "f"}}},

	{"mma.sp.m16n8k16", fp16, fp32or16, unscaled, ampereSparse},
	{"mma.sp.m16n8k32", fp16, fp32or16, unscaled, ampereSparse},
	{"mma.sp.m16n8k16", bf16, fp32, unscaled, ampereSparse},
	{"mma.sp.m16n8k32", bf16, fp32, unscaled, ampereSparse},
	{"mma.sp.m16n8k8", tf32, fp32, unscaled, ampereSparse},
	{"mma.sp.m16n8k16", tf32, fp32, unscaled, ampereSparse},
	{"mma.sp.m16n8k64", fp8, fp32, unscaled, []Build{{orderedMetadata, 89, ""}, {84, 89, ""}}},
	{"mma.sp.m16n8k64.f8f6f4", f8f6f4, fp32or16, unscaled, rtx50},
	{"mma.sp.m16n8k64.mxf8f6f4", f8f6f4, fp32, ue8m0(64), rtx50},
	{"mma.sp.m16n8k128.mxf4", fp4, fp32, ue8m0(64), []Build{{87, 120, "a"}, {88, 121, "a"}}},
	{"mma.sp.m16n8k128.mxf4nvf4", fp4, fp32, ue4m3(32), []Build{{87, 120, "a"}, {88, 121, "a"}}},
	{"mma.sp.m16n8k128.mxf4nvf4", fp4, fp32, ue8m0(32), []Build{{91, 120, "a"}, {91, 121, "a"}}},

	// These have no kernel. They are here so that a card which has them is never shown as fully probed.
	{"wgmma.sp.m64n8k32", fp16, fp32or16, unscaled, hopper},
	{"wgmma.sp.m64n8k32", bf16, fp32, unscaled, hopper},
	{"wgmma.sp.m64n8k16", tf32, fp32, unscaled, hopper},
	{"wgmma.sp.m64n8k64", fp8, fp32or16, unscaled, hopper},
	{"tcgen05.sp.m128n8k32", fp16, fp32or16, unscaled, blackwell(86)},
	{"tcgen05.sp.m128n8k32", bf16, fp32, unscaled, blackwell(86)},
	{"tcgen05.sp.m128n8k16", tf32, fp32, unscaled, blackwell(86)},
	{"tcgen05.sp.m128n8k64", f8f6f4, fp32or16, unscaled, blackwell(86)},
	{"tcgen05.sp.m128n8k64.mxf8f6f4", f8f6f4, fp32, ue8m0(64), blackwell(86)},
	{"tcgen05.sp.m128n8k128.mxf4", fp4, fp32, ue8m0(64), blackwell(86)},
	{"tcgen05.sp.m128n8k128.mxf4nvf4", fp4, fp32, ue4m3(32), blackwell(87)},
	{"tcgen05.m256n16k96.mxf4", fp4, fp32, ue8m0(32), []Build{{88, 103, "a"}}},
	{"tcgen05.m256n16k96.mxf4nvf4", fp4, fp32, ue4m3(16), []Build{{88, 103, "a"}}},
}

// All lists the kernels in the order of a report. The caller must not change the list.
var All = sync.OnceValue(func() (all []Kernel) {
	for _, row := range table {
		for _, a := range row.in {
			for _, b := range row.in {
				for _, out := range row.out {
					all = append(all, newKernel(mma.Op{Mode: mma.Mode{Instruction: row.instruction, In: a, Out: out}, Variant: row.scales}, b, row.builds))
				}
			}
		}
	}
	return all
})

// newKernel reads the shape, kind and sparsity from the instruction's name.
func newKernel(op mma.Op, b mma.Format, builds []Build) Kernel {
	k := Kernel{Op: op, Builds: builds}
	if b != k.In {
		k.InB = b
	}
	_, rest, _ := strings.Cut(op.Instruction, ".")
	rest, sparse := strings.CutPrefix(rest, "sp.")
	rest, k.Kind, _ = strings.Cut(rest, ".")
	if _, err := fmt.Sscanf(rest, "m%dn%dk%d", &k.M, &k.N, &k.K); err != nil {
		panic(err)
	}
	if k.In.Bits() == 8 && k.Out == mma.FP16 && builds[0] == (Build{84, 89, ""}) {
		k.Builds = []Build{{87, 89, ""}} // this output came later to fp8 mma
	}
	switch {
	case !sparse:
	case k.In == mma.TF32:
		k.Sparse = mma.OneOfTwo
	case k.packed():
		k.Sparse = mma.TwoPairsOfFour
	default:
		k.Sparse = mma.TwoOfFour
	}
	return k
}

// Written reports whether the kernel has a text.
func (k Kernel) Written() bool { return k.Groups() > 1 || k.Sparse == 0 && k.M <= Threads }

// packed reports whether a byte holds two operands.
func (k Kernel) packed() bool { return strings.HasPrefix(k.Kind, "mxf4") }

// Lowered reports whether the assembler turns the instruction into others for a card of compute capability sm, which
// form the products without c and add it last.
func (k Kernel) Lowered(sm int) bool {
	return k.volta() && sm >= 80 || k.Mode.Family() == "mma" && k.In.Bits() == 8 && sm >= 90 && sm < 120
}
