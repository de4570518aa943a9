package mma_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func op(instruction string, in mma.Format, k int, v mma.Variant) mma.Op {
	return mma.Op{Mode: mma.Mode{Instruction: instruction, In: in, Out: mma.FP32, K: k}, Variant: v}
}

var ops = []mma.Op{
	op("mma.sp.m16n8k64", mma.E4M3, 64, mma.Variant{Sparse: mma.TwoOfFour}),
	op("mma.m16n8k32", mma.E4M3, 32, mma.Variant{InB: mma.E5M2}),
	op("mma.m16n8k32.mxf8f6f4", mma.E4M3, 32, mma.Variant{Scale: mma.UE8M0, ScaleBlock: 32}),
	op("mma.m16n8k32", mma.E4M3, 32, mma.Variant{}),
	op("mma.m16n8k64.mxf4nvf4", mma.E2M1, 64, mma.Variant{Scale: mma.UE4M3, ScaleBlock: 16}),
}

func TestABareFamilyMeansAPlainDenseMode(t *testing.T) {
	for _, c := range []struct {
		in, instruction string
		want            int
	}{
		{"e4m3", "", 3}, {"e4m3", "mma", 3}, {"e4m3xe4m3", "mma", 3}, {"e4m3", "mma.sp", 0},
		{"E4M3×e5m2", "mma", 1}, {"mxfp8", "mma", 2}, {"nvfp4", "", 4}, {"e4m3", "mma.m16n8k32.mxf8f6f4", 2},
	} {
		filter, err := mma.ParseInputs(c.in)
		filter.Instruction = c.instruction
		if got, pickErr := filter.Pick(ops); got != ops[c.want] {
			t.Errorf("%v gave %v (%v, %v), want %v", c, got, err, pickErr, ops[c.want])
		}
	}
	for _, o := range ops {
		if got, err := o.Filter().Pick(ops); got != o || o.Validate() != nil {
			t.Errorf("the filter of %v gave %v (%v, %v)", o, got, err, o.Validate())
		}
	}
	for _, text := range []string{"e4m3x", "xe5m2", "e4m3xe5m2xe2m1", "mxfp6"} {
		if _, err := mma.ParseInputs(text); err == nil || !strings.Contains(err.Error(), "e4m3xe5m2") {
			t.Errorf("%q gave %v, want the spellings", text, err)
		}
	}
}

func TestEveryScaleIsFoundByItsValue(t *testing.T) {
	for _, s := range []mma.Scale{mma.UE8M0, mma.UE4M3} {
		for pattern := range uint64(256) {
			x := s.Float(pattern)
			if back, ok := s.Exact(x); !ok || x < 0 || s.Float(back) != x && !math.IsNaN(x) {
				t.Errorf("%v %#x is %g, which gives %#x (%v)", s, pattern, x, back, ok)
			}
		}
		for _, x := range []float64{-1, 1.01, 0x1p128, 0x1p-128, math.Inf(1)} {
			if _, ok := s.Exact(x); ok {
				t.Errorf("%v holds %g", s, x)
			}
		}
	}
	if x, y := mma.UE8M0.Float(0), mma.UE4M3.Float(0xfe); x != 0x1p-127 || y != 448 {
		t.Errorf("the ends are %g and %g", x, y)
	}
}

func TestSparseRowsStoreHalfWithEveryValueThatIsNotZero(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, s := range []mma.Sparsity{mma.OneOfTwo, mma.TwoOfFour, mma.TwoPairsOfFour} {
		for range 500 {
			a := make([]uint64, 16)
			for range r.IntN(10) {
				a[r.IntN(len(a))] = []uint64{0x38, 0x80, 0x7f}[r.IntN(3)] // 1, −0 and a NaN
			}
			stored := s.Stored(nil, mma.E4M3, a, len(a))
			missed := false
			for i, x := range a {
				missed = missed || x&0x7f != 0 && !slices.Contains(stored, i)
			}
			if len(stored) != len(a)/2 || !slices.IsSorted(stored) || missed != (s.Breach(mma.E4M3, a) >= 0) {
				t.Fatalf("%v of %#x stores %v, with a breach at %d", s, a, stored, s.Breach(mma.E4M3, a))
			}
		}
	}
}

// plainUnit is a unit from before there were ops.
type plainUnit struct{}

func (plainUnit) Modes() []mma.Mode { return mma.PlainModes(ops) }

func (plainUnit) Run(_ context.Context, _ mma.Mode, b mma.Batch) ([]uint64, error) { return b.C, nil }

func TestAPlainUnitIsNeverHandedScales(t *testing.T) {
	var scaled mma.ScaledBatch
	scaled.Append(ops[2], mma.ScaledVector{})
	for _, o := range ops[1:4] {
		if _, err := mma.Run(t.Context(), plainUnit{}, o, scaled); err == nil {
			t.Errorf("%v ran", o)
		}
	}
	if d, err := mma.Run(t.Context(), plainUnit{}, ops[3], mma.ScaledBatch{Batch: scaled.Batch}); len(d) != 1 {
		t.Errorf("the plain op gave %v (%v)", d, err)
	}
}
