package bench

import (
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestJoinedStretchesLoseNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 28))
	var whole protocol.Benchmark
	var lasted, wrong int64
	for i := range 40 {
		b := protocol.Benchmark{Mode: mma.Mode{Instruction: "mma.m16n8k16", In: mma.FP16, Out: mma.FP32, K: 16}, Flops: 1500, Least: 1000, Most: 2000,
			Results: 1000, Checked: 1000, Verification: probes.Verified, Soak: &protocol.Soak{AskedMs: 1 << 30, Stopped: Interrupted}}
		for step := 1 + random.Int64N(9000); len(b.Soak.Samples) < samples && random.IntN(200) > 0 || b.Soak.LastedMs == 0; {
			b.Soak.LastedMs += step
			s := protocol.Sample{AtMs: b.Soak.LastedMs, Flops: 1000 + random.Int64N(1001), Mismatches: random.Int64N(2)}
			b.Soak.Samples, b.Mismatches = append(b.Soak.Samples, s), b.Mismatches+s.Mismatches
		}
		if lasted, wrong = lasted+b.Soak.LastedMs, wrong+b.Mismatches; i == 0 {
			whole = b
			continue
		} else if i == 7 {
			b.Verification = probes.Unstable
		}
		whole = Join(whole, b)
		var sampled int64
		for _, s := range whole.Soak.Samples {
			sampled += s.Mismatches
		}
		err := protocol.DeviceResult{Device: protocol.Device{ID: "cpu"}, Benchmarks: []protocol.Benchmark{whole}}.Validate()
		if err != nil || whole.Soak.LastedMs != lasted || whole.Mismatches != wrong || sampled != wrong || (whole.Verification == probes.Unstable) != (i >= 7) {
			t.Fatalf("after %d stretches of %d ms with %d wrong results: %v, %+v", i+1, lasted, wrong, err, whole)
		}
	}
}
