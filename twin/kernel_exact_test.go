package twin

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// Sums of a few powers of two lie on ties, cancel, and are decided by a bit at any distance.
func TestExactBlocksFeelEveryBit(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		r := rand.New(rand.NewPCG(1, 2))
		for in, spreads := range map[mma.Format][]int{mma.FP16: {2, 7, 14, 24}, mma.BF16: {2, 7, 14, 30}} {
			m := catalogueModel(t, "mi100", mma.Filter{In: in, Instruction: "mfma.k4"})
			for _, spread := range spreads {
				draw := func(f mma.Format, rows, columns, spread int) Matrix {
					x := NewMatrix(f, rows, columns)
					for i := range rows * columns {
						value := oneOf(r, 1, -1, 1, -1, 1.5, 0, 2-math.Ldexp(1, 1-f.Precision()))
						pattern, _ := f.Round(math.Ldexp(value, min(r.IntN(2*spread+1)-spread, f.MaxExponent())))
						x.Set(i/columns, i%columns, pattern)
					}
					return x
				}
				const n = 128
				p := Product{D: NewMatrix(mma.FP32, n, n), A: draw(in, n, 4, spread), B: draw(in, 4, n, spread), C: draw(mma.FP32, n, n, 5*spread/2)}
				if err := m.multiply(t.Context(), set, []Product{p}, nil); err != nil {
					t.Fatal(err)
				}
				for at := range n * n {
					v := mma.Vector{C: p.C.At(at/n, at%n)}
					for k := range 4 {
						v.A, v.B = append(v.A, p.A.At(at/n, k)), append(v.B, p.B.At(k, at%n))
					}
					if got := p.D.At(at/n, at%n); got != m.Dot(v) {
						t.Fatalf("%v on %#x gives %#x, and the scalar twin %#x", in, v, got, m.Dot(v))
					}
				}
			}
		}
	})
}
