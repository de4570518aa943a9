package twin

import (
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

func eachPath(b *testing.B, bench func(*testing.B, *simd.Set)) {
	for _, set := range simd.Available() {
		b.Run(set.Name, func(b *testing.B) { bench(b, set) })
	}
	b.Run("portable", func(b *testing.B) { bench(b, nil) })
}

// BenchmarkRun takes 100,000 vectors, with specials and wide exponents, through every mode of the RTX 4090.
func BenchmarkRun(b *testing.B) {
	gpu, err := Lookup("rtx4090")
	if err != nil {
		b.Fatal(err)
	}
	var batches []mma.Batch
	for _, e := range gpu.Entries {
		batches = append(batches, drawBatch(rand.New(rand.NewPCG(1, 1)), &e.Model, 20_000))
	}
	eachPath(b, func(b *testing.B, set *simd.Set) {
		for b.Loop() {
			for i := range 5 * len(batches) {
				if _, err := gpu.Entries[i%len(batches)].Model.run(b.Context(), set, mma.ScaledBatch{Batch: batches[i%len(batches)]}); err != nil {
					b.Fatal(err)
				}
			}
		}
	})
}

func BenchmarkMultiply(b *testing.B) {
	for _, c := range []struct {
		name, gpu string
		filter    mma.Filter
		nan       bool
	}{
		{"a100-fp16-fp32", "a100", mma.Filter{In: mma.FP16, Out: mma.FP32}, false},
		{"a100-fp16-fp32-NaN", "a100", mma.Filter{In: mma.FP16, Out: mma.FP32}, true},
		{"a100-fp16-fp16", "a100", mma.Filter{In: mma.FP16, Out: mma.FP16}, false},
		{"a100-tf32", "a100", mma.Filter{In: mma.TF32}, false},
		{"a100-fp64", "a100", mma.Filter{In: mma.FP64}, false},
		{"h100-bf16", "h100", mma.Filter{In: mma.BF16}, false},
		{"h100-e4m3-lowered", "h100", mma.Filter{In: mma.E4M3, Out: mma.FP32, Instruction: "mma"}, false},
	} {
		b.Run(c.name, func(b *testing.B) {
			m := catalogueModel(b, c.gpu, c.filter)
			eachPath(b, func(b *testing.B, set *simd.Set) {
				n := 1536
				if set == nil {
					n = 192
				}
				p := drawProduct(ordinary(m.In), ordinary(m.Out), n, n, n)
				if c.nan {
					p.c = Matrix{Format: mma.FP32, Rows: n, Columns: n, Data: []byte{0xff, 0xff, 0xff, 0x7f}}
				}
				for b.Loop() {
					if err := m.multiply(b.Context(), set, p, nil); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.N)*float64(n*n)*float64(n)/b.Elapsed().Seconds()/1e9, "Gproducts/s")
			})
		})
	}
}
