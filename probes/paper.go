package probes

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
)

// paperTest is one test of Khattak and Mikaitis (HPEC 2025), for one mode.
type paperTest struct {
	name, feature string
	// unmet names an assumption of the test that does not hold. The test is then not run.
	unmet string
	// vectors are written for j = 0, and each is scaled by a 2^j that the formats allow.
	vectors [][]cases.Term
	// read gets each result divided by its 2^j. It returns the feature's value, and the vectors that show it.
	read func(d []float64) (value string, shownBy []int)
}

// premises are the findings that the paper's tests build on. An unknown one has a value that meets no assumption.
type premises struct {
	pin, pout, k        int
	extra, size, bits   int
	alignment, rounding string
	across              string
	// chain is set if c is added first, to contiguous blocks in their own order.
	chain bool
	// plain is set if one rule aligns every term, and products are exact.
	plain bool
}

const unknownInt = math.MinInt32

func (s *session) premises(features map[string]Feature) premises {
	number := func(name string) int {
		if n, ok := features[name].Int(); ok && features[name].Certainty == Exact {
			return n
		}
		return unknownInt
	}
	p := premises{
		pin: s.op.In.Precision(), pout: s.op.Out.Precision(), k: s.op.K,
		extra: number(ExtraAlignmentBits), size: number(BlockSize), bits: number(ResultBits),
		alignment: features[AlignmentRounding].Text(), rounding: features[BlockRounding].Text(),
		across: features[MultiBlockRounding].Text(),
	}
	if n, ok := features[ExtraAlignmentBits].Int(); ok && features[AlignmentRounding].Certainty == NotApplicable {
		p.extra = n
	}
	if p.size > 0 {
		p.chain = s.twin.Order.Equal(contiguousChain(p.k, p.size))
		p.plain = s.twin.WithRules(s.twin.Staged()).Rules == nil
	}
	return p
}

// crossCheck runs, in one batch, the paper's tests whose assumptions hold and the twin's witness against
// monotonicity. It adds that witness to the features, and returns the results that the twin gets wrong.
func (s *session) crossCheck(features map[string]Feature) (results []PaperTest, wrong []fit.Observation) {
	tests := paperTests(s.premises(features))
	vectors := monotonicWitness(s.op, s.twin)
	witness := len(vectors)
	var scales []int
	for i, test := range tests {
		if test.unmet != "" {
			continue
		}
		var own []mma.Vector
		var ownScales []int
		for _, terms := range test.vectors {
			v, scale, ok := cases.Scaled(s.op, terms...)
			if !ok || !fit.Ordinary(s.op, v) {
				tests[i].unmet = "these formats cannot form its vectors from normal numbers"
			}
			own, ownScales = append(own, v), append(ownScales, scale)
		}
		if tests[i].unmet == "" {
			vectors, scales = append(vectors, own...), append(scales, ownScales...)
		}
	}
	observations := s.ask(vectors)
	wrong = s.mismatches(observations)
	if witness > 0 && len(wrong) == 0 {
		features[Monotonic] = s.notMonotonic(observations[0], observations[1])
	}

	// The tests of subnormal numbers are the suite's own.
	for _, name := range []string{SubnormalIn, SubnormalOut} {
		f := features[name]
		results = append(results, PaperTest{Name: "subnormal support", Feature: name, Reading: f.Text(), Reason: f.Reason, Evidence: f.Evidence})
	}
	observations = observations[witness:]
	for _, test := range tests {
		result := PaperTest{Name: test.name, Feature: test.feature, Reason: test.unmet}
		if n := len(test.vectors); test.unmet == "" {
			d := make([]float64, n)
			for i := range d {
				d[i] = math.Ldexp(s.op.Out.Float(observations[i].D), -scales[i])
			}
			var shownBy []int
			result.Reading, shownBy = test.read(d)
			for _, i := range shownBy {
				result.Evidence = append(result.Evidence, s.evidence(observations[i], ""))
			}
			observations, scales = observations[n:], scales[n:]
		}
		results = append(results, result)
	}
	return results, wrong
}

// assuming records the first assumption that does not hold.
func (t paperTest) assuming(holds bool, assumption string) paperTest {
	if !holds && t.unmet == "" {
		t.unmet = "it assumes " + assumption
	}
	return t
}

// roundingTest runs terms with both signs. Their sum lies three quarters of the way from toward to away.
func roundingTest(name, feature string, toward, away float64, terms ...cases.Term) paperTest {
	return paperTest{
		name: name, feature: feature, vectors: [][]cases.Term{terms, cases.Negated(-1, terms...)},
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
