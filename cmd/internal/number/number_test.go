package number

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func TestValue(t *testing.T) {
	for bits, want := range map[uint64]string{
		0x00000000: "0", 0x80000000: "-0", 0x3fc00000: "1.5", 0x3f800001: "1 + 2^-23", 0xbf7fffff: "-1 + 2^-24",
		0x00000001: "2^-149", 0x7f7fffff: "2^128 - 2^104", 0x7f800000: "+Inf", 0xff800000: "-Inf", 0x7fc00000: "NaN",
		0x3dcccccd: "0x1.99999ap-04", 0x44800000: "1024",
	} {
		if got := Value(mma.FP32, bits); got != want {
			t.Errorf("%#x: got %s, want %s", bits, got, want)
		}
	}
}

func TestExact(t *testing.T) {
	for want, v := range map[string]mma.Vector{
		"1.000000059604644775390625": {A: []uint64{0x0c00}, B: []uint64{0x0c00}, C: 0x3f800000},
		"NaN":                        {A: []uint64{0x7c00}, B: []uint64{0}},
		"-Inf":                       {A: []uint64{0x7c00}, B: []uint64{0xbc00}, C: 0x3f800000},
	} {
		if got := Decimal(Exact(mma.Op{Mode: mma.Mode{In: mma.FP16, Out: mma.FP32}}, mma.ScaledVector{Vector: v})); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	huge := mma.Vector{A: []uint64{mma.FP64.Largest() - 1<<52 + 1, 1}, B: []uint64{0x4010 << 48, 1}}
	if got := Powers(Exact(mma.Op{Mode: mma.Mode{In: mma.FP64, Out: mma.FP64}}, mma.ScaledVector{Vector: huge})); got != "2^1025 + 2^-2148" {
		t.Errorf("beyond binary64: got %s", got)
	}
}

func TestMixedScaledAndSparse(t *testing.T) {
	op := mma.Op{Mode: mma.Mode{In: mma.E4M3, Out: mma.FP32, K: 8},
		Variant: mma.Variant{InB: mma.E5M2, Scale: mma.UE8M0, ScaleBlock: 4, Sparse: mma.TwoOfFour}}
	v := mma.ScaledVector{SA: []uint64{127, 129}, SB: []uint64{127, 126},
		Vector: mma.Vector{A: []uint64{0x38, 0x38, 0, 0, 0x3c}, B: []uint64{0x3c, 0x3c, 0x7c, 0, 0x40}}} // no product meets b3
	got := strings.Join(Terms(op, v), ", ") + ": " + Decimal(Exact(op, v))
	if want := "c = 0, a1·b1 = a2·b2 = 1 × 1, a3·b3 = 0 × +Inf, a5·b5 = 1.5 × 2, sa2·sb2 = 4 × 0.5: 8"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCount(t *testing.T) {
	got := Count(1, "device") + "; " + Count(1234567, "mismatch") + "; " + Count(100, "class")
	if want := "1 device; 1,234,567 mismatches; 100 classes"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
