package gemm

import (
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
)

// BenchmarkRun is for profiles, which show the share of the time that is spent outside the twin.
func BenchmarkRun(b *testing.B) {
	shape := npy.Shape{2048, 2048}
	values := make([]float64, shape.Len())
	for i := range values {
		values[i] = rand.NormFloat64()
	}
	for _, stored := range []mma.Format{mma.FP16, mma.FP32} {
		b.Run(stored.String(), func(b *testing.B) {
			x := floats(b, stored, shape, values...)
			for j := newJob(b, model("a100", mma.FP16, mma.FP32), x, x); b.Loop(); {
				must(j.Run(b.Context()))
			}
		})
	}
}
