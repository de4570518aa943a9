package twin

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

const (
	ieeeID     = "ieee"
	ieeeSource = "IEEE 754"
)

// ieeeGPU is the baseline: a chain of IEEE 754 fused multiply-adds. It is no card, so [Catalogue] leaves it out.
// It lists the usual formats, and [GPU.With] gives it any others.
func ieeeGPU() GPU {
	g := GPU{ID: ieeeID, Name: "IEEE 754 FMA chain"}
	for _, in := range []mma.Format{mma.FP16, mma.BF16, mma.TF32, mma.E4M3, mma.E5M2, mma.FP32, mma.FP64} {
		g.Entries = append(g.Entries, ieeeEntry(mma.OpFilter{Filter: mma.Filter{In: in}}))
	}
	return g
}

func ieeeEntry(f mma.OpFilter) Entry {
	const k = 16
	mode := mma.Mode{Instruction: "fma", In: cmp.Or(f.In, mma.FP16), Out: cmp.Or(f.Out, mma.FP32), K: k}
	if f.Out == 0 && (f.In == mma.FP64 || f.InB == mma.FP64) {
		mode.Out = mma.FP64
	}
	variant := mma.Variant{InB: f.InB, Scale: f.Scale}
	if f.Scale != 0 {
		variant.ScaleBlock = cmp.Or(f.ScaleBlock, k)
		mode.K = variant.ScaleBlock
	}
	m := ieee(mode, chain(mode.K, 1))
	m.Variant = variant
	return Entry{Mode: mode, Model: m, Basis: Publication, Source: ieeeSource}
}

// With returns the GPU with a mode for the formats of a filter, if it is "ieee", which takes any. Every other GPU
// comes back as it is.
func (g GPU) With(f mma.OpFilter) GPU {
	if len(g.Entries) == 0 || g.Entries[0].Source != ieeeSource || f.In == 0 && f.Out == 0 {
		return g
	}
	e := ieeeEntry(f)
	switch _, has := g.EntryOp(e.Op()); {
	case has || e.Model.Validate() != nil:
	case e.Op().Plain():
		g.Entries = append(slices.Clip(g.Entries), e)
	default:
		g.Variants = append(slices.Clip(g.Variants), e)
	}
	return g
}
