package twin_test

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func libraryFilter(in string) mma.OpFilter {
	f, _ := mma.ParseInputs(in)
	f.Out, f.Instruction = mma.FP32, "Library"
	return f
}

func TestLibrariesUseTheNewestFamily(t *testing.T) {
	for _, c := range [][3]string{
		{"v100", "fp16", "mma.m8n8k4"}, {"a100", "fp16", "mma.m16n8k16"}, {"h100", "e4m3", "wgmma.m64n8k32"},
		{"h100", "e4m3xe5m2", "wgmma.m64n8k32"}, {"b300", "bf16", "tcgen05.m128n8k16"}, {"rtx5090", "e4m3", "mma.m16n8k32"},
		{"rtx5090", "nvfp4", "mma.m16n8k64.mxf4nvf4"}, {"r9700", "fp16", "wmma.m16n16k16"}, {"mi250x", "bf16", "mfma.k16"},
	} {
		gpu, _ := twin.Lookup(c[0])
		if e, err := gpu.Pick(libraryFilter(c[1])); err != nil || e.Mode.Instruction != c[2] {
			t.Errorf("%v: got %v, %v", c, e.Mode, err)
		}
	}
}

func TestNoOtherInstructionPassesForThatOfLibraries(t *testing.T) {
	for _, c := range []struct{ card, has, want string }{
		{"sm_90", "mma.m16n8k16", "libraries use wgmma.m64n8k16 fp16→fp32, which is not among"},
		{"sm_110", "mma.m16n8k16", "libraries use tcgen05"},
		{"sm_87", "mma.m8n8k4", "libraries use mma.m16n8k16"},
		{"", "narrow wide", "it is not known which instruction libraries use here: name one of narrow, wide"},
		{"", "coopmat.m16n16k16", "coopmat.m16n16k16"},
		{"", "mma library", "library"},
	} {
		in := twin.Instructions{Card: c.card}
		for name := range strings.FieldsSeq(c.has) {
			in.Ops = append(in.Ops, mma.Op{Mode: mma.Mode{Instruction: name, In: mma.FP16, Out: mma.FP32, K: 16}})
		}
		op, err := in.Pick(libraryFilter("fp16"))
		if got := op.Instruction; err == nil && got != c.want || err != nil && !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}
