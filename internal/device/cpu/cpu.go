// Package cpu runs dot products on this machine's own instructions. Nothing here computes in software: a
// processor without a suitable instruction has no modes.
package cpu

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// A kernel runs one instruction on each vector of a batch that is not empty. d holds c on entry.
type kernel func(d, a, b []uint64)

// instruction is a mode with the kernel that runs it, or the reason why none can.
type instruction struct {
	mode     mma.Mode
	run      kernel
	unusable error
}

var (
	fp32FMA = mma.Mode{Instruction: "fma", In: mma.FP32, Out: mma.FP32, K: 1}
	fp64FMA = mma.Mode{Instruction: "fma", In: mma.FP64, Out: mma.FP64, K: 1}
)

// Unit is the processor. It is an [mma.Unit], and safe for concurrent use.
type Unit struct {
	name     string
	emulated bool
	offered  []instruction
	skipped  []protocol.Skipped
}

var processor = sync.OnceValue(func() *Unit {
	u := offer(instructions())
	u.name, u.emulated = identify()
	return u
})

// New returns the processor, with each instruction that it has and that passes a self-check.
func New() *Unit { return processor() }

func offer(candidates []instruction) *Unit {
	u := new(Unit)
	for _, in := range candidates {
		if in.unusable != nil {
			u.skipped = append(u.skipped, protocol.Skipped{Mode: in.mode, Reason: in.unusable.Error()})
		} else if err := selfCheck(in); err != nil {
			u.skipped = append(u.skipped, protocol.Skipped{Mode: in.mode, Reason: err.Error(), Failed: true})
		} else {
			u.offered = append(u.offered, in)
		}
	}
	return u
}

// Name is the processor's model.
func (u *Unit) Name() string { return u.name }

// Emulated reports whether the processor says that it is software, such as QEMU's translator or Rosetta.
func (u *Unit) Emulated() bool { return u.emulated }

// Modes lists the instructions that can run.
func (u *Unit) Modes() []mma.Mode {
	modes := make([]mma.Mode, len(u.offered))
	for i, in := range u.offered {
		modes[i] = in.mode
	}
	return modes
}

// Skipped lists the modes that a user would expect of this processor but that cannot run, each with the reason.
func (u *Unit) Skipped() []protocol.Skipped { return slices.Clone(u.skipped) }

func (u *Unit) find(mode mma.Mode) (kernel, error) {
	i := slices.Index(u.Modes(), mode)
	if i < 0 {
		return nil, fmt.Errorf("the CPU %s has no mode %v with k = %d: choose one from Modes", u.name, mode, mode.K)
	}
	return u.offered[i].run, nil
}

// Run executes the mode's instruction once for each vector.
func (u *Unit) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	run, err := u.find(mode)
	if err != nil {
		return nil, err
	}
	if err := batch.Check(mode); err != nil {
		return nil, err
	}
	// The scheduler cannot interrupt assembly, so each call is kept short.
	const vectorsPerCall = 4096
	d := slices.Clone(batch.C)
	for from := 0; from < len(d); from += vectorsPerCall {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		to := min(from+vectorsPerCall, len(d))
		part := batch.Slice(from, to)
		run(d[from:to], part.A, part.B)
	}
	return d, nil
}
