package cpu

import (
	"math"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// probe returns the verified twin of a mode, having checked its features.
func probe(t *testing.T, mode mma.Mode, want map[string]string) twin.Model {
	t.Helper()
	need(t, mode)
	r, err := probes.Probe(t.Context(), New(), mode, probes.Options{Verify: probes.DefaultVerify, Seed: 1})
	if err != nil || r.Verification.Status != probes.Verified || r.Verification.Mismatches != 0 {
		t.Fatalf("verification %+v, error %v", r.Verification, err)
	}
	for name, value := range want {
		if f := r.Features[name]; f.Text() != value || f.Certainty != probes.Exact {
			t.Errorf("%s is %q (%s: %s), want %s", name, f.Text(), f.Certainty, f.Reason, value)
		}
	}
	return *r.Twin
}

func TestProbesFindAnIEEEFMA(t *testing.T) {
	want := map[string]string{
		probes.SubnormalIn: "true", probes.SubnormalOut: "true", probes.BlockSize: "1",
		probes.BlockRounding: "nearest_even", probes.ExactProducts: "true", probes.ZeroSign: "ieee",
	}
	t.Run("fp32", func(t *testing.T) {
		want[probes.ResultBits] = "24"
		probe(t, fp32FMA, want)
	})
	t.Run("fp64", func(t *testing.T) {
		want[probes.ResultBits] = "53"
		model, batch := probe(t, fp64FMA, want), randomBatch(fp64FMA, 20_000)
		for i := range batch.Len() {
			v := batch.Vector(i)
			want := math.FMA(math.Float64frombits(v.A[0]), math.Float64frombits(v.B[0]), math.Float64frombits(v.C))
			if got := model.Dot(v); !model.Agrees(math.Float64bits(want), got) {
				t.Fatalf("%x: the twin gives %#x, and math.FMA %x", v, got, want)
			}
		}
	})
}

func TestProbesFindVDPBF16PS(t *testing.T) {
	model := probe(t, vdpbf16, map[string]string{
		probes.SubnormalIn: "false", probes.SubnormalOut: "false", probes.BlockSize: "1", probes.ResultBits: "24",
		probes.BlockRounding: "nearest_even", probes.MultiBlockRounding: "nearest_even", probes.ImmediateNormalisation: "true",
	})
	if model.Order.String() != "((c 1) 0)" || !model.Exact || !model.FlushInputs || !model.FlushC || model.FlushResults == "" {
		t.Errorf("the twin is not two flushing FMAs, odd element first: %+v", model)
	}
}

func TestArmsInstructionsVerify(t *testing.T) {
	for _, mode := range armBF16 {
		t.Run(mode.Instruction, func(t *testing.T) {
			model := probe(t, mode, map[string]string{probes.SubnormalIn: "false", probes.BlockRounding: "to_odd"})
			// 1 + 2^−30 rounds to odd.
			if d := model.Dot(mma.Vector{A: []uint64{0x3080}, B: []uint64{0x3f80}, C: 0x3f800000}); d != 0x3f800001 || model.NaN != 0x7fc00000 {
				t.Errorf("the twin gives %#x, and has the NaN %#x", d, model.NaN)
			}
		})
	}
}
