package number

import (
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
		if got := Decimal(Exact(mma.FP16, mma.FP32, v)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	huge := mma.Vector{A: []uint64{mma.FP64.Largest() - 1<<52 + 1, 1}, B: []uint64{0x4010 << 48, 1}}
	if got := Powers(Exact(mma.FP64, mma.FP64, huge)); got != "2^1025 + 2^-2148" {
		t.Errorf("beyond binary64: got %s", got)
	}
}

func TestCount(t *testing.T) {
	got := Count(1, "device") + "; " + Count(1234567, "mismatch") + "; " + Count(100, "class")
	if want := "1 device; 1,234,567 mismatches; 100 classes"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
