package kernel

import (
	"slices"
	"strings"
	"testing"
)

func TestChoose(t *testing.T) {
	for _, c := range []struct {
		mode     string
		sm, cuda int
		want     string // a target or a reason
	}{
		{"wmma.m16n16k16 fp16→fp32", 61, 12080, "needs compute capability 7.0"},
		{"wmma.m16n16k16 fp16→fp32", 70, 9020, "needs driver 410"},
		{"wmma.m16n16k16 fp16→fp32", 70, 10000, "sm_70"},
		{"wmma.m16n16k16 fp16→fp32", 130, 14000, "sm_70"},
		{"mma.m16n8k8 fp16→fp16", 75, 10010, "needs driver 440"},
		{"mma.m16n8k8 bf16→fp32", 75, 10010, "needs compute capability 8.0"},
		{"mma.m16n8k32 e4m3→fp32", 89, 12030, "needs driver 550"},
		{"mma.m16n8k32 e4m3→fp32", 89, 12040, "sm_89"},
		{"mma.m16n8k32 e5m2→fp16", 89, 12060, "needs driver 570"},
		{"mma.m16n8k32.f8f6f4 e2m1→fp32", 100, 13000, "needs compute capability 12.x"},
		{"mma.m16n8k32.f8f6f4 e2m1→fp32", 120, 12080, "sm_120a"},
		{"mma.m16n8k32.f8f6f4 e2m1→fp32", 121, 12080, "needs driver 575"},
		{"mma.m16n8k32.f8f6f4 e2m1→fp32", 121, 12090, "sm_120f"},
		{"mma.m16n8k32.f8f6f4 e2m1→fp32", 130, 14000, "needs compute capability 12.x"},
		{"mma.sp.m16n8k32 fp16→fp32 2:4", 80, 11000, "needs driver 455"},
		{"mma.sp.m16n8k32 fp16→fp32 2:4", 80, 11010, "sm_80"},
		{"mma.sp.m16n8k64 e4m3→fp32 2:4", 89, 12030, "needs driver 550"},
		{"mma.sp.m16n8k64 e4m3→fp32 2:4", 89, 12040, "sm_89"},
		{"wgmma.m64n8k32 e4m3→fp32", 90, 12000, "sm_90a"},
		{"wgmma.sp.m64n8k64 e4m3→fp32 2:4", 90, 13000, "has no kernel"},
		{"tcgen05.m128n8k8 tf32→fp32", 100, 12080, "sm_100a"},
		{"tcgen05.m128n8k8 tf32→fp32", 103, 12090, "sm_100f"},
		{"tcgen05.m128n8k8 tf32→fp32", 110, 13000, "sm_110f"},
		{"tcgen05.m128n8k8 tf32→fp32", 120, 13000, "needs compute capability 10.x or 11.x"},
		{"mma.sp.m16n8k128.mxf4 e2m1→fp32 ue8m0/64 4:8", 121, 13000, "sm_121a"},
		{"mma.sp.m16n8k128.mxf4 e2m1→fp32 ue8m0/64 4:8", 122, 14000, "needs compute capability 12.0 or 12.1"},
		{"wgmma.m64n8k32 e4m3→fp32", 100, 13000, "needs compute capability 9.0 exactly"},
	} {
		got := "no such mode"
		for _, k := range All() {
			if b, reason := k.Choose(c.sm, c.cuda); k.String() == c.mode {
				if got = reason; reason == "" {
					got = b.Target()
				}
			}
		}
		if !strings.HasPrefix(got, c.want) {
			t.Errorf("%s on sm_%d with CUDA %d: got %q, want %q", c.mode, c.sm, c.cuda, got, c.want)
		}
	}
}

func TestEveryOpIsValidAndNoTwoElementsOverlap(t *testing.T) {
	seen := map[string]bool{}
	for _, k := range All() {
		if err := k.Validate(); err != nil || seen[k.String()] {
			t.Errorf("%v is listed twice, or: %v", k.Op, err)
		}
		if seen[k.String()] = true; !k.Written() {
			continue
		}
		l := k.Layouts()
		for _, in := range l.Inputs() {
			end := 0
			for _, offset := range slices.Sorted(slices.Values(in.Offsets)) {
				if offset < end || offset+in.Bits > 8*in.Bytes {
					t.Fatalf("%v: an element of %s lies at bit %d", k.Op, in.Name, offset)
				}
				end = offset + in.Bits
			}
		}
	}
}
