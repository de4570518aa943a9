package twinfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Instructions is what a device has for a user to choose among.
type Instructions struct {
	twin.Instructions
	// Models holds the twin of each op that has one. The others are taken to be unknown, never to be alike.
	Models map[mma.Op]twin.Model
}

// Rivals is what a user should know who named formats, and left the instruction to tcprobe.
type Rivals struct {
	Chosen mma.Op
	// Differ lists the other instructions for those formats that give other bits, and Unknown those that may.
	Differ, Unknown []mma.Op
	// Library is the instruction that libraries use, or empty if that is not known. Flag is the value of --instruction
	// that chooses it.
	Library mma.Op
	Flag    string
}

// Rivals compares the op that a filter chose with the others for its formats. There are none if the filter names an
// instruction.
func (in Instructions) Rivals(filter mma.OpFilter, chosen mma.Op) Rivals {
	r := Rivals{Chosen: chosen}
	if filter.Instruction != "" {
		return r
	}
	others := in.Ops
	if used, ok := in.Library(chosen); ok {
		if r.Library, r.Flag = used, used.Family(); used == chosen || in.alikeInCatalogue(chosen, used) {
			return r
		}
		if !slices.Contains(others, used) {
			others = append(slices.Clone(others), used)
		}
	}
	for _, op := range others {
		if op == chosen || op.Formats() != chosen.Formats() {
			continue
		}
		x, okX := in.Models[chosen]
		y, okY := in.Models[op]
		if !okX || !okY {
			r.Unknown = append(r.Unknown, op)
		} else if !alike(x, y) {
			r.Differ = append(r.Differ, op)
		}
	}
	return r
}

// alikeInCatalogue answers for two ops of a known card of which the device has not both twins.
func (in Instructions) alikeInCatalogue(x, y mma.Op) bool {
	_, okX := in.Models[x]
	if _, okY := in.Models[y]; okX && okY || in.Card == "" {
		return false
	}
	gpu, _ := twin.Lookup(in.Card)
	first, okX := gpu.EntryOp(x)
	second, okY := gpu.EntryOp(y)
	return okX && okY && alike(first.Model, second.Model)
}

// alike makes a short search, since each run of dot and gemm waits for it.
func alike(x, y twin.Model) bool {
	const few = 1500
	if x.Equal(y) {
		return true
	}
	_, _, differ := probes.DistinguishChained(x, y, few)
	return !differ
}

// Misleads reports whether libraries use an instruction that gives, or may give, other bits than the chosen one.
func (r Rivals) Misleads() bool {
	return slices.Contains(r.Differ, r.Library) || slices.Contains(r.Unknown, r.Library)
}

// String is the advice, as one sentence. It is empty unless following it could change the bits.
func (r Rivals) String() string {
	others, gives := r.Differ, "other bits come"
	if len(others) == 0 || slices.Contains(r.Unknown, r.Library) {
		others, gives = r.Unknown, "other bits may come"
	}
	head := fmt.Sprintf("this is %s, and in %s %s from ", r.Chosen.Instruction, r.Chosen.Formats(), gives)
	switch {
	case r.Misleads():
		return fmt.Sprintf("%s%s, which libraries use: choose it with --instruction %s", head, r.Library.Instruction, r.Flag)
	case len(others) == 0 || r.Flag != "":
		return ""
	}
	var names []string
	for _, op := range others {
		names = append(names, op.Instruction)
	}
	return fmt.Sprintf("%s%s: choose with --instruction", head, strings.Join(names, ", "))
}
