package twin

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func narrowOutputs() []mma.Format {
	return slices.DeleteFunc(mma.Formats(), func(f mma.Format) bool { return f.Bits() > 8 || !CanOutput(f) })
}

// Format.Round is checked against gfloat and ml_dtypes, which overflow to NaN where a format has no infinity.
func TestTheIEEEChainRoundsAsItsFormatDoes(t *testing.T) {
	r := rand.New(rand.NewPCG(8, 0))
	for _, out := range narrowOutputs() {
		m := usualModel(t, "ieee", mma.E5M2, out)
		for range 2000 {
			v := mma.Vector{A: []uint64{r.Uint64N(256)}, B: []uint64{oneOf(r, 0x3c, 0x3e, r.Uint64N(256))}, C: r.Uint64N(1 << out.Bits())}
			p, c := mma.E5M2.Float(v.A[0])*mma.E5M2.Float(v.B[0]), out.Float(v.C)
			if sum := p + c; sum-p != c && sum-sum == 0 || sum-c != p && sum-sum == 0 {
				continue // a float64 does not hold it
			}
			want, ok := out.Round(p + c + 0) // the zeros that pad the vector make an exact −0 positive
			if !ok {
				want, _ = out.Round(math.NaN())
			} else if out.Float(want) == 0 {
				want = 0
			}
			if got := m.Dot(v); !m.Agrees(want, got) {
				t.Fatalf("%v: %v + %v gives %#x, want %#x", out, p, c, got, want)
			}
		}
	}
}

func TestNarrowOutputsSaturate(t *testing.T) {
	const one, large, infinity = 0x3f800000, 0x7f000000, 0x7f800000
	for _, out := range narrowOutputs() {
		m := usualModel(t, "ieee", mma.FP32, out)
		m.Overflow = OverflowSaturate
		for a, want := range map[uint64]bool{large: true, infinity: !out.HasInf()} {
			if got := m.Dot(mma.Vector{A: []uint64{a | 1<<31}, B: []uint64{one}}); (got == out.Negate(out.Largest())) != want {
				t.Errorf("%v: −%#x gives %#x", out, a, got)
			}
		}
		m.Overflow, m.Rounding = OverflowIEEE, mma.TowardZero
		if got := m.Dot(mma.Vector{A: []uint64{large}, B: []uint64{one}}); got != out.Largest() {
			t.Errorf("%v: truncation gives %#x", out, got)
		}
	}
}

func TestBatchesAndMatricesWithNarrowOutputs(t *testing.T) {
	r := rand.New(rand.NewPCG(9, 0))
	for _, out := range narrowOutputs() {
		m := usualModel(t, "a100", mma.FP16, mma.FP16)
		m.In, m.Out, m.NaN, m.WideSums = oneOf(r, mma.E4M3, out), out, 0, r.IntN(2) == 0
		m.ResultBits = m.SumFormat().Precision()
		const n = 32
		a, b, c, d := NewMatrix(m.In, n, 16), NewMatrix(m.In, 16, 1), NewMatrix(out, n, 1), NewMatrix(out, n, 1)
		for _, x := range []Matrix{a, b, c} {
			for i := range x.Data {
				x.Data[i] = byte(r.Uint64N(x.Format.Largest()*2/3+1) | x.Format.SignBit()*r.Uint64N(2))
			}
		}
		batch := mma.Batch{K: 16}
		for i := range n {
			v := mma.Vector{C: c.At(i, 0)}
			for j := range 16 {
				v.A, v.B = append(v.A, a.At(i, j)), append(v.B, b.At(j, 0))
			}
			batch.Append(v)
		}
		ran, err := m.Run(t.Context(), batch)
		if err == nil {
			err = m.MultiplyStack(t.Context(), []Product{{D: d, A: a, B: b, C: c}}, nil)
		}
		for i := range n {
			if want := m.Dot(batch.Vector(i)); err != nil || ran[i] != want || d.At(i, 0) != want {
				t.Fatalf("%+v, row %d: %#x and %#x, want %#x: %v", m, i, ran, d.Data, want, err)
			}
		}
	}
}
