package paper

import (
	"math"
	"slices"
	"strconv"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// The paper's section "FMA Size".

// blockSize is the first half of Algorithm 1. c = ±(1 + u), r_1 = ±1 and r_k = ±u give ±(2 + 2u) only while r_k is
// in the first block.
func (p known) blockSize() test {
	t := test{name: "block size (Algorithm 1)", feature: "block_size"}
	for k := 2; k <= p.k; k++ {
		terms := []vectors.Term{p.onePlus(1), vectors.At(0, 1, 0), vectors.At(k-1, 1, 1-p.pout)}
		t.inputs = append(t.inputs, terms, vectors.Negated(-1, terms...))
	}
	t.read = func(d []float64) (string, []int) {
		i := slices.IndexFunc(d, func(x float64) bool { return math.Abs(x) != 2+p.ulp(1) })
		if i < 0 { // the next block is a second instruction
			return strconv.Itoa(p.k), []int{len(d) - 2}
		}
		return strconv.Itoa(i/2 + 1), slices.Compact([]int{max(i-2, i%2), i})
	}
	return t.assuming(p.k >= 2, "two products in an instruction").
		assuming(p.Extra > 0 || p.pout < 24 || p.Alignment == mma.TowardZero.String() || p.Alignment == mma.NearestEven.String(),
			"that alignment does not make up for a bit that the first block lost").
		assuming(amongFour(p.Rounding), assumeFourRules)
}
