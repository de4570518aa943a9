package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// scripted is a unit of 1000 MHz whose SMs each run two chains, and take so many clocks for a step of both.
type scripted struct {
	mma.Unit
	model  twin.Model
	sms    int
	clocks func(now time.Duration) float64
	// flip gives the bits that an SM gets wrong in its first chain.
	flip     func(now time.Duration, sm int) uint64
	read     func(now time.Duration) (mma.Reading, error)
	tick     time.Duration // of the clock that times its launches
	now      time.Duration
	longest  time.Duration
	launches int
	data     map[uint64]bool
}

func newScripted(sms int) (*scripted, Subject) {
	gpu := must(twin.Lookup("a100"))
	op := must(mma.OpFilter{Filter: mma.Filter{In: mma.TF32, Out: mma.FP32, Instruction: "mma.m16n8k4"}}.Pick(mma.Ops(gpu)))
	entry, _ := gpu.EntryOp(op)
	u := &scripted{
		Unit: gpu, model: entry.Model, sms: sms, data: map[uint64]bool{},
		clocks: func(time.Duration) float64 { return 32 },
		flip:   func(time.Duration, int) uint64 { return 0 },
		read:   func(time.Duration) (mma.Reading, error) { return mma.Reading{}, errors.ErrUnsupported },
	}
	return u, Subject{Unit: u, Op: op, Twin: &entry.Model}
}

func (u *scripted) Read(context.Context) (mma.Reading, error) { return u.read(u.now) }

func (u *scripted) Time(_ context.Context, op mma.Op, load mma.Load) (t mma.Timing, err error) {
	if err := load.Check(op); err != nil {
		return t, err
	}
	sms, chains := u.sms, []mma.Chain{{A: 1, B: 2, C: 3}, {A: 4, B: 5, C: 6}}
	if t.Cycles = u.clocks(u.now) * float64(load.Steps*load.Rounds); load.Latency {
		sms, chains = 1, chains[:1]
	}
	t.Elapsed = time.Duration(t.Cycles)
	u.launches++
	u.now, u.longest, u.data[load.Operands.C[0]] = u.now+t.Elapsed, max(u.longest, t.Elapsed), true
	t.Elapsed = u.now.Truncate(u.tick) - (u.now - t.Elapsed).Truncate(u.tick)
	var tally mma.Tally
	for i, c := range chains {
		d := u.chain(load.Vector(c), load.Steps)
		for sm := range sms {
			tally.Add(c, d^u.flip(u.now, sm)*uint64(1-i), int64(load.Rounds), fmt.Sprint("SM ", sm))
		}
	}
	t.Chains, t.Places, t.Endings = int64(sms*len(chains)*load.Rounds), tally.Places, tally.Endings
	return t, nil
}

func (u *scripted) chain(v mma.ScaledVector, steps int) uint64 {
	for range steps {
		v.C = u.model.DotScaled(v)
	}
	return v.C
}

func (u *scripted) goWrong(after time.Duration, bad int) {
	u.flip = func(now time.Duration, sm int) uint64 {
		if now >= after && sm == bad {
			return 1
		}
		return 0
	}
}

// valid passes a benchmark through the wire's checks.
func valid(t *testing.T, b protocol.Benchmark, err error) protocol.Benchmark {
	t.Helper()
	r := protocol.DeviceResult{Device: protocol.Device{ID: "x"}, Time: time.Now(), Benchmarks: []protocol.Benchmark{b}}
	if err := errors.Join(err, r.Validate()); err != nil {
		t.Fatal(err)
	}
	return b
}

// scriptedOnly runs a benchmark while the host's clock stands still.
func scriptedOnly(t *testing.T, run func() (protocol.Benchmark, error)) (b protocol.Benchmark, err error) {
	synctest.Test(t, func(*testing.T) { b, err = run() })
	return b, err
}

func measure(t *testing.T, s Subject) protocol.Benchmark {
	t.Helper()
	b, err := scriptedOnly(t, func() (protocol.Benchmark, error) { return Measure(t.Context(), s) })
	return valid(t, b, err)
}

func soakFor(ctx context.Context, t *testing.T, s Subject, length time.Duration, o SoakOptions) protocol.Benchmark {
	t.Helper()
	o.SoakMs = length.Milliseconds()
	b, err := scriptedOnly(t, func() (protocol.Benchmark, error) { return Soak(ctx, s, o) })
	return valid(t, b, err)
}

func TestFiguresFollowFromTheClock(t *testing.T) {
	u, s := newScripted(4)
	u.read = func(time.Duration) (mma.Reading, error) {
		return mma.Reading{ClockMHz: 1000, Watts: 99.5, Celsius: 61, Throttled: []string{"power cap"}, Others: 1}, nil
	}
	// In 32 ns, each of 4 SMs does 2 chains × 4 multiply-adds.
	b := measure(t, s)
	if b.Flops != 2e9 || b.Least != 2e9 || b.Most != 2e9 || b.MilliPerClock != 500 || b.LatencyPs != 32000 || b.LatencyMilliclocks != 32000 ||
		b.Processors != 4 || b.Repeats < leastRepeats || b.Checked != b.Results || b.Checked == 0 || b.Wrong() {
		t.Errorf("got %+v", b)
	}
	if b.Sensors != (protocol.Sensors{ClockMHz: 1000, Milliwatts: 99500, Celsius: 61}) || len(b.Throttled) != 1 || (b.Shared != "") != othersCompute {
		t.Errorf("the state is %+v, throttled by %q and shared as %q", b.Sensors, b.Throttled, b.Shared)
	}
}

func TestOneSlowLaunchMovesTheSpreadAndNotTheMedian(t *testing.T) {
	u, s := newScripted(4)
	u.clocks = func(now time.Duration) float64 {
		if now > 600*time.Millisecond && now <= 660*time.Millisecond {
			return 64
		}
		return 32
	}
	if b := measure(t, s); b.Flops != 2e9 || b.Least != 1e9 || b.Most != 2e9 || !strings.Contains(b.Shared, "repeats differed") {
		t.Errorf("got %d, from %d to %d", b.Flops, b.Least, b.Most)
	}
}

func TestALaunchThatIsHeldUpDoesNotEndTheCalibration(t *testing.T) {
	u, s := newScripted(4)
	u.clocks = func(now time.Duration) float64 {
		if now == 0 {
			return 3e6 // 48 ms for the least load
		}
		return 32
	}
	if b := measure(t, s); u.now < warmUp+repeats*launchTime*3/4 || b.Results < 1e5 || u.launches > 50 {
		t.Errorf("%d launches took %v", u.launches, u.now)
	}
}

func TestAHostThatIsSharedSaysSo(t *testing.T) {
	for threads, want := range map[int]string{4: "", 2: "the load had only 50% of the processors' time"} {
		u, s := newScripted(4)
		s.ProcessTime = func() time.Duration { return time.Duration(int64(threads) * int64(u.now)) }
		if got := measure(t, s).Shared; got != want {
			t.Errorf("with %d of 4 processors: %q", threads, got)
		}
	}
}

func TestReplicas(t *testing.T) {
	u, s := newScripted(3)
	if s.Twin = nil; measure(t, s).Wrong() {
		t.Error("copies that agree were blamed")
	}
	u.goWrong(0, 2)
	if b := measure(t, s); !slices.Equal(b.Suspects, []string{"SM 2"}) || *b.Faults[0].Expected^b.Faults[0].D != 1 {
		t.Errorf("two against one: %+v", b)
	}
	u.sms = 2
	u.goWrong(0, 1)
	if b := measure(t, s); !b.Wrong() || b.Suspects != nil || b.Faults[0].Expected != nil {
		t.Errorf("one against one must blame neither: %+v", b)
	}
}

func TestTheTwinCatchesWhatAllCopiesGetWrong(t *testing.T) {
	u, s := newScripted(3)
	u.flip = func(time.Duration, int) uint64 { return 1 }
	if b := measure(t, s); len(b.Suspects) != 3 || b.Mismatches < b.Checked/2 || len(b.Faults) != briefFaults {
		t.Errorf("%d of %d are wrong, on %v", b.Mismatches, b.Checked, b.Suspects)
	}
}

func TestSoakNamesALateFault(t *testing.T) {
	testenv.Long(t)
	const late = 3 * time.Minute
	u, s := newScripted(4)
	u.goWrong(late, 2)
	u.clocks = func(now time.Duration) float64 { return float64(int(32) << min(now/(20*time.Second), 6)) } // it slows down 64 times
	var told Progress
	b := soakFor(t.Context(), t, s, 4*time.Minute, SoakOptions{Progress: func(p Progress) { told = p }})
	f, k := b.Faults[0], b.Soak
	if at := time.Duration(f.AtMs) * time.Millisecond; at < late || at > late+time.Second || !slices.Equal(b.Suspects, []string{"SM 2"}) ||
		uint64(*f.Expected) != u.chain(f.ScaledVector(), f.Steps) || f.D != *f.Expected^1 || len(b.Faults) != protocol.MaxFaults {
		t.Errorf("the first of %d faults is %+v, and the suspects are %v", len(b.Faults), f, b.Suspects)
	}
	var wrong int64
	for _, p := range k.Samples {
		if wrong += p.Mismatches; p.Mismatches > 0 != (p.AtMs >= f.AtMs) {
			t.Errorf("the sample %+v is at odds with a fault from %d ms on", p, f.AtMs)
		}
	}
	if wrong != b.Mismatches || told.Wrong != wrong || b.Most != 2e9 || b.Least != 2e9/64 || k.Stopped != "" || k.LastedMs < k.AskedMs || len(k.Samples) < 200 {
		t.Errorf("%d samples have %d of %d wrong results, from %d to %d FLOP/s; stopped: %q", len(k.Samples), wrong, b.Mismatches, b.Least, b.Most, k.Stopped)
	}
	if u.longest > 500*time.Millisecond || len(u.data) < 10 {
		t.Errorf("the longest launch took %v, and there were %d sets of data", u.longest, len(u.data))
	}
}

func TestSoakStops(t *testing.T) {
	defer func(was bool) { othersCompute = was }(othersCompute)
	othersCompute = true
	seconds := func(now time.Duration) int { return int(now.Seconds()) }
	for want, c := range map[string]struct {
		limit int
		read  func(now time.Duration) mma.Reading
	}{
		"reached 85 °C": {0, func(now time.Duration) mma.Reading {
			return mma.Reading{Celsius: 75 + seconds(now), SlowdownCelsius: 88}
		}},
		"limit is 90 °C": {0, func(now time.Duration) mma.Reading { return mma.Reading{Celsius: 80 + seconds(now)} }},
		"limit is 50 °C": {50, func(now time.Duration) mma.Reading {
			return mma.Reading{Celsius: 40 + seconds(now), SlowdownCelsius: 95}
		}},
		"another program": {0, func(now time.Duration) mma.Reading { return mma.Reading{Others: 3 + seconds(now)/10} }},
		Interrupted:       {0, nil},
	} {
		u, s := newScripted(2)
		ctx, cancel := context.WithCancel(t.Context())
		u.read = func(now time.Duration) (mma.Reading, error) {
			if c.read != nil {
				return c.read(now), nil
			}
			if seconds(now) >= 10 {
				cancel()
			}
			return mma.Reading{}, ctx.Err()
		}
		k := soakFor(ctx, t, s, time.Hour, SoakOptions{Bench: protocol.Bench{MaxCelsius: c.limit}}).Soak
		if cancel(); !strings.Contains(k.Stopped, want) || k.LoadedMs/1000 != 10 {
			t.Errorf("want %q after 10 s, got %q after %d ms", want, k.Stopped, k.LoadedMs)
		}
	}
}

func TestSoakGivesWayAndKeepsWhatItSawBeforeAFailure(t *testing.T) {
	u, s := newScripted(2)
	k := soak{run: newRun(s, 1), SoakOptions: SoakOptions{Wanted: func(context.Context) string { return "a game" }}, asked: time.Now()}
	early := k.reasonToStop(t.Context(), mma.Reading{})
	if k.asked = k.asked.Add(-askEvery); early != "" || k.reasonToStop(t.Context(), mma.Reading{}) != "a game" {
		t.Error("the device is not asked once a minute")
	}

	lost := errors.New("the card fell off the bus")
	u.goWrong(5*time.Second, 0)
	u.read = func(now time.Duration) (mma.Reading, error) {
		return mma.Reading{}, map[bool]error{true: lost}[now > 6*time.Second]
	}
	b, err := scriptedOnly(t, func() (protocol.Benchmark, error) {
		return Soak(t.Context(), s, SoakOptions{Bench: protocol.Bench{SoakMs: 60_000}})
	})
	if valid(t, b, nil); !errors.Is(err, lost) || !b.Wrong() || b.Unfinished() == "" {
		t.Errorf("got %v, %d wrong results and %q", err, b.Mismatches, b.Unfinished())
	}
}

func TestOperandsSuitEveryModeAndKeepChainsFinite(t *testing.T) {
	random, seen := rand.New(rand.NewPCG(1, 2)), map[string]bool{}
	for _, gpu := range twin.Catalogue() {
		for _, op := range mma.Ops(gpu) {
			if seen[fmt.Sprint(op.Formats(), op.K)] {
				continue
			}
			seen[fmt.Sprint(op.Formats(), op.K)] = true
			batch := operands(op, random)
			if err := batch.Check(op); err != nil {
				t.Fatalf("%v: %v", op, err)
			}
			entry, _ := gpu.EntryOp(op)
			var zeros, overflows int
			for _, bits := range batch.B {
				if op.B().Float(bits) == 0 {
					zeros++
				}
			}
			for _, d := range must(entry.Model.RunScaled(t.Context(), batch)) {
				if !(chainSteps*math.Abs(op.Out.Float(d)) < op.Out.Float(op.Out.Largest())) {
					overflows++
				}
			}
			if zeros > len(batch.B)/4 || overflows > 0 {
				t.Errorf("%v: %d of %d values are zero, and %d chains overflow", op, zeros, len(batch.B), overflows)
			}
		}
	}
}

// Windows' usual clock moves in ticks of 0.5 to 15.6 ms, and gives most short launches no time at all.
func TestACoarseClockDoesNotLengthenLaunches(t *testing.T) {
	for _, tick := range []time.Duration{500 * time.Microsecond, 15625 * time.Microsecond} {
		for start := range 5 {
			u, s := newScripted(2)
			u.tick, u.now = tick, time.Duration(start)*tick/5
			b, err := scriptedOnly(t, func() (protocol.Benchmark, error) { return Measure(t.Context(), s) })
			const flops = 2 * 2 * 2 * 4 * 1e9 / 32
			if b = valid(t, b, err); u.longest > 2*launchTime || u.now > 2*time.Second || math.Abs(float64(b.Flops)/flops-1) > 0.2 {
				t.Errorf("with ticks of %v, launches of up to %v took %v in all, and gave %d FLOPS", tick, u.longest, u.now, b.Flops)
			}
		}
	}
}

// Windows lists each program that has a window among those that compute.
func TestDesktopProgramsDoNotEndASoak(t *testing.T) {
	defer func(was bool) { othersCompute = was }(othersCompute)
	othersCompute = false
	u, s := newScripted(2)
	u.read = func(now time.Duration) (mma.Reading, error) { return mma.Reading{Others: 12 + int(now.Seconds())}, nil }
	if b := soakFor(t.Context(), t, s, 5*time.Second, SoakOptions{}); b.Soak.Stopped != "" || b.Shared != "" {
		t.Errorf("it stopped as %q, and was shared as %q", b.Soak.Stopped, b.Shared)
	}
}
