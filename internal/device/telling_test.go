package device

import (
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func TestTellingPairs(t *testing.T) {
	var ops []mma.Op
	for _, out := range []mma.Format{mma.FP32, mma.FP16} {
		for _, a := range []mma.Format{mma.E2M1, mma.E4M3, mma.E5M2} {
			for _, b := range []mma.Format{0, mma.E2M1, mma.E4M3, mma.E5M2} {
				if a != b {
					ops = append(ops, mma.Op{Mode: mma.Mode{Instruction: "mma", In: a, Out: out, K: 32}, Variant: mma.Variant{InB: b}})
				}
			}
		}
	}
	kept, rest := telling(ops)
	var names []string
	for _, op := range kept {
		names = append(names, op.Formats())
	}
	want := []string{"e2m1→fp32", "e4m3→fp32", "e4m3xe5m2→fp32", "e5m2→fp32", "e2m1→fp16", "e4m3→fp16", "e4m3xe5m2→fp16", "e5m2→fp16"}
	if !slices.Equal(names, want) || len(kept)+len(rest) != len(ops) {
		t.Errorf("kept %v, and listed %d others", names, len(rest))
	}
}

func TestLongRunKeepsEveryPlainModeAndEveryKindOfOther(t *testing.T) {
	for _, id := range []string{"rtx5090", "b200"} {
		gpu, err := twin.Lookup(id)
		if err != nil {
			t.Fatal(err)
		}
		kept, _ := telling(gpu.Ops())
		if len(kept) > longRun || !slices.Equal(mma.PlainModes(kept), gpu.Modes()) {
			t.Errorf("%s keeps %v", id, kept)
		}
		for _, in := range []string{"mxfp8", "mxfp4", "nvfp4", "e4m3xe5m2"} {
			if filter, _ := mma.ParseInputs(in); !slices.ContainsFunc(kept, filter.Matches) {
				t.Errorf("%s keeps no %s", id, in)
			}
		}
		if !slices.ContainsFunc(kept, func(op mma.Op) bool { return op.Sparse != 0 }) {
			t.Errorf("%s keeps no sparse mode", id)
		}
	}
}
