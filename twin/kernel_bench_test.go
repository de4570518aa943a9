//go:build unix

package twin

import (
	"cmp"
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
		"mi300x mfma bf16 fp32", "h100 wgmma e4m3xe5m2 fp32", "b200 tcgen05 fp16 fp32",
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
					if err := m.multiply(b.Context(), set, p, nil); err != nil {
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

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
