//go:build unix

package twin

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

func eachPath(b *testing.B, bench func(*testing.B, *simd.Set)) {
	for _, set := range simd.Available() {
		b.Run(set.Name, func(b *testing.B) { bench(b, set) })
	}
	b.Run("scalar", func(b *testing.B) { bench(b, nil) })
}

// BenchmarkRun takes 100,000 vectors, with specials and wide exponents, through every mode of the RTX 4090.
func BenchmarkRun(b *testing.B) {
	gpu, err := Lookup("rtx4090")
	if err != nil {
		b.Fatal(err)
	}
	var batches []mma.ScaledBatch
	for _, e := range gpu.Entries {
		batches = append(batches, drawBatch(rand.New(rand.NewPCG(1, 1)), &e.Model, 20_000))
	}
	eachPath(b, func(b *testing.B, set *simd.Set) {
		for b.Loop() {
			for i := range 5 * len(batches) {
				if _, err := gpu.Entries[i%len(batches)].Model.run(b.Context(), set, batches[i%len(batches)]); err != nil {
					b.Fatal(err)
				}
			}
		}
	})
}

// BenchmarkMultiply also reports the instructions of the inner loop, for each product in one vector of float32 lanes,
// and the CPU time of such a vector, which holds up on a busy machine.
func BenchmarkMultiply(b *testing.B) {
	for _, name := range []string{
		"a100 mma fp16 fp32", "a100 mma fp16 fp16", "a100 mma.m8n8k4 fp16 fp32", "a100 mma fp64 fp64", "a100 mma.sp fp16 fp32",
		"h100 wgmma bf16 fp32", "h100 wgmma e4m3 fp32", "h100 mma e4m3 fp32", "b200 tcgen05 mxfp8 fp32", "b200 tcgen05 nvfp4 fp32",
		"w7900 wmma fp16 fp32", "r9700 wmma fp16 fp32", "r9700 wmma e4m3 fp32", "mi250x mfma fp16 fp32", "mi300x mfma fp16 fp32",
		"mi300x mfma bf16 fp32", "mi100 mfma fp16 fp32", "mi100 mfma bf16 fp32", "mi300x mfma fp32 fp32", "mi350x mfma e4m3 fp32",
		"mi350x mfma mxfp8 fp32", "mi350x mfma mxfp4 fp32", "mi350x mfma e2m3 fp32", "r9700 dot4 e4m3 fp32",
		"h100 wgmma e4m3xe5m2 fp32", "b200 tcgen05 fp16 fp32",
	} {
		words := strings.Fields(name)
		filter, _ := mma.ParseInputs(words[2])
		filter.Instruction = words[1]
		filter.Out, _ = mma.ParseFormat(words[3])
		for _, set := range simd.Available() {
			b.Run(strings.Join(append(words, set.Name), "-"), func(b *testing.B) {
				const n = 1024
				m := catalogueOp(b, words[0], filter)
				p := drawProduct(m, ordinary(m.In), ordinary(m.Out), n, n, n)
				start := cpuTime(b)
				for b.Loop() {
					if err := m.multiply(b.Context(), set, []Product{p}, nil); err != nil {
						b.Fatal(err)
					}
				}
				k := cmp.Or(m.kernel(set, false, false), m.kernel(set, true, false))
				b.ReportMetric(float64(k.Instructions)/float64(quarters*m.K()), "instructions/vector")
				b.ReportMetric(float64((cpuTime(b)-start).Nanoseconds())/float64(b.N*n*n*n/k.base), "CPU-ns/vector")
			})
		}
	}
}

// BenchmarkShapes gives the least time of a product in bf16 on the A100, with B stored either way.
func BenchmarkShapes(b *testing.B) {
	m := catalogueModel(b, "a100", mma.Filter{In: mma.BF16})
	for _, s := range [][4]int{
		{1, 1, 2048, 2048}, {1, 8, 2048, 2048}, {1, 128, 576, 1536}, {1, 16, 16, 16}, {9, 1, 64, 128}, {9, 128, 64, 128}, {1, 2048, 2048, 2048},
	} {
		for _, stored := range []string{"nk", "kn"} {
			b.Run(fmt.Sprintf("%dof%dx%dx%d-%s", s[0], s[1], s[2], s[3], stored), func(b *testing.B) {
				var stack []Product
				for range s[0] {
					p := Product{D: NewMatrix(m.Out, s[1], s[3]), A: normalMatrix(m.In, s[1], s[2], 0), B: normalMatrix(m.In, s[2], s[3], 0)}
					if stored == "nk" {
						p.B.RowStride, p.B.ColumnStride = 1, s[2]
					}
					stack = append(stack, p)
				}
				timeStack(b, m, stack)
			})
		}
	}
}

// BenchmarkData takes values that the narrow kernel declines through the W7900.
func BenchmarkData(b *testing.B) {
	const n = 2048
	m := catalogueModel(b, "w7900", mma.Filter{In: mma.BF16, Out: mma.FP32})
	for _, c := range []struct {
		name         string
		spread, nans int
	}{{"normal", 0, 0}, {"NaN", 0, 4}, {"spread20", 20, 0}, {"spread60", 60, 0}} {
		b.Run(c.name, func(b *testing.B) {
			p := Product{D: NewMatrix(m.Out, n, n), A: normalMatrix(m.In, n, n, c.spread), B: normalMatrix(m.In, n, n, c.spread)}
			for i := range c.nans {
				p.A.Set(500*i, 400*i, 0x7fc0)
				p.B.Set(300*i, 600*i, 0x7fc0)
			}
			timeStack(b, m, []Product{p})
		})
	}
}

// normalMatrix has normal values, each times a power of two up to that far from 1.
func normalMatrix(f mma.Format, rows, columns, spread int) Matrix {
	r, m, row := rand.New(rand.NewPCG(1, 1)), NewMatrix(f, rows, columns), make([]float64, columns)
	for i := range rows {
		for j := range row {
			row[j] = math.Ldexp(r.NormFloat64(), r.IntN(2*spread+1)-spread)
		}
		m.SetFloats(i, 0, row)
	}
	return m
}

func timeStack(b *testing.B, m *Model, stack []Product) {
	b.Helper()
	least, start := time.Hour, cpuTime(b)
	for b.Loop() {
		begin := time.Now()
		if err := m.MultiplyStack(b.Context(), stack, nil); err != nil {
			b.Fatal(err)
		}
		least = min(least, time.Since(begin))
	}
	b.ReportMetric(least.Seconds()*1e6, "least-µs")
	b.ReportMetric((cpuTime(b)-start).Seconds()*1e6/float64(b.N), "CPU-µs")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
