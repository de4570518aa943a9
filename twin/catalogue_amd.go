package twin

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// amd is one of AMD's matrix units.
type amd struct {
	instructions  []instruction
	rule          func(mma.Op) Model
	source, note  string
	wideByAnalogy bool // no model of its fp32 and fp64 instructions is published
}

func (u amd) ops() (ops []mma.Op) {
	for _, i := range u.instructions {
		ops = append(ops, i.ops()...)
	}
	return ops
}

func (u amd) entry(op mma.Op) Entry {
	if op.In == mma.FP32 || op.In == mma.FP64 {
		e := Entry{Model: ieee(op.Mode, chain(op.K, 1)), Basis: Publication, Source: mmaSim}
		if u.wideByAnalogy {
			e.Basis, e.Note = Analogy, "no recording exists: the twin is a chain of fused multiply-adds, as on CDNA 1 to 3"
		}
		return e
	}
	e := Entry{Model: u.rule(op), Basis: Publication, Source: u.source, Note: u.note}
	if op.Scale != 0 {
		e.Note = "no recording with scales exists: the twin follows AMD's own model"
	}
	return e
}

var rdnaInstructions = []instruction{
	{"wmma.m16n16k16", 16, fp16, fp32or16, dense},
	{"wmma.m16n16k16", 16, bf16, []mma.Format{mma.FP32, mma.BF16}, dense},
	{"dot2", 2, fp16, fp32, dense},
	{"dot2", 2, bf16, fp32, dense},
}

var rdna3Unit = amd{instructions: rdnaInstructions, rule: rdna3, source: rocjitsu}

var rdna4Unit = amd{
	instructions: slices.Concat(rdnaInstructions, []instruction{{"wmma.m16n16k16", 16, fp8, fp32, dense}, {"dot4", 4, fp8, fp32, dense}}),
	rule:         rdna4, source: rocjitsu,
}

var cdna1Unit = amd{
	instructions: slices.Concat(mfma(fp16, "", 4, 8, 16), mfma(bf16, "", 2, 4, 8), mfma(fp32, "", 1, 2, 4)),
	rule:         cdna1, source: amdPaper + ", " + mmaSim,
	note: "no recording exists, and the sign of a zero and the bits of a NaN are not known",
}

// fromCDNA1 marks the bf16 instructions that CDNA 2 inherits. Its own have "_1k" in AMD's names.
const fromCDNA1 = ".cdna1"

var wideMFMA = append(mfma(fp32, "", 1, 2, 4), instruction{"mfma.k4", 4, fp64, fp64, dense})

var cdna2Unit = amd{
	instructions: slices.Concat(mfma(fp16, "", 4, 8, 16), mfma(bf16, "", 4, 8, 16), mfma(bf16, fromCDNA1, 2, 4, 8), wideMFMA),
	rule: func(op mma.Op) Model {
		if strings.HasSuffix(op.Instruction, fromCDNA1) {
			return cdna2(op, 2)
		}
		return cdna2(op, 4)
	},
	source: mmaSim,
	note:   "no recording exists, and the published models differ on signed zeros and on subnormal × ∞",
}

var cdna3Unit = amd{
	instructions: slices.Concat(mfma(fp16, "", 4, 8, 16), mfma(bf16, "", 4, 8, 16), mfma(tf32, "", 4, 8),
		mfma([]mma.Format{mma.E4M3FNUZ, mma.E5M2FNUZ}, "", 16, 32), wideMFMA),
	rule: cdna3, source: mmaSim + ", " + rocjitsu,
}

var cdna4Unit = amd{
	instructions: slices.Concat(mfma(fp16, "", 4, 8, 16, 32), mfma(bf16, "", 4, 8, 16, 32), mfma(fp8, "", 16, 32),
		mfma(f8f6f4, "", 64, 128), wideMFMA, []instruction{
			{"mfma.k64.scale", 64, f8f6f4, fp32, scaled(mma.UE8M0, 32, 0)},
			{"mfma.k128.scale", 128, f8f6f4, fp32, scaled(mma.UE8M0, 32, 0)},
		}),
	rule: cdna4, source: rocjitsu, wideByAnalogy: true,
}

// mfma names instructions by their lengths, since shapes of one length add alike.
func mfma(in []mma.Format, suffix string, lengths ...int) (instructions []instruction) {
	for _, k := range lengths {
		instructions = append(instructions, instruction{"mfma.k" + strconv.Itoa(k) + suffix, k, in, fp32, dense})
	}
	return instructions
}
