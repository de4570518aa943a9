package mma

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Timer is a [Unit] whose speed can be measured. A model has no speed, and is never one.
type Timer interface {
	// Time runs a load in one launch. It leaves warm-up, repeats and the checking of results to the caller, who should
	// raise the number of rounds from 1 until a launch lasts long enough. The error matches [errors.ErrUnsupported]
	// if the unit cannot time this op, or cannot measure latency.
	Time(ctx context.Context, op Op, load Load) (Timing, error)
}

// The limits of a [Load].
const (
	StepMultiple   = 16 // so that a unit may unroll its loop
	MaxSteps       = 4096
	MaxRounds      = 1 << 24
	MaxLoadVectors = 256
)

// Load is work for a [Timer]: many chains of one instruction, whose operands stay inside the processors.
//
// A chain takes a with its scales from one vector of the operands, b with its scales from another, and c from a third.
// It computes d = a·b + c, and goes on with that d as its c, for Steps instructions in all. The unit chooses which
// chains to run, and runs each again from its start for every round. So checking a chain costs Steps dot products,
// however long the launch lasts.
type Load struct {
	Operands      ScaledBatch
	Steps, Rounds int
	// Latency asks for one instruction at a time on one processor, and not for all that the unit can do at once.
	Latency bool
}

// Check reports whether the load is within limits, and suits the op.
func (l Load) Check(op Op) error {
	switch {
	case l.Steps < 1 || l.Steps > MaxSteps || l.Steps%StepMultiple != 0:
		return fmt.Errorf("a chain cannot have %d steps: give a multiple of %d, up to %d", l.Steps, StepMultiple, MaxSteps)
	case l.Rounds < 1 || l.Rounds > MaxRounds:
		return fmt.Errorf("a launch cannot have %d rounds: give 1 to %d", l.Rounds, MaxRounds)
	case l.Operands.Len() < 1 || l.Operands.Len() > MaxLoadVectors:
		return fmt.Errorf("a load cannot have %d vectors of operands: give 1 to %d", l.Operands.Len(), MaxLoadVectors)
	}
	return l.Operands.Check(op)
}

// Chain names the vectors of a load's operands from which a chain takes a, b and its first c.
type Chain struct{ A, B, C int }

// Vector returns the first step of a chain. It shares the load's memory.
func (l Load) Vector(c Chain) ScaledVector {
	a, b := l.Operands.Vector(c.A), l.Operands.Vector(c.B)
	return ScaledVector{Vector{a.A, b.B, l.Operands.C[c.C]}, a.SA, b.SB}
}

// Timing is what became of a [Load].
type Timing struct {
	// Elapsed leaves out compiling, and copying to and from the device.
	Elapsed time.Duration
	// Cycles is how many of its own clocks a processor worked, on average, or 0 if the unit does not count them.
	Cycles float64
	// Chains is how many were run, counting every copy in every round. Each took 2 × K × Steps operations.
	Chains int64
	// Places names the processors that took part, such as "SM 17". It is empty if the unit cannot tell them apart.
	Places []string
	// Endings holds each distinct result of each distinct chain.
	Endings []Ending
}

// Ending is the last d of a chain.
type Ending struct {
	Chain
	D uint64
	// Count is how many of the launch's chains are known to have ended so. The counts add up to less than
	// [Timing.Chains] if the unit does not look at every round, or if the rounds of one copy disagreed.
	Count  int64
	Places []int // where that happened, as indices of [Timing.Places]
}

// Monitor is a [Unit] that can say what state it is in.
type Monitor interface {
	// Read is quick enough to call between launches. The error matches [errors.ErrUnsupported] if there is nothing
	// to read.
	Read(ctx context.Context) (Reading, error)
}

// Reading is the state of a unit at one moment. A figure that the driver does not give is zero.
type Reading struct {
	ClockMHz        int     `json:"clock_mhz,omitempty"`
	MemoryClockMHz  int     `json:"memory_clock_mhz,omitempty"`
	Watts           float64 `json:"watts,omitempty"`
	Celsius         int     `json:"celsius,omitempty"`
	SlowdownCelsius int     `json:"slowdown_celsius,omitempty"` // at which the hardware slows itself down
	// Throttled says why the clock is held down, such as "power cap".
	Throttled []string `json:"throttled,omitempty"`
	// Others is the number of other processes that compute on the device.
	Others int `json:"others,omitempty"`
}

// Time is [Timer.Time] for any unit.
func Time(ctx context.Context, u Unit, op Op, load Load) (Timing, error) {
	if timer, ok := u.(Timer); ok {
		return timer.Time(ctx, op, load)
	}
	return Timing{}, fmt.Errorf("this unit cannot be timed: %w", errors.ErrUnsupported)
}

// Read is [Monitor.Read] for any unit.
func Read(ctx context.Context, u Unit) (Reading, error) {
	if monitor, ok := u.(Monitor); ok {
		return monitor.Read(ctx)
	}
	return Reading{}, fmt.Errorf("this unit has no sensors: %w", errors.ErrUnsupported)
}
