package twin

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// amd is one of AMD's matrix units.
type amd struct {
	instructions []instruction
	rule         func(mma.Op) Model
	source, note string
}

func (u amd) ops() (ops []mma.Op) {
	for _, i := range u.instructions {
		ops = append(ops, i.ops()...)
	}
	return ops
}

func (u amd) entry(op mma.Op) Entry {
	return Entry{Model: u.rule(op), Basis: Publication, Source: u.source, Note: u.note}
}

var rdnaInstructions = []instruction{
	{"wmma.m16n16k16", 16, fp16, fp32or16, dense},
	{"wmma.m16n16k16", 16, bf16, []mma.Format{mma.FP32, mma.BF16}, dense},
	{"dot2", 2, fp16, fp32, dense},
	{"dot2", 2, bf16, fp32, dense},
}

var rdna3Unit = amd{instructions: rdnaInstructions, rule: rdna3, source: rocjitsu}

var rdna4Unit = amd{
	instructions: slices.Concat(rdnaInstructions, []instruction{{"wmma.m16n16k16", 16, fp8, fp32, dense}}),
	rule:         rdna4, source: rocjitsu,
}

// cdna1 marks the bf16 instructions that CDNA 2 inherits. Its own have "_1k" in AMD's names.
const cdna1 = ".cdna1"

var cdna2Unit = amd{
	instructions: slices.Concat(mfma(fp16, "", 4, 8, 16), mfma(bf16, "", 4, 8, 16), mfma(bf16, cdna1, 2, 4, 8)),
	rule: func(op mma.Op) Model {
		if strings.HasSuffix(op.Instruction, cdna1) {
			return cdna2(op, 2)
		}
		return cdna2(op, 4)
	},
	source: mmaSim,
	note:   "no recording exists, and the published models differ on signed zeros and on subnormal × ∞",
}

var cdna3Unit = amd{
	instructions: slices.Concat(mfma(fp16, "", 4, 8, 16), mfma(bf16, "", 4, 8, 16), mfma(tf32, "", 4, 8),
		mfma([]mma.Format{mma.E4M3FNUZ, mma.E5M2FNUZ}, "", 16, 32)),
	rule: cdna3, source: mmaSim + ", " + rocjitsu,
}

// mfma names instructions by their lengths, since shapes of one length add alike.
func mfma(in []mma.Format, suffix string, lengths ...int) (instructions []instruction) {
	for _, k := range lengths {
		instructions = append(instructions, instruction{"mfma.k" + strconv.Itoa(k) + suffix, k, in, fp32, dense})
	}
	return instructions
}
