package twin

import (
	"context"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Basis says what a catalogue entry rests on.
type Basis string

// The kinds of evidence, strongest first.
const (
	// Captures means that the model reproduces results that others recorded on this GPU, or on the card that the
	// source names. Most hold ordinary values, so its corners (the floor, overflow, NaN and zeros) may still come
	// from publications.
	Captures Basis = "captures"
	// Publication means that someone else reported this behaviour.
	Publication Basis = "publication"
	// Disassembly means that an assembler or a driver builds the instruction from others whose behaviour is published.
	Disassembly Basis = "disassembly"
	// Analogy means that nobody is known to have measured this mode. Its model follows the rule of a related one.
	Analogy Basis = "analogy"
)

// Entry is the model of one mode of a known GPU.
type Entry struct {
	Mode   mma.Mode
	Model  Model
	Basis  Basis
	Source string // whose captures or publication
	Note   string // set if the instruction is lowered or uses no tensor core, or if the model is in doubt
	// Plan, if set, is how whole products use the instruction. Run and RunOp compute the instruction alone.
	Plan *Plan
}

// Op is the entry's mode with the second input format, scales and sparsity of its model.
func (e Entry) Op() mma.Op { return mma.Op{Mode: e.Mode, Variant: e.Model.Variant} }

// GPU is the simulation of a known GPU. It is an [mma.OpUnit].
type GPU struct {
	ID      string // as in the device spec "sim:rtx3060"
	Name    string
	Entries []Entry // of its plain, dense modes
	// Variants holds its ops that are mixed, scaled or sparse.
	Variants []Entry
	// ByDriver holds the other ways in which some drivers run its ops. The simulation uses none of them.
	ByDriver []DriverEntry
}

// All returns the Entries, and then the Variants.
func (g GPU) All() []Entry { return slices.Concat(g.Entries, g.Variants) }

// Ops lists the ops of All.
func (g GPU) Ops() (ops []mma.Op) {
	for _, e := range g.All() {
		ops = append(ops, e.Op())
	}
	return ops
}

// Modes lists the GPU's modes.
func (g GPU) Modes() []mma.Mode {
	modes := make([]mma.Mode, len(g.Entries))
	for i, e := range g.Entries {
		modes[i] = e.Mode
	}
	return modes
}

// Entry returns the entry for a mode, if the GPU has that mode.
func (g GPU) Entry(mode mma.Mode) (Entry, bool) { return g.EntryOp(mma.Op{Mode: mode}) }

// EntryOp is Entry for any op.
func (g GPU) EntryOp(op mma.Op) (Entry, bool) {
	for _, entries := range [][]Entry{g.Entries, g.Variants} {
		for i := range entries {
			if entries[i].Op() == op {
				return entries[i], true
			}
		}
	}
	return Entry{}, false
}

// Run computes a batch with the model of a mode.
func (g GPU) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return g.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

// RunOp is Run for any op.
func (g GPU) RunOp(ctx context.Context, op mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	e, ok := g.EntryOp(op)
	if !ok {
		return nil, fmt.Errorf("the simulated %s has no mode %v: choose one from Modes or Ops", g.Name, op)
	}
	return e.Model.RunScaled(ctx, batch)
}
