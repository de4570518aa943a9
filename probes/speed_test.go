package probes_test

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// stopwatch adds up the time that a unit takes.
type stopwatch struct {
	mma.Unit
	spent time.Duration
}

func (s *stopwatch) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	defer func(start time.Time) { s.spent += time.Since(start) }(time.Now())
	return s.Unit.Run(ctx, mode, batch)
}

// BenchmarkNearlyFits probes an A100 with one oddity, with the default verification. own-s leaves out the unit's time,
// and should stay under 5.
func BenchmarkNearlyFits(b *testing.B) {
	for _, in := range []mma.Format{mma.FP16, mma.BF16, mma.E2M1} {
		for _, o := range oddities {
			b.Run(in.String()+"/"+o.name, func(b *testing.B) {
				unit := &stopwatch{Unit: oddA100(in, o)}
				for b.Loop() {
					if _, err := probes.Probe(b.Context(), unit, unit.Modes()[0], probes.Options{Verify: probes.DefaultVerify, Seed: 1}); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric((b.Elapsed()-unit.spent).Seconds()/float64(b.N), "own-s")
			})
		}
	}
}

// BenchmarkIdentify reads 3,000 ordinary fp16 rows of a unit that is no known GPU, which should take under 10 s.
func BenchmarkIdentify(b *testing.B) {
	d := stranger()
	rows := ordinaryRows(d, 3000)
	for b.Loop() {
		if id, err := probes.Identify(b.Context(), mma.Op{Mode: d.mode}, rows); err != nil || id.Result.Features[probes.BlockSize].Text() != "4" {
			b.Fatal(err, id.Result.Features[probes.BlockSize])
		}
	}
}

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
