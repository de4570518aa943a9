package lab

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
	Ops []mma.Op
	// Models holds the twin of each op that has one. The others are taken to be unknown, never to be alike.
	Models map[mma.Op]twin.Model
	// Capability is an NVIDIA card's compute capability. It shows what libraries use, even if that is not among Ops.
	Capability string
}

// Rivals is what a user should know who named formats, and left the instruction to tcprobe.
type Rivals struct {
	Chosen mma.Op
	// Differ lists the other instructions for those formats that give other bits, and Unknown those that may.
	Differ, Unknown []mma.Op
	// Library is the instruction that libraries use. It is only a family if the device has no result for it, and
	// empty if that is not known. Flag is the value of --instruction that chooses it.
	Library mma.Op
	Flag    string
}

// libraryFamilies lists what libraries prefer: the newest kind of instruction that a card has for the formats.
var libraryFamilies = []string{"tcgen05", "wgmma", "mfma", "mma", "wmma"}

// library returns the op that libraries use for the formats of another: the longest shape of their family.
func (in Instructions) library(like mma.Op) (op mma.Op, flag string) {
	same := slices.DeleteFunc(slices.Clone(in.Ops), func(o mma.Op) bool { return formatsOf(o) != formatsOf(like) })
	major, _, _ := strings.Cut(in.Capability, ".")
	newest := map[string]string{"9": "wgmma", "10": "tcgen05", "11": "tcgen05"}[major]
	for _, family := range libraryFamilies {
		filter := like.Filter()
		filter.Instruction = family
		if op, err := filter.Pick(same); err == nil {
			return op, family
		}
		if family == newest && like.Sparse == 0 && like.In != mma.FP64 {
			op = formatsOf(like)
			op.Instruction = family
			return op, family
		}
	}
	return mma.Op{}, ""
}

// Rivals compares the op that a filter chose with the others for its formats. There are none if the filter names an
// instruction.
func (in Instructions) Rivals(filter mma.OpFilter, chosen mma.Op) Rivals {
	r := Rivals{Chosen: chosen}
	if filter.Instruction != "" {
		return r
	}
	r.Library, r.Flag = in.library(chosen)
	others := in.Ops
	if r.Flag != "" && !slices.Contains(others, r.Library) {
		others = append(slices.Clone(others), r.Library)
	}
	for _, op := range others {
		if op == chosen || formatsOf(op) != formatsOf(chosen) {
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

// String is the advice, as one sentence. It is empty if no other instruction could give other bits.
func (r Rivals) String() string {
	others, gives := r.Differ, "other bits come"
	if len(others) == 0 || slices.Contains(r.Unknown, r.Library) {
		others, gives = r.Unknown, "other bits may come"
	}
	var names []string
	for _, op := range others {
		names = append(names, op.Instruction)
	}
	head := fmt.Sprintf("this is %s, and in %s %s from ", r.Chosen.Instruction, r.Chosen.Formats(), gives)
	switch {
	case len(others) == 0:
		return ""
	case r.Misleads():
		return fmt.Sprintf("%s%s, which libraries use: choose it with --instruction %s", head, r.Library.Instruction, r.Flag)
	case r.Flag == "":
		return fmt.Sprintf("%s%s: choose with --instruction", head, strings.Join(names, ", "))
	}
	same := "which was not found to differ"
	if r.Library == r.Chosen {
		same = "as here"
	}
	return fmt.Sprintf("%s%s; libraries use %s (--instruction %s), %s",
		head, strings.Join(names, ", "), r.Library.Instruction, r.Flag, same)
}

// instructions lists what the source has, with the modes that it did not run.
func (s Source) instructions() Instructions {
	in := Instructions{Ops: s.modes(), Models: map[mma.Op]twin.Model{}, Capability: s.ComputeCapability}
	if s.gpu != nil {
		for _, e := range s.gpu.All() {
			in.Models[e.Op()] = e.Model
		}
	}
	for _, m := range s.Modes {
		if model, ok := verifiedTwin(m.Result); ok {
			in.Models[m.Op()] = model
		}
	}
	for _, skipped := range s.Skipped {
		in.Ops = append(in.Ops, skipped.Op())
	}
	return in
}
