package vectorfile

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tcprobe/tcprobe/mma"
)

func narrow(v mma.Variant) mma.Op {
	return mma.Op{Mode: mma.Mode{In: mma.E4M3, Out: mma.FP32}, Variant: v}
}

const scaledHead = "a1,a2,a3,a4,b1,b2,b3,b4,sa1,sa2,sb1,sb2,c\n"

func TestScalesAndASecondFormat(t *testing.T) {
	file := strings.ToUpper(scaledHead) + "1,1,1,2,1,1,1,2,0.5,0x80,nan,5.877471754111438e-39,0\n1,,,,1,,,,0x1p127,,1,,0\n"
	rows, warnings, err := readOp(t.Context(), strings.NewReader(file), narrow(mma.Variant{InB: mma.E5M2, Scale: mma.UE8M0}))
	if err != nil || warnings != nil {
		t.Fatal(err, warnings)
	}
	want := []mma.ScaledVector{
		{Vector: mma.Vector{A: []uint64{0x38, 0x38, 0x38, 0x40}, B: []uint64{0x3c, 0x3c, 0x3c, 0x40}}, SA: []uint64{126, 128}, SB: []uint64{255, 0}},
		{Vector: mma.Vector{A: []uint64{0x38}, B: []uint64{0x3c}}, SA: []uint64{254}, SB: []uint64{127}},
	}
	if diff := cmp.Diff(want, []mma.ScaledVector{rows[0].ScaledVector, rows[1].ScaledVector}); diff != "" {
		t.Error(diff)
	}
}

func TestBadScalesAndSparsityNameTheirCell(t *testing.T) {
	powers, small := mma.Variant{Scale: mma.UE8M0, ScaleBlock: 2}, mma.Variant{Scale: mma.UE4M3, ScaleBlock: 2}
	withScales := func(scales string) string { return scaledHead + "1,1,1,1,1,1,1,1," + scales + ",0\n" }
	const eight = "a1,a2,a3,a4,a5,a6,a7,a8,b1,b2,b3,b4,b5,b6,b7,b8,c\n"
	for _, c := range []struct {
		variant    mma.Variant
		file, want string
	}{
		{powers, withScales("1,3,1,1"), `row 2, column sa2: "3" is not a ue8m0 scale`},
		{powers, withScales("1,1,0,1"), `column sb1: "0" is not a ue8m0 scale`},
		{powers, withScales("-1,1,1,1"), `column sa1: "-1" is not a ue8m0 scale`},
		{powers, withScales("0x1p128,1,1,1"), `"0x1p128" is not a ue8m0 scale`},
		{powers, withScales("inf,1,1,1"), `"inf" is not a ue8m0 scale`},
		{powers, withScales("1.00000000000000000001,1,1,1"), "is not a ue8m0 scale"},
		{powers, withScales("1,1,1,0x100"), `column sb2: "0x100" does not fit the 8 bits`},
		{powers, withScales("1,,1,1"), `column sa2: "" is empty: write a scale`},
		{small, withScales("1,0.3,1,1"), `column sa2: "0.3" is not a ue4m3 scale`},
		{small, withScales("1,-2,1,1"), `column sa2: "-2" is not a ue4m3 scale`},
		{small, withScales("1,512,1,1"), `column sa2: "512" is not a ue4m3 scale`},
		{powers, scaledHead + "1,1,,,1,1,,,1,1,1,,0\n", `row 2, column sa2: "1" has nothing to scale`},
		{mma.Variant{Scale: mma.UE8M0, ScaleBlock: 4}, withScales("1,1,1,1"), "row 1, column sa2 is one too many"},
		{mma.Variant{Scale: mma.UE8M0, ScaleBlock: 1}, withScales("1,1,1,1"), "row 1, column sa3 is missing"},
		{powers, "a1,b1,c\n1,1,0\n", "row 1, column sa1 is missing"},
		{powers, "a1,b1,sa1,c\n1,1,1,0\n", "row 1: there is no column sb1"},
		{mma.Variant{}, withScales("1,1,1,1"), "row 1, column sa1: these are block scales, but the mode has none"},
		{mma.Variant{Sparse: mma.TwoOfFour}, eight + "1,-0,0,1,1,1,0,2,1,1,1,1,1,1,1,1,0\n", `row 2, column a8: "2" breaks the 2:4 sparsity`},
		{mma.Variant{Sparse: mma.TwoPairsOfFour}, eight + "1,0,0,1,0,2,0,0,1,1,1,1,1,1,1,1,0\n", `row 2, column a6: "2" breaks the 4:8 sparsity`},
	} {
		if _, _, err := readOp(t.Context(), strings.NewReader(c.file), narrow(c.variant)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}
