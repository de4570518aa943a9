package paper

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// The assumptions that several tests share. In the comments below, u = 2^(1−p_out).
const (
	assumeChain     = "that c is added first, to contiguous blocks in their own order"
	assumeWide      = "that the aligner and the result both keep all the bits of the output format"
	assumePlain     = "that products are exact, and that one rule aligns every term and forgets the bits that it drops"
	assumeFourRules = "that rounding is toward zero, to nearest even, up or down"
	assumeSingle    = "an fp32 or fp64 output, from which it counts alignment bits"
)

// ulp is 2^n × u.
func (p known) ulp(n int) float64 { return math.Ldexp(1, 1-p.pout+n) }

// onePlus is c = 1 + m × u.
func (p known) onePlus(m int64) vectors.Term { return vectors.At(vectors.C, 1<<(p.pout-1)+m, 1-p.pout) }

func amongFour(rule string) bool {
	return rule != "" && rule != mma.NearestAway.String() && rule != mma.ToOdd.String()
}

// assuming records the first assumption that does not hold.
func (t test) assuming(holds bool, assumption string) test {
	if !holds && t.unmet == "" {
		t.unmet = "it assumes " + assumption
	}
	return t
}

// roundingTest runs terms with both signs. Their sum lies three quarters of the way from toward to away.
func roundingTest(name, feature string, toward, away float64, terms ...vectors.Term) test {
	return test{
		name: name, feature: feature, inputs: [][]vectors.Term{terms, vectors.Negated(-1, terms...)},
		read: func(d []float64) (string, []int) {
			for rule, want := range map[mma.Rounding][]float64{
				mma.TowardZero: {toward, -toward}, mma.NearestEven: {away, -away}, mma.Up: {away, -toward}, mma.Down: {toward, -away},
			} {
				if slices.Equal(d, want) {
					return rule.String(), []int{0, 1}
				}
			}
			return "none of its outcomes", []int{0, 1}
		},
	}
}
