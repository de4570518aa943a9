package labtest

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Benchmarks makes up one of each kind for a card of so many TFLOP/s: a plain one, one with every mark, a mode that
// cannot be timed, and a soak that goes wrong and is stopped.
func Benchmarks(teraflops int64) []protocol.Benchmark {
	mode := func(in mma.Format) mma.Mode { return mma.Mode{Instruction: "mma.m16n8k8", In: in, Out: mma.FP32, K: 8} }
	plain := protocol.Benchmark{
		Mode: mode(mma.FP16), Flops: teraflops * 1e12, Least: teraflops * 98e10, Most: teraflops * 101e10, Repeats: 9, Processors: 28,
		MilliPerClock: 511_500, LatencyPs: 12_000, LatencyMilliclocks: 18_000, Verification: probes.Verified, Results: 4e9, Checked: 4e9,
		Sensors: protocol.Sensors{ClockMHz: 1500, MemoryClockMHz: 7000, Milliwatts: 120_400, Celsius: 60},
	}
	marked, soak := plain, plain
	marked.Mode, marked.Verification, marked.Notes = mode(mma.BF16), probes.Unexplained, []string{Hostile}
	marked.Shared, marked.Throttled = "another program was computing on the device", []string{"power cap"}

	ones := slices.Repeat([]probes.Bits{0x3c00}, 8)
	soak.Instruction, soak.Checked, soak.Mismatches, soak.Suspects = "wmma.m8n32k8", 4e9-1, 3, []string{"SM 17"}
	soak.Faults = []protocol.Fault{{
		Evidence: probes.Evidence{A: ones, B: ones, D: 0x45000010}, Steps: 256, AtMs: 1_000_000, Count: 3, Places: soak.Suspects,
		Expected: new(probes.Bits(0x45000000)),
	}}
	soak.Soak = &protocol.Soak{AskedMs: 3_600_000, LastedMs: 1_200_000, LoadedMs: 1_150_000, Stopped: "the device reached 90 °C, and the limit is 90 °C"}
	for i := range int64(20) {
		p := protocol.Sample{AtMs: (i + 1) * 60_000, Flops: teraflops * (110 - i) * 1e10, Sensors: plain.Sensors}
		if p.Celsius = 52 + 2*int(i); i == 16 {
			p.Mismatches = 3
		}
		soak.Soak.Samples = append(soak.Soak.Samples, p)
	}
	return []protocol.Benchmark{plain, marked, {Mode: mode(mma.E4M3), Reason: "it is not one instruction on this GPU"}, soak}
}
