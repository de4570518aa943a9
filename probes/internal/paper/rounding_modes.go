package paper

import "github.com/tcprobe/tcprobe/probes/internal/vectors"

// The paper's section "Rounding Modes".

// alignmentRounding adds to c = ±1 two products that are each ±0.75 of the aligner's last bit.
func (p known) alignmentRounding() test {
	e := min(max(p.Extra, 0), 1)
	return roundingTest("alignment rounding", "alignment_rounding", 1, 1+p.ulp(1-e),
		vectors.At(vectors.C, 1, 0), vectors.At(0, 3, -p.pout-e-1), vectors.At(1, 3, -p.pout-e-1)).
		assuming(p.pout >= 24, assumeSingle).
		assuming(p.Extra <= 1, "at most one extra alignment bit").
		assuming(p.Size >= 2, "two products in a block").
		assuming(amongFour(p.Alignment), assumeFourRules)
}

// blockRounding adds c = ±(1 + 3u) and three products ±1. The carries push 3u below the last bit of the result.
func (p known) blockRounding() test {
	return roundingTest("rounding of a block", "block_rounding", 4, 4+p.ulp(2),
		p.onePlus(3), vectors.At(0, 1, 0), vectors.At(1, 1, 0), vectors.At(2, 1, 0)).
		assuming(p.Size >= 3, "three products in a block").
		assuming(amongFour(p.Rounding), assumeFourRules)
}
