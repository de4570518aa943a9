package cuda

import (
	"regexp"

	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/mma"
)

// withoutTensorCores matches the cards built on TU116 and TU117. They report compute capability 7.5 and accept the
// instructions, and the driver has no attribute that tells them from other Turing cards.
var withoutTensorCores = regexp.MustCompile(`(?i)\b(GTX ?16\d\d|T(400|500|550|600|1000|1200|2000)|MX ?[45]50|CMP 30HX)\b`)

// Note is [Device.NoteOp] for a plain mode.
func (d Device) Note(mode mma.Mode) string { return d.NoteOp(mma.Op{Mode: mode}) }

// NoteOp says that on this GPU an instruction is lowered to others, or uses no tensor core. It is empty for the rest.
// It rests on the card's name, on what is published and on the code that NVIDIA's assembler writes, and the probes
// never see it.
func (d Device) NoteOp(op mma.Op) string {
	switch sm := d.capability(); {
	case sm == 75 && withoutTensorCores.MatchString(d.Name):
		return "uses no tensor core: this card has none, although it runs the instruction"
	case (sm == 86 || sm == 89) && op.In == mma.FP64:
		return "uses no tensor core: those of this card have no fp64, so its few ordinary fp64 units run the instruction"
	case !kernel.Kernel{Op: op}.Lowered(sm):
		return ""
	case op.In == mma.FP16:
		return "uses no tensor core: it runs as ordinary fp32 arithmetic"
	}
	return "lowered: it does not use the fp8 hardware, but runs two fp16 blocks from zero and adds c last"
}

func (d Device) capability() int { return 10*d.Major + d.Minor }
