package mma_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func ExampleFormat_Round() {
	bits, _ := mma.E4M3.Round(0.3)
	fmt.Println(mma.E4M3.Hex(bits), mma.E4M3.Float(bits))
	// Output: 0x2a 0.3125
}

func TestParseFormat(t *testing.T) {
	for name, want := range map[string]mma.Format{
		"binary16": mma.FP16, "Half": mma.FP16, "BFloat16": mma.BF16, "fp8-e4m3": mma.E4M3, "float8_e5m2": mma.E5M2, "TF32": mma.TF32,
	} {
		if got, err := mma.ParseFormat(name); got != want {
			t.Errorf("%q is %v (%v), want %v", name, got, err, want)
		}
	}
	// These are other formats, which must not pass for ours.
	for _, name := range []string{"fp8", "float8_e4m3", "binary8p4", "binary8p4ue", "binary8p8se", "binary9p4se"} {
		if _, err := mma.ParseFormat(name); err == nil || !strings.Contains(err.Error(), "e4m3, e5m2") {
			t.Errorf("%q gave %v, want a list of the formats", name, err)
		}
	}
}

var modes = []mma.Mode{
	{Instruction: "wmma.m16n16k16", In: mma.FP16, Out: mma.FP32, K: 16},
	{Instruction: "mma.m16n8k8", In: mma.FP16, Out: mma.FP32, K: 8},
	{Instruction: "mma.m16n8k16", In: mma.FP16, Out: mma.FP32, K: 16},
	{Instruction: "mma.m16n8k32.f8f6f4", In: mma.E4M3, Out: mma.FP32, K: 32},
	{Instruction: "mma.m16n8k32", In: mma.E4M3, Out: mma.FP32, K: 32},
}

func TestFiltersChooseModes(t *testing.T) {
	for filter, want := range map[mma.Filter]string{
		{In: mma.FP16}:                      "wmma.m16n16k16",
		{In: mma.FP16, Instruction: "MMA"}:  "mma.m16n8k16",
		{Instruction: "mma.m16n8k8"}:        "mma.m16n8k8",
		{Instruction: "mma.m16n8k32"}:       "mma.m16n8k32",
		{Out: mma.FP32}:                     "name an input and an output format; the choices are:\n  wmma.m16n16k16: fp16→fp32",
		{Instruction: "mma.m16n8k1"}:        "no mode has instruction \"mma.m16n8k1\"; the choices are:\n  wmma",
		{In: mma.BF16, Instruction: "wmma"}: "no mode has instruction \"wmma\" and input bf16",
	} {
		mode, err := filter.Pick(modes)
		if err == nil && mode.Instruction != want || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%v gave %v (%v), want %s", filter, mode, err, want)
		}
	}
	if all, err := (mma.Filter{}).Select(modes); len(all) != len(modes) {
		t.Errorf("an empty filter chose %v (%v)", all, err)
	}
}

func TestABatchMustFitItsMode(t *testing.T) {
	mode := modes[1]
	for want, v := range map[string]mma.Vector{
		"":              {A: []uint64{0xffff}, B: []uint64{1}, C: 0xffffffff},
		"wider pattern": {A: []uint64{1}, B: []uint64{0x10000}},
		"32-bit c":      {C: 1 << 32},
	} {
		batch := mma.Batch{K: mode.K}
		batch.Append(v)
		if err := batch.Check(mode); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%#x gave %v, want %q", v, err, want)
		}
		if batch.Check(modes[0]) == nil {
			t.Error("a batch with k = 8 passed for k = 16")
		}
	}
}

func TestNamesFollowFromParameters(t *testing.T) {
	for name, want := range map[string]string{
		"float8_e4m3b11fnuz": "e4m3b11fnuz float8_e4m3b11fnuz 8 4 30 false", "FP8_E3M4": "e3m4 float8_e3m4 8 5 15.5 true",
		"e4m3fn": "e4m3 float8_e4m3fn 8 4 448 false", "fp4": "e2m1 float4_e2m1fn 4 2 6 false", "bfloat": "bf16 bfloat16 16 8 3.3895313892515355e+38 true",
		"Binary8p4se": "binary8p4se  8 4 224 true", "p3109_k6p3sf": "binary6p3sf  6 3 14 false", "binary4p1se": "binary4p1se  4 1 4 true",
	} {
		f, err := mma.ParseFormat(name)
		if got := fmt.Sprintf("%v %s %d %d %v %v", f, f.ArrayType(), f.Bits(), f.Precision(), f.Float(f.Largest()), f.HasInf()); err != nil || got != want {
			t.Errorf("%s is %s, want %s: %v", name, got, want, err)
		}
	}
	for _, f := range mma.Formats() {
		if same, err := mma.ParseInputs(f.String() + "x" + f.String()); same.In != f || same.InB != 0 {
			t.Errorf("the name %v leads to %v: %v", f, same.In, err)
		}
	}
}
