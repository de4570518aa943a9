package bench

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// resumed is the note of a soak that has had more than one stretch.
const resumed = "it was interrupted and went on later; its times leave out the gaps"

// Join returns a soak followed by a later stretch of it, which may have ended before its load began.
func Join(soak, later protocol.Benchmark) protocol.Benchmark {
	b, before := soak, *soak.Soak
	b.Results, b.Checked, b.Mismatches = b.Results+later.Results, b.Checked+later.Checked, b.Mismatches+later.Mismatches
	b.Faults = slices.Clone(b.Faults)
	for _, f := range later.Faults[:min(len(later.Faults), protocol.MaxFaults-len(b.Faults))] {
		f.AtMs += before.LastedMs
		b.Faults = append(b.Faults, f)
	}
	b.Suspects, b.Throttled, b.Notes = union(b.Suspects, later.Suspects), union(b.Throttled, later.Throttled), union(b.Notes, later.Notes)
	if b.Shared = cmp.Or(b.Shared, later.Shared); b.Verification != probes.Unstable && later.Verification != probes.Verified {
		b.Verification = cmp.Or(later.Verification, b.Verification)
	}
	if later.Soak == nil {
		return b
	}
	course := slices.Clone(before.Samples)
	for _, s := range later.Soak.Samples {
		s.AtMs += before.LastedMs
		course = append(course, s)
	}
	// Each stretch samples at its own pace, so the figures come from samples that are as even as merging makes them.
	lasted := before.LastedMs + later.Soak.LastedMs
	course = coarsen(course, lasted/samples+1)
	var flops []int64
	var clock, memory, power []int
	for _, s := range course {
		flops, clock, memory, power = append(flops, s.Flops), append(clock, s.ClockMHz), append(memory, s.MemoryClockMHz), append(power, s.Milliwatts)
	}
	b.Flops, b.Least, b.Most, b.Repeats = median(flops), min(b.Least, later.Least), max(b.Most, later.Most), len(course)
	b.Sensors = protocol.Sensors{ClockMHz: median(clock), MemoryClockMHz: median(memory), Milliwatts: median(power),
		Celsius: max(b.Sensors.Celsius, later.Sensors.Celsius)}
	if later.Soak.LastedMs > before.LastedMs {
		b.MilliPerClock = later.MilliPerClock
	}
	b.Notes = union(b.Notes, []string{resumed})
	b.Soak = &protocol.Soak{AskedMs: before.AskedMs, LastedMs: lasted, LoadedMs: before.LoadedMs + later.Soak.LoadedMs,
		Stopped: later.Soak.Stopped, Samples: course}
	return b
}

func union(x, y []string) []string {
	return append(slices.Clone(x), slices.DeleteFunc(slices.Clone(y), func(s string) bool { return slices.Contains(x, s) })...)
}

// coarsen merges the samples that end within one interval.
func coarsen(course []protocol.Sample, intervalMs int64) (merged []protocol.Sample) {
	var start int64 // of the last merged sample
	for _, s := range course {
		if len(merged) == 0 {
			merged = append(merged, s)
			continue
		}
		last := &merged[len(merged)-1]
		if last.AtMs/intervalMs != s.AtMs/intervalMs {
			start, merged = last.AtMs, append(merged, s)
			continue
		}
		share := float64(s.AtMs-last.AtMs) / float64(max(s.AtMs-start, 1))
		last.Flops += int64(share * float64(s.Flops-last.Flops))
		last.AtMs, last.Mismatches, last.Celsius = s.AtMs, last.Mismatches+s.Mismatches, max(last.Celsius, s.Celsius)
	}
	return merged
}
