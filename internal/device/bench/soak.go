package bench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// SoakOptions says how long a soak lasts, and what ends it sooner.
type SoakOptions struct {
	protocol.Bench
	// Turns, if set, is the number of modes whose soaks must fit one result. Each then keeps fewer details.
	Turns int
	// Wanted, if set, says why someone else should have the device. It is asked once a minute, between launches.
	Wanted func(context.Context) string
	// Progress, if set, is called after each launch.
	Progress func(Progress)
}

// Progress is how far a soak has come.
type Progress struct {
	protocol.Sample       // of the last launch
	Wrong           int64 // so far
	// Done holds the modes that have had their turn before this one. The time and the count above include theirs.
	Done []protocol.Benchmark
	// Seen returns the benchmark as it would be if the soak were interrupted now. It is good only during the call.
	Seen func() protocol.Benchmark
}

// Interrupted is the reason of a soak whose context ended.
const Interrupted = "it was interrupted or cancelled"

const (
	soakLaunch = 100 * time.Millisecond
	// Predicting the results of new data leaves the unit idle, so data is kept for so many times as long as that took.
	dataLife     = 30
	samples      = 300
	leastSamples = 30
	leastSample  = 250 * time.Millisecond
	askEvery     = time.Minute
	// A soak stops this far below the temperature at which the device slows itself down, and at usualLimit at most.
	margin, usualLimit = 3, 90
)

// Soak keeps a mode under load with changing data. To stop early is no error, and the benchmark says why it did.
// After an error, the benchmark still holds all that was seen.
func Soak(ctx context.Context, s Subject, o SoakOptions) (protocol.Benchmark, error) {
	k := soak{run: newRun(s, max(protocol.MaxFaults/max(o.Turns, 1), briefFaults)), SoakOptions: o, record: protocol.Soak{AskedMs: o.SoakMs}, others: -1, asked: time.Now()}
	err := k.calibrate(ctx, soakLaunch)
	if err == nil {
		k.open.mismatches = k.result.Mismatches
		err = k.keepLoaded(ctx)
	}
	if k.closeSample(); k.closed == nil {
		return k.result, err
	}
	if ctx.Err() != nil && err != nil {
		k.record.Stopped, err = Interrupted, nil
	} else if err != nil {
		k.record.Stopped = "the device failed"
	}
	return k.finish(), err
}

func (k *soak) seen() protocol.Benchmark {
	copied, run := *k, *k.run
	copied.run, copied.record.Stopped = &run, Interrupted
	copied.closeSample()
	return copied.finish()
}

func (k *soak) finish() protocol.Benchmark {
	if k.summarise(k.closed); k.result.Sensors.Celsius == 0 {
		k.result.Notes = []string{"no limit of temperature could be applied"}
	}
	k.record.LastedMs, k.record.LoadedMs = k.now().Milliseconds(), k.loaded.Milliseconds()
	k.result.Soak = &k.record
	return k.result
}

type soak struct {
	*run
	SoakOptions
	record protocol.Soak
	closed []stretch // one for each sample
	open   stretch
	others int // the number of other programs at the last reading, or −1
	asked  time.Time
}

func (k *soak) keepLoaded(ctx context.Context) error {
	interval := max(k.Soak()/time.Duration(max(samples/max(k.Turns, 1), leastSamples)), leastSample)
	nextSample := k.now() + interval
	var credit time.Duration // for which the data is still kept
	for {
		fresh := credit <= 0
		if fresh {
			k.renew()
		}
		s, err := k.launch(ctx)
		if err != nil {
			return err
		}
		if fresh {
			credit = dataLife * s.checking
		}
		credit -= s.elapsed
		k.mark(s.reading)
		if k.open.add(s); k.now() >= nextSample {
			k.closeSample()
			nextSample = k.now() + interval
		}
		if k.Progress != nil {
			k.Progress(Progress{Sample: k.sample(s), Wrong: k.result.Mismatches, Seen: k.seen})
		}
		if k.now() >= k.Soak() {
			return nil
		}
		if k.record.Stopped = k.reasonToStop(ctx, s.reading); k.record.Stopped != "" {
			return nil
		}
		// The unit's speed changes as it warms up or is throttled, and a launch must stay far from Windows' 2 s.
		if ratio := soakLaunch.Seconds() / s.elapsed.Seconds(); ratio < 0.5 || ratio > 2 && s.call < soakLaunch {
			k.resize(k.size() * min(ratio, 2))
		}
	}
}

func (k *soak) sample(s stretch) protocol.Sample {
	return protocol.Sample{AtMs: k.now().Milliseconds(), Flops: s.flops(), Mismatches: s.mismatches, Sensors: s.sensors()}
}

func (k *soak) closeSample() {
	if k.open.elapsed > 0 {
		k.closed, k.record.Samples = append(k.closed, k.open), append(k.record.Samples, k.sample(k.open))
		k.open = stretch{}
	}
}

func (k *soak) reasonToStop(ctx context.Context, r mma.Reading) string {
	limit := cmp.Or(k.MaxCelsius, min(max(r.SlowdownCelsius-margin, 0), usualLimit), usualLimit)
	switch {
	case r.Celsius >= limit:
		return fmt.Sprintf("the device reached %d °C, and the limit is %d °C", r.Celsius, limit)
	case othersCompute && k.others >= 0 && r.Others > k.others:
		return "another program began to use the device"
	case k.Wanted != nil && time.Since(k.asked) >= askEvery:
		k.asked = time.Now()
		if why := k.Wanted(ctx); why != "" {
			k.result.Shared = why
			return why
		}
	}
	k.others = r.Others
	return ""
}
