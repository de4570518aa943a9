package report

import (
	"fmt"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// accumulators draws each different accumulator of a device once.
func accumulators(d *lab.Device) []page.Block {
	var modes tally[string, mma.Op]
	pictures := map[string]page.Accumulator{}
	for _, m := range d.Modes {
		if a, ok := accumulator(m.Result); ok {
			key := fmt.Sprint(a)
			pictures[key] = a
			modes.add(key, m.Op())
		}
	}
	var blocks []page.Block
	for _, key := range modes.keys {
		a := pictures[key]
		a.Title = describe(modes.of[key], d.ModeList())
		blocks = append(blocks, a)
	}
	if blocks != nil {
		const key = "One box is one bit, with the highest on the left. Extra bits take part in the addition, and are then rounded away. " +
			"The table counts alignment bits from 24 (53 for fp64), so it differs from these where a sum keeps fewer."
		blocks = append(blocks, page.Para{Text: key, Tone: page.Quiet})
	}
	return blocks
}

// accumulator draws the places of a block's adder: those that catch carries, those that reach the result, and those
// below it that take part in the sum. It draws only what the probes found.
func accumulator(r *probes.Result) (a page.Accumulator, ok bool) {
	const mostPlaces = 128
	features, _ := lab.Stated(r)
	kept, ok := features[probes.ResultBits].Int()
	if !ok || kept < 1 || kept > mostPlaces {
		return a, false
	}
	add := func(role, label string, bits int, f probes.Feature) {
		if open := f.Certainty == probes.AtLeast; bits > 0 && bits <= mostPlaces {
			if label = fmt.Sprint(bits, " ", label); open {
				label = "≥" + label
			}
			a.Parts = append(a.Parts, page.Part{Role: role, Label: label, Bits: bits, Open: open})
		}
	}
	carryBits, alignmentBits := features[probes.ExtraCarryBits], shown(r, probes.ExtraAlignmentBits)
	carry, _ := carryBits.Int()
	if add("carry", "carry", carry, carryBits); a.Parts == nil {
		a.Parts = []page.Part{{Role: "carry", Label: "carry: " + brief(carryBits)}}
	}
	add("kept", "kept in the sum", kept, features[probes.ResultBits])
	a.Caption = "Blocks of " + brief(features[probes.BlockSize])
	if extra, known := alignmentBits.Int(); known {
		aligned := twin.BaseBits(r.Out) + extra
		add("extra", "extra", aligned-kept, alignmentBits)
		if alignmentBits.Certainty == probes.Exact {
			add("lost", "that "+r.Out.String()+" has, but the sum lacks", r.Out.Precision()-max(aligned, kept), probes.Feature{})
			a.Caption += fmt.Sprintf("; each term keeps %d bits (%s)", aligned, brief(features[probes.AlignmentRounding]))
		}
	} else if alignmentBits.Value == noneLost {
		a.Parts = append(a.Parts, page.Part{Role: "extra", Label: "alignment: " + noneLost})
	} else {
		a.Caption += "; extra bits: " + full(alignmentBits)
	}
	a.Caption += "; rounding of the sum: " + brief(features[probes.BlockRounding]) + "."
	if caveat(r) != "" {
		a.Caption += " " + fullStop(sentenceCase(caveat(r)))
	}
	return a, true
}
