package gemm

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func TestIntegersAreRoundedOnce(t *testing.T) {
	// Going through a float64 would lose the 1, and make a tie of the second.
	var data []byte
	for _, n := range []int64{-3, 1<<62 + 1<<51 + 1, math.MinInt64, 2049} {
		data = binary.LittleEndian.AppendUint64(data, uint64(n))
	}
	a := save(t, npy.Header{Type: npy.Type{Kind: 'i', Size: 8}, Shape: npy.Shape{4, 1}}, data)
	for rule, want := range map[mma.Rounding][]float64{
		mma.NearestEven: {-3, 0x1p62 + 0x1p52, -0x1p63, 2048},
		mma.NearestAway: {-3, 0x1p62 + 0x1p52, -0x1p63, 2050},
		mma.TowardZero:  {-3, 0x1p62, -0x1p63, 2048},
	} {
		j := newJob(t, model("a100", mma.TF32, mma.FP32), a, floats(t, mma.FP16, npy.Shape{1}, 1))
		j.RoundInputs = rule
		if r := must(j.Run(t.Context())); !slices.Equal(product(j), want) || !strings.Contains(r.Warnings[0], "rounded 2 of 4") {
			t.Errorf("%v: got %v, %q", rule, product(j), r.Warnings)
		}
	}
}

func TestUntypedBytesAreNeverGuessedInSilence(t *testing.T) {
	const n = 1024
	r, values := rand.New(rand.NewPCG(1, 3)), make([]float64, n)
	for i := range values {
		values[i] = r.NormFloat64()
	}
	for _, c := range []struct {
		kind       byte
		holds, as  mma.Format
		read, want string
	}{
		{'V', mma.BF16, mma.FP16, "void16 as raw fp16", "ml_dtypes saves bfloat16 so"},
		{'V', mma.BF16, mma.BF16, "void16 as raw bf16", ""},
		{'V', mma.BF16, mma.TF32, "void16 as raw bf16", ""},
		{'u', mma.BF16, mma.FP16, "uint16 as raw fp16", "look like bf16"},
		{'u', mma.FP16, mma.BF16, "uint16 as raw bf16", "look like fp16"},
		{'u', mma.FP16, mma.FP16, "uint16 as raw fp16", ""},
		{'V', mma.E4M3, mma.E5M2, "void8 as raw e5m2", "likely e4m3"},
		{'V', mma.E4M3, mma.E4M3, "void8 as raw e4m3", ""},
		{'V', mma.E2M1, mma.E4M3, "void8 as raw e4m3", "look like e2m1"},
		{'V', mma.E3M2, mma.E4M3, "void8 as raw e4m3", "look like e3m2"},
		{'f', mma.E5M2, mma.E5M2, "", ""},
		{'i', mma.BF16, mma.BF16, "", "if they are raw bf16 bits"},
	} {
		m := twin.NewMatrix(c.holds, 1, n)
		m.SetFloats(0, 0, values)
		a := save(t, npy.Header{Type: npy.Type{Kind: c.kind, Size: gemm.TypeOf(c.holds).Size()}, Shape: npy.Shape{n}}, m.Data)
		result := must(newJob(t, model("rtx4090", c.as, mma.FP32), a, floats(t, mma.FP16, npy.Shape{n})).Run(t.Context()))
		says := func(lines []string, want string) bool {
			return strings.Contains(strings.Join(lines, "\n"), want) && (want == "") == (len(lines) == 0)
		}
		if !says(result.Readings, c.read) || !says(result.Warnings, c.want) {
			t.Errorf("%+v: got %q and %q", c, result.Readings, result.Warnings)
		}
	}
}

func TestTheErrorIsSplitIntoItsCauses(t *testing.T) {
	// The inputs lose 0.5, adding loses 2^-20, and the second row loses nothing.
	a := floats(t, mma.FP32, npy.Shape{2, 2}, 1024.5, 0x1p-20, 3, 0)
	j := newJob(t, model("a100", mma.TF32, mma.FP32), a, floats(t, mma.FP32, npy.Shape{2}, 1, 1))
	j.Exact = true
	r := must(j.Run(t.Context()))
	for c, want := range map[*gemm.Comparison]float64{r.InputRounding: 0.5, r.Comparison: 0x1p-20, r.Total: 0.5 + 0x1p-20} {
		if c.MaxAbsolute != want || c.Different != 1 || c.Elements != 2 || (c.Worst.Bits == "") != (c == r.InputRounding) {
			t.Errorf("got %+v, want the error %v", c, want)
		}
	}
	j.A = floats(t, mma.FP32, npy.Shape{2}, 1024, 0x1p-20)
	if r := must(j.Run(t.Context())); r.Total != nil || r.InputRounding != nil {
		t.Errorf("nothing was rounded, but got %+v", r)
	}
}
