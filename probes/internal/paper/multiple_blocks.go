package paper

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// The paper's section "Rounding Mode in Compiling Results of Multiple Block FMAs".

// multiBlockRounding adds c = ±(1 + u) and, in the second block, the product ±0.75u.
func (p known) multiBlockRounding() test {
	second := max(p.Size, 0) % p.k // where one block fills the instruction, a second instruction starts at 0 again
	return roundingTest("rounding between blocks", "multi_block_rounding", 1+p.ulp(0), 1+p.ulp(1),
		p.onePlus(1), vectors.At(second, 3, -p.pout-1)).
		assuming(p.pout < 24 || p.Extra >= 2 || p.Extra == 1 && p.Alignment == mma.TowardZero.String(),
			"that some of its small product outlasts alignment").
		assuming(amongFour(p.Across), assumeFourRules)
}
