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
	// Captures means that the model reproduces results that others recorded on this GPU. They hold ordinary
	// values, so its corners (the floor, overflow, NaN and zeros) still come from publications.
	Captures Basis = "captures"
	// Publication means that someone else reported this behaviour.
	Publication Basis = "publication"
	// Disassembly means that NVIDIA's assembler builds the instruction from others whose behaviour is published.
	Disassembly Basis = "disassembly"
)

// Entry is the model of one mode of a known GPU.
type Entry struct {
	Mode   mma.Mode
	Model  Model
	Basis  Basis
	Source string // whose captures or publication
	Note   string // set if the instruction is lowered, or uses no tensor core
}

// GPU is the simulation of a known GPU. It is an [mma.Unit].
type GPU struct {
	ID      string // as in the device spec "sim:rtx3060"
	Name    string
	Entries []Entry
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
func (g GPU) Entry(mode mma.Mode) (Entry, bool) {
	i := slices.IndexFunc(g.Entries, func(e Entry) bool { return e.Mode == mode })
	if i < 0 {
		return Entry{}, false
	}
	return g.Entries[i], true
}

// Run computes a batch with the model of a mode.
func (g GPU) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	e, ok := g.Entry(mode)
	if !ok {
		return nil, fmt.Errorf("the simulated %s has no mode %v: choose one from Modes", g.Name, mode)
	}
	return e.Model.Run(ctx, batch)
}
