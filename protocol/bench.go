package protocol

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// benchAbility is the ability to run a job that has a [Bench].
const benchAbility = "bench"

// eachModeAbility is the ability to follow [Bench.EachMode].
const eachModeAbility = "soak_each_mode"

// The limits of a benchmark.
const (
	MinSoak    = time.Second
	MaxSoak    = 30 * 24 * time.Hour
	MaxCelsius = 120
	MaxFaults  = 200  // that one benchmark describes; it counts them all
	MaxSamples = 400  // of one soak
	MaxPlaces  = 4096 // in one list of processors
)

// Bench makes a job measure speed, in place of running the suite.
type Bench struct {
	// SoakMs, if set, keeps one mode under load for so many milliseconds.
	SoakMs int64 `json:"soak_ms,omitempty"`
	// EachMode shares that time among all the modes that the job selects, which take it in turn.
	EachMode bool `json:"each_mode,omitempty"`
	// MaxCelsius ends a soak at this temperature. Zero leaves the limit to the device.
	MaxCelsius int `json:"max_celsius,omitempty"`
}

// Soak is the length of the soak, or zero.
func (b Bench) Soak() time.Duration { return time.Duration(b.SoakMs) * time.Millisecond }

// Validate reports whether the request is within the limits.
func (b Bench) Validate() error {
	switch {
	case b.SoakMs != 0 && (b.SoakMs < MinSoak.Milliseconds() || b.SoakMs > MaxSoak.Milliseconds()):
		return errors.New("a soak lasts from 1s to 30d: give a duration such as 10m")
	case b.MaxCelsius < 0 || b.MaxCelsius > MaxCelsius:
		return fmt.Errorf("a soak cannot stop at %d °C: give 1 to %d", b.MaxCelsius, MaxCelsius)
	case b.MaxCelsius != 0 && b.SoakMs == 0:
		return errors.New("a limit of temperature is for a soak: add --soak DURATION")
	case b.EachMode && b.SoakMs == 0:
		return errors.New("a benchmark takes each mode anyway, and --each-mode is for a soak: add --soak DURATION")
	}
	return nil
}

// Benchmark is the speed of one mode, and what became of the results that were computed meanwhile. A result is the end
// of a chain of instructions, as [mma.Load] describes. Its units are small because no message holds a float.
type Benchmark struct {
	mma.Mode
	mma.Variant
	// Reason, if set, says why the mode has no figure. Failed is set if it should have had one.
	Reason string `json:"reason,omitempty"`
	Failed bool   `json:"failed,omitempty"`

	// Flops is the median of Repeats figures, in operations a second. A multiply-add counts two.
	Flops      int64 `json:"flops"`
	Least      int64 `json:"least"`
	Most       int64 `json:"most"`
	Repeats    int   `json:"repeats"`
	Processors int   `json:"processors,omitempty"` // SMs or threads, if the unit tells them apart
	// MilliPerClock is in thousandths of an operation, for one clock of one processor.
	MilliPerClock      int64 `json:"milli_per_clock,omitempty"`
	LatencyPs          int64 `json:"latency_ps,omitempty"`
	LatencyMilliclocks int64 `json:"latency_milliclocks,omitempty"`

	// Verification is that of the mode's twin. Unless it is verified, copies of a chain were checked against each other.
	Verification probes.Status `json:"verification,omitempty"`
	Results      int64         `json:"results"`
	Checked      int64         `json:"checked"`
	// Mismatches is a lower bound: a unit may keep only some of the wrong results of one copy in one launch.
	Mismatches int64    `json:"mismatches"`
	Faults     []Fault  `json:"faults,omitempty"`   // the first of them
	Suspects   []string `json:"suspects,omitempty"` // each processor that is known to have given one

	Sensors   Sensors  `json:"sensors"`             // the medians, and the highest temperature
	Shared    string   `json:"shared,omitempty"`    // how it is known that other work had the device too
	Throttled []string `json:"throttled,omitempty"` // each reason that the driver gave for a lowered clock
	Notes     []string `json:"notes,omitempty"`
	Soak      *Soak    `json:"soak,omitempty"`
}

// Op returns the mode with its variant.
func (b Benchmark) Op() mma.Op { return mma.Op{Mode: b.Mode, Variant: b.Variant} }

// Wrong reports whether the device gave a wrong result, under load or while its twin was being verified.
func (b Benchmark) Wrong() bool { return b.Mismatches > 0 || b.Verification == probes.Unstable }

// Unfinished says why the benchmark is less than was asked for, or is empty. A mode that cannot be timed is no fault.
func (b Benchmark) Unfinished() string {
	switch {
	case b.Failed:
		return fmt.Sprintf("%v: %s", b.Op(), b.Reason)
	case b.Soak != nil && b.Soak.Stopped != "":
		return fmt.Sprintf("the soak stopped after %v: %s", (time.Duration(b.Soak.LastedMs) * time.Millisecond).Round(time.Second), b.Soak.Stopped)
	}
	return ""
}

// benchLabel starts the name of a benchmark for a reader that must leave it out.
const benchLabel = "the speed of "

// UnfinishedBench says why a result's benchmarks are less than was asked for, or is empty. One that could not be read
// counts, since it may have held a wrong result.
func (r DeviceResult) UnfinishedBench() string {
	for _, b := range r.Benchmarks {
		if why := b.Unfinished(); why != "" {
			return why
		}
	}
	for _, l := range r.LeftOut {
		if strings.HasPrefix(l.What, benchLabel) {
			return l.String()
		}
	}
	return ""
}

// Sensors holds what a driver says of its device. A figure that it does not give is zero.
type Sensors struct {
	ClockMHz       int `json:"clock_mhz,omitempty"`
	MemoryClockMHz int `json:"memory_clock_mhz,omitempty"`
	Milliwatts     int `json:"milliwatts,omitempty"`
	Celsius        int `json:"celsius,omitempty"`
}

// Fault is one wrong result. Its chain starts with the evidence's vector, and D is what it ended with after Steps.
type Fault struct {
	probes.Evidence
	Steps   int      `json:"steps"`
	AtMs    int64    `json:"at_ms"` // from the start of the load to the end of the launch
	Count   int64    `json:"count"`
	Places  []string `json:"places,omitempty"`
	Celsius int      `json:"celsius,omitempty"`
	// Expected is missing if there is no twin and no answer was the commonest. Then D is one of the rival answers.
	Expected *probes.Bits `json:"expected,omitempty"`
}

// Soak is the course of a long load.
type Soak struct {
	AskedMs  int64    `json:"asked_ms"`
	LastedMs int64    `json:"lasted_ms"`
	LoadedMs int64    `json:"loaded_ms"`         // within launches
	Stopped  string   `json:"stopped,omitempty"` // why it ended early
	Samples  []Sample `json:"samples"`
}

// Sample is the stretch of a soak that ends at a time.
type Sample struct {
	AtMs       int64 `json:"at_ms"`
	Flops      int64 `json:"flops"`
	Mismatches int64 `json:"mismatches,omitempty"`
	Sensors
}

func validateBenchmark(b Benchmark) error {
	if err := validateOp(b.Op()); err != nil {
		return err
	}
	switch {
	case min(b.Least, b.MilliPerClock, b.LatencyPs, b.LatencyMilliclocks, b.Mismatches, int64(b.Repeats), int64(b.Processors)) < 0,
		b.Least > b.Flops, b.Flops > b.Most, b.Mismatches > b.Checked, b.Checked > b.Results, len(b.Faults) > 0 && b.Mismatches == 0:
		return errors.New("the figures of a benchmark contradict each other")
	case (b.Flops == 0) != (b.Reason != ""):
		return errors.New("a benchmark has either a speed, or a reason why it has none")
	case len(b.Faults) > MaxFaults, max(len(b.Suspects), len(b.Throttled), len(b.Notes)) > MaxPlaces:
		return errors.New("a list of a benchmark is too long")
	}
	for _, f := range b.Faults {
		if !sound(b.Op(), f.Evidence) || len(f.A) != b.K || len(f.SA) != b.Op().Scales() || f.Expected != nil && !fit(b.Out, *f.Expected) ||
			f.Steps < 1 || f.Steps > mma.MaxSteps || f.AtMs < 0 || len(f.Places) > MaxPlaces || within(MaxName, "", f.Places...) != nil {
			return errors.New("a wrong result does not fit the mode")
		}
	}
	errs := []error{within(MaxName, "a name", slices.Concat(b.Suspects, b.Throttled, []string{string(b.Verification)})...),
		within(MaxReason, "a reason", slices.Concat(b.Notes, []string{b.Reason, b.Shared})...)}
	if s := b.Soak; s != nil {
		outside := func(p Sample) bool { return p.Flops < 0 || p.AtMs < 0 || p.AtMs > s.LastedMs }
		if len(s.Samples) > MaxSamples || min(s.AskedMs, s.LoadedMs) < 0 || s.LoadedMs > s.LastedMs || slices.ContainsFunc(s.Samples, outside) {
			return errors.New("a soak has too many samples, or times that contradict each other")
		}
		errs = append(errs, within(MaxReason, "a reason", s.Stopped))
	}
	return errors.Join(errs...)
}
