package probes_test

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// BenchmarkEveryMode probes every mode of a simulated GPU on all cores, with the default verification.
func BenchmarkEveryMode(b *testing.B) {
	for _, id := range []string{"rtx4090", "h100", "rtx5090"} {
		b.Run(id, func(b *testing.B) {
			gpu, err := twin.Lookup(id)
			if err != nil {
				b.Fatal(err)
			}
			modes := gpu.Modes()
			batches := make([]int, len(modes))
			for b.Loop() {
				var next atomic.Int64
				var workers sync.WaitGroup
				for range runtime.GOMAXPROCS(0) {
					workers.Go(func() {
						for i := int(next.Add(1)) - 1; i < len(modes); i = int(next.Add(1)) - 1 {
							r, err := probes.Probe(b.Context(), gpu, modes[i], probes.Options{Verify: probes.DefaultVerify})
							if err != nil || r.Verification.Status != probes.Verified {
								b.Errorf("%v: %v, %+v", modes[i], err, r.Verification)
							}
							batches[i] = max(batches[i], r.Batches)
						}
					})
				}
				workers.Wait()
			}
			b.ReportMetric(float64(len(modes)), "modes")
			b.ReportMetric(float64(slices.Max(batches)), "batches-at-most")
		})
	}
}
