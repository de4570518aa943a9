// Package bench measures how fast a unit runs one mode, and checks the results of the very launches that it times.
// [Measure] takes a second or so, and [Soak] as long as it is told.
package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// Subject is one mode of a unit that is an [mma.Timer].
type Subject struct {
	Unit mma.Unit
	Op   mma.Op
	// Twin must be verified. Without one, the copies of each chain are checked against each other.
	Twin *twin.Model
	// ProcessTime, if set, says that the unit works on this process's threads, and gives their processor time so far.
	ProcessTime func() time.Duration
}

const (
	launchTime  = 50 * time.Millisecond
	latencyTime = 20 * time.Millisecond
	warmUp      = 250 * time.Millisecond
	repeats     = 9
	// A unit whose launches cannot be made short gets fewer repeats, once they have taken this long.
	patience     = 2 * time.Second
	leastRepeats = 3
	// Where no sensor tells of other work, a spread above this is the only sign of it.
	unsteady    = 0.25
	briefFaults = 10
)

// Measure finds a mode's throughput and, if the unit can tell, its latency. After an error, the benchmark still holds
// the wrong results that were seen. The error matches [errors.ErrUnsupported] if the mode cannot be timed.
func Measure(ctx context.Context, s Subject) (protocol.Benchmark, error) {
	r := newRun(s, briefFaults)
	err := r.throughput(ctx)
	if err == nil {
		if err = r.latency(ctx); errors.Is(err, errors.ErrUnsupported) {
			err = nil
		}
	}
	return r.result, err
}

func (r *run) throughput(ctx context.Context) error {
	if err := r.calibrate(ctx, launchTime); err != nil {
		return err
	}
	for start := r.now(); r.now()-start < warmUp; {
		if _, err := r.launch(ctx); err != nil {
			return err
		}
	}
	var stretches []stretch
	for start := r.now(); len(stretches) < leastRepeats || len(stretches) < repeats && r.now()-start < patience; {
		s, err := r.launch(ctx)
		if err != nil {
			return err
		}
		r.mark(s.reading)
		stretches = append(stretches, s)
	}
	r.summarise(stretches)
	if b := &r.result; r.sensorless && b.Shared == "" && float64(b.Most-b.Least) > unsteady*float64(b.Flops) {
		b.Shared = fmt.Sprintf("its repeats differed by over %.0f%%, as they do when other work has a device", 100*unsteady)
	}
	return nil
}

func (r *run) latency(ctx context.Context) error {
	r.load.Latency = true
	if err := r.calibrate(ctx, latencyTime); err != nil {
		return err
	}
	var picoseconds, milliclocks []int64
	for range leastRepeats {
		s, err := r.launch(ctx)
		if err != nil {
			return err
		}
		instructions := float64(r.load.Steps) * float64(r.load.Rounds)
		picoseconds = append(picoseconds, whole(1e12*s.elapsed.Seconds()/instructions))
		milliclocks = append(milliclocks, whole(1e3*s.cycles/instructions))
	}
	r.result.LatencyPs, r.result.LatencyMilliclocks = median(picoseconds), median(milliclocks)
	return nil
}

func whole(x float64) int64 { return int64(math.Round(x)) }

// median is the lower one if there are two, so that it is a figure that was seen.
func median[T int | int64](values []T) T {
	return slices.Sorted(slices.Values(values))[(len(values)-1)/2]
}
