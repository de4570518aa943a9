package gemm

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func TestTheConverterRoundsAsTheFormatsDo(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, f := range mma.Formats() {
		values := []float64{0, math.Inf(1), math.NaN(), 5e-324, math.MaxFloat64, f.Float(f.Largest())}
		for range 2000 { // ties and their neighbours, from below the range to above it
			low := f.MinExponent() - 2*f.Precision() - 3
			x := math.Ldexp(float64(r.Int64N(4<<f.Precision())), low+r.IntN(f.MaxExponent()-low))
			values = append(values, x, math.Nextafter(x, 0), math.Nextafter(x, math.Inf(1)))
		}
		got := twin.NewMatrix(f, 1, 1)
		for _, rule := range rounding.Rules {
			for i := range 2 * len(values) {
				x, c := math.Copysign(values[i/2], float64(i%2)-0.5), newConverter(f, rule)
				want, ok := rounding.Round(f, x, rule)
				if n := c.store(got.Data, []float64{x}); ok != (n == 1) ||
					ok && (got.At(0, 0) != want || (c.changed == 0) != (f.Float(want) == x || math.IsNaN(x))) {
					t.Fatalf("%x in %v, %v: got %#x with %d changed, want %#x", x, f, rule, got.At(0, 0), c.changed, want)
				}
			}
		}
	}
}

func BenchmarkConvert(b *testing.B) {
	values, dst := make([]float64, loadStep), make([]byte, loadStep)
	for i := range values {
		values[i] = rand.NormFloat64()
	}
	for c := newConverter(mma.E4M3, mma.NearestEven); b.Loop(); {
		c.store(dst, values)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/loadStep, "ns/value")
}
