package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	// chainSteps hides the work between rounds, and still leaves a chain cheap to check.
	chainSteps = 256
	maxGrowth  = 16
	// longestCall bounds a launch with all that surrounds it, so that a stop is soon obeyed.
	longestCall = 500 * time.Millisecond
)

// run is the launches of one benchmark. Every one of them is checked.
type run struct {
	Subject
	result    protocol.Benchmark
	maxFaults int

	random   *rand.Rand
	load     mma.Load
	expected map[mma.Chain]uint64 // for the load's operands and steps

	start      time.Time
	loaded     time.Duration
	sensorless bool
}

func newRun(s Subject, maxFaults int) *run {
	r := &run{Subject: s, maxFaults: maxFaults, random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), start: time.Now()}
	r.result.Mode, r.result.Variant = s.Op.Mode, s.Op.Variant
	r.renew()
	return r
}

// renew changes the data.
func (r *run) renew() {
	r.load.Operands, r.expected = operands(r.Op, r.random), map[mma.Chain]uint64{}
}

// now is the time since the start, by the host's clock or the sum of the unit's, whichever is further on.
func (r *run) now() time.Duration { return max(time.Since(r.start), r.loaded) }

// stretch is one launch, or the sum of several.
type stretch struct {
	operations, cycles float64
	processors         int
	elapsed            time.Duration // by the unit
	call, checking     time.Duration // by the host
	processTime        time.Duration
	mismatches         int64
	reading            mma.Reading // after the last launch
}

func (s *stretch) add(t stretch) {
	s.operations, s.cycles, s.elapsed = s.operations+t.operations, s.cycles+t.cycles, s.elapsed+t.elapsed
	s.processTime, s.mismatches = s.processTime+t.processTime, s.mismatches+t.mismatches
	t.reading.Celsius = max(t.reading.Celsius, s.reading.Celsius)
	s.processors, s.reading = max(s.processors, t.processors), t.reading
}

func (s stretch) flops() int64 { return max(whole(s.operations/s.elapsed.Seconds()), 1) }

func (s stretch) sensors() protocol.Sensors {
	r := s.reading
	return protocol.Sensors{ClockMHz: r.ClockMHz, MemoryClockMHz: r.MemoryClockMHz, Milliwatts: int(whole(1e3 * r.Watts)), Celsius: r.Celsius}
}

// launch runs the load once, reads the sensors while the unit is still warm, and checks the results.
func (r *run) launch(ctx context.Context) (stretch, error) {
	if err := ctx.Err(); err != nil {
		return stretch{}, err
	}
	watch, used := clock.Stopwatch(), r.processTime()
	t, err := mma.Time(ctx, r.Unit, r.Op, r.load)
	if err != nil {
		return stretch{}, err
	}
	s := stretch{
		operations: 2 * float64(r.Op.K) * float64(r.load.Steps) * float64(t.Chains), cycles: t.Cycles, processors: len(t.Places),
		elapsed: max(t.Elapsed, time.Nanosecond), call: watch(), processTime: r.processTime() - used,
	}
	if t.Chains < 1 || len(t.Endings) == 0 {
		return s, errors.New("the unit was timed, but gave no result to check")
	}
	r.loaded += s.elapsed
	var reading error
	if !r.sensorless {
		if s.reading, reading = mma.Read(ctx, r.Unit); errors.Is(reading, errors.ErrUnsupported) {
			r.sensorless, reading = true, nil
		}
	}
	watch = clock.Stopwatch()
	s.mismatches, err = r.check(context.WithoutCancel(ctx), t, s.reading.Celsius) // a stop must not hide a wrong result
	s.checking = watch()
	return s, errors.Join(err, reading)
}

func (r *run) processTime() time.Duration {
	if r.ProcessTime == nil {
		return 0
	}
	return r.ProcessTime()
}

// calibrate grows the load from the least there is, until a launch takes about as long as the target. It looks more
// than once at the last size, since a launch that was held up would leave the load far too small. It forgets earlier
// sizes, since a coarse clock may have given them far too little time.
func (r *run) calibrate(ctx context.Context, target time.Duration) error {
	r.resize(mma.StepMultiple)
	shortest := time.Duration(math.MaxInt64)
	for settled := 0; settled < leastRepeats; {
		s, err := r.launch(ctx)
		if err != nil {
			return err
		}
		growth := min(target.Seconds()/s.elapsed.Seconds(), longestCall.Seconds()/max(s.call, s.elapsed).Seconds(), maxGrowth)
		if s.elapsed == time.Nanosecond { // the clock did not move, so the launch may have taken nearly a tick
			growth = min(growth, 2)
		}
		settled, shortest = settled+1, min(shortest, s.elapsed)
		if size := r.size(); growth >= 1.25 && r.resize(size*growth) > size {
			settled, shortest = 0, math.MaxInt64
		}
	}
	if excess := shortest.Seconds() / target.Seconds(); excess > 1.5 {
		r.resize(r.size() / excess)
	}
	return nil
}

// size is the number of instructions that each copy of a chain runs in a launch.
func (r *run) size() float64 { return float64(r.load.Steps) * float64(r.load.Rounds) }

// resize makes the size at most about so large, with chains as long as can be, and returns it.
func (r *run) resize(size float64) float64 {
	steps := max(int(min(size, chainSteps))/mma.StepMultiple, 1) * mma.StepMultiple
	if steps != r.load.Steps {
		clear(r.expected)
	}
	r.load.Steps, r.load.Rounds = steps, int(min(max(size/float64(steps), 1), mma.MaxRounds))
	return r.size()
}

// mark notes what a reading says against a figure.
func (r *run) mark(reading mma.Reading) {
	b := &r.result
	for _, why := range reading.Throttled {
		if !slices.Contains(b.Throttled, why) {
			b.Throttled = append(b.Throttled, why)
		}
	}
	if reading.Others > 0 && othersCompute {
		b.Shared = "another program was computing on the device"
	}
}

// leastShare is the part of the processors' time that a load on the host must have had, to count as alone.
const leastShare = 0.85

// summarise sets the figures.
func (r *run) summarise(stretches []stretch) {
	b := &r.result
	var all stretch
	var flops, perClock []int64
	var clocks, memory, power []int
	for _, s := range stretches {
		all.add(s)
		if flops = append(flops, s.flops()); s.cycles > 0 && s.processors > 0 {
			perClock = append(perClock, whole(1e3*s.operations/s.cycles/float64(s.processors)))
		}
		at := s.sensors()
		clocks, memory, power = append(clocks, at.ClockMHz), append(memory, at.MemoryClockMHz), append(power, at.Milliwatts)
	}
	b.Flops, b.Least, b.Most, b.Repeats, b.Processors = median(flops), slices.Min(flops), slices.Max(flops), len(flops), all.processors
	if perClock != nil {
		b.MilliPerClock = median(perClock)
	}
	b.Sensors = protocol.Sensors{ClockMHz: median(clocks), MemoryClockMHz: median(memory), Milliwatts: median(power), Celsius: all.reading.Celsius}
	if share := all.processTime.Seconds() / all.elapsed.Seconds() / float64(max(all.processors, 1)); r.ProcessTime != nil && share < leastShare {
		b.Shared = fmt.Sprintf("the load had only %.0f%% of the processors' time", 100*share)
	}
}
