package protocol

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/probes"
)

// sampleBenchmark is a soak that went wrong.
func sampleBenchmark() Benchmark {
	sensors, row := Sensors{1500, 7000, 170_000, 81}, make([]probes.Bits, sampleMode.K)
	return Benchmark{
		Mode: sampleMode, Flops: 2e13, Least: 1e13, Most: 3e13, Repeats: 1, Processors: 28, MilliPerClock: 512_000, LatencyPs: 1, LatencyMilliclocks: 1,
		Verification: probes.Verified, Results: 1 << 60, Checked: 1 << 59, Mismatches: 2, Suspects: []string{"SM 7"},
		Faults:  []Fault{{probes.Evidence{A: row, B: row, C: 1, D: 3}, 256, 900, 2, []string{"SM 7"}, 81, new(probes.Bits(0))}},
		Sensors: sensors, Shared: "a game", Throttled: []string{"power cap"}, Notes: []string{"a note"},
		Soak: &Soak{2000, 1000, 990, "too hot", []Sample{{1000, 2e13, 2, sensors}}},
	}
}

func benchResult(b Benchmark) DeviceResult {
	return DeviceResult{Device: sampleDevice, Time: time.Unix(1_800_000_000, 0).UTC(), Benchmarks: []Benchmark{b}}
}

func TestBenchmarksTravelWhereTheFirstReleaseDoesNotLook(t *testing.T) {
	r := benchResult(sampleBenchmark())
	data := must(EncodeResult(r))
	if got := must(DecodeResult(data)); !reflect.DeepEqual(got, r) {
		t.Errorf("got %+v", got)
	}
	var first DeviceResult
	if err := decode(unzip(data), &first); err != nil || len(first.Modes)+len(first.Skipped)+len(first.Benchmarks) > 0 || first.Unmatched != standInReason {
		t.Errorf("the first release reads %+v, %v", first, err)
	}
	job := Job{ID: "j", Bench: &Bench{SoakMs: 1000}}
	var old Message
	if err := decode(must(encodeMessage(Message{Version: 1, To: recipient, Job: &job})), &old); err != nil || old.Job != nil {
		t.Errorf("the first release would take the job for a run of the suite: %v", err)
	}
	if !strings.Contains(job.Unable(nil), "needs bench") || job.Unable(Abilities()) != "" {
		t.Errorf("an old agent is told %q", job.Unable(nil))
	}
}

func TestABenchmarkThatContradictsItselfIsLeftOut(t *testing.T) {
	for i, spoil := range []func(*Benchmark){
		func(b *Benchmark) { b.Least = b.Most },
		func(b *Benchmark) { b.Mismatches = 0 },
		func(b *Benchmark) { b.Checked = b.Results + 1 },
		func(b *Benchmark) { b.Reason = "none" },
		func(b *Benchmark) { b.Faults[0].Steps = 1 << 30 },
		func(b *Benchmark) { b.Faults[0].A, b.Faults[0].B = nil, nil },
		func(b *Benchmark) { b.Faults[0].Expected = new(probes.Bits(1 << 40)) },
		func(b *Benchmark) { b.Soak.Samples[0].AtMs = 1001 },
	} {
		b := sampleBenchmark()
		spoil(&b)
		if r := must(DecodeResult(must(EncodeResult(benchResult(b))))); r.Benchmarks != nil || r.UnfinishedBench() == "" {
			t.Errorf("case %d was read as %+v", i, r)
		}
	}
}
