package feature

import (
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/paper"
)

// Premises returns what the paper's tests may assume of a unit with these features.
func Premises(found *infer.Findings, features map[string]Reading) paper.Premises {
	number := func(f *row) int {
		if n, ok := features[f.name].Value.(int); ok && features[f.name].Certainty == Exact {
			return n
		}
		return paper.Unknown
	}
	rule := func(f *row) string { text, _ := features[f.name].Value.(string); return text }
	p := paper.Premises{
		Op: found.Op, Extra: number(&extraAlignmentBits), Size: number(&blockSize), Bits: number(&resultBits),
		Alignment: rule(&alignmentRounding), Rounding: rule(&blockRounding), Across: rule(&multiBlockRounding), Twin: found.Twin,
	}
	if n, ok := features[extraAlignmentBits.name].Value.(int); ok && features[alignmentRounding.name].Certainty == NotApplicable {
		p.Extra = n
	}
	return p
}
