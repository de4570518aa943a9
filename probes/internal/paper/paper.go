// Package paper holds the tests of Khattak and Mikaitis (HPEC 2025), in one file for each section of "Generation of Test
// Vectors". Its section "Subnormal Support" is the features subnormal_in and subnormal_out themselves.
//
// Each test assumes something of the unit, and can go wrong without warning where that fails. So they run only as a
// cross-check, and only where the features already found meet their assumptions.
package paper

import (
	"cmp"
	"math"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Unknown is the value of a number that is not known. It meets no assumption.
const Unknown = math.MinInt32

// Premises are the findings that the tests build on.
type Premises struct {
	Op   mma.Op
	Twin twin.Model
	// Extra, Size and Bits are the extra alignment bits, the block size, and the bits of a result.
	Extra, Size, Bits int
	// Alignment, Rounding and Across name the roundings of an aligned term, of a block, and between blocks.
	Alignment, Rounding, Across string
}

// known adds the paper's symbols to the premises.
type known struct {
	Premises
	pin, pout, k int
}

// test is one test of the paper, for one mode.
type test struct {
	name, feature string
	// unmet names an assumption of the test that does not hold. The test is then not run.
	unmet string
	// inputs are written for j = 0, and each is scaled by a 2^j that the formats allow.
	inputs [][]vectors.Term
	// read gets each result divided by its 2^j. It returns the feature's value, and the vectors that show it.
	read func(d []float64) (value string, shownBy []int)
}

// Outcome is what one test read, or else the assumption that kept it from running.
type Outcome struct {
	Name, Feature, Reading, Unmet string
	Evidence                      []vectors.Shown
}

func (p known) tests() []test {
	tests := []test{
		p.alignmentBits(), p.alignmentRounding(), p.blockSize(), p.carryBits(), p.normalisation(),
		p.blockRounding(), p.multiBlockRounding(), p.blockOrder(),
	}
	chain := p.Size > 0 && p.Twin.Order.Equal(shape.Chain(shape.Groups(p.k, p.Size, p.Size)))
	plain := p.Twin.WithRules(p.Twin.Staged()).Rules == nil
	for i, t := range tests {
		t.unmet = "" // these come first, since the others may fail only because of them
		t = t.assuming(chain, assumeChain).assuming(p.Extra >= 0 && p.Bits == p.pout, assumeWide).assuming(plain, assumePlain)
		tests[i].unmet = cmp.Or(t.unmet, tests[i].unmet)
	}
	return tests
}

// Tests returns the vectors of the tests whose assumptions hold, and the function that reads their results.
// ordinary reports whether a vector stays clear of both ends of the range.
func Tests(premises Premises, ordinary func(mma.Op, mma.Vector) bool) (inputs []mma.Vector, read func([]vectors.Observation) []Outcome) {
	op := premises.Op
	tests := known{premises, op.In.Precision(), op.Out.Precision(), op.K}.tests()
	var scales []int
	for i := range tests {
		t, from := &tests[i], len(inputs)
		for _, terms := range t.inputs {
			if t.unmet != "" {
				break
			}
			v, scale, ok := vectors.Scaled(op, terms...)
			if inputs, scales = append(inputs, v), append(scales, scale); !ok || !ordinary(op, v) {
				t.unmet, inputs, scales = "these formats cannot form its vectors from normal numbers", inputs[:from], scales[:from]
			}
		}
	}
	return inputs, func(results []vectors.Observation) (outcomes []Outcome) {
		from := 0
		for _, t := range tests {
			o := Outcome{Name: t.name, Feature: t.feature, Unmet: t.unmet}
			if t.unmet == "" {
				d := make([]float64, len(t.inputs))
				for i := range d {
					d[i] = math.Ldexp(op.Out.Float(results[from+i].D), -scales[from+i])
				}
				var shownBy []int
				o.Reading, shownBy = t.read(d)
				for _, i := range shownBy {
					o.Evidence = append(o.Evidence, vectors.Shown{Observation: results[from+i]})
				}
				from += len(d)
			}
			outcomes = append(outcomes, o)
		}
		return outcomes
	}
}
