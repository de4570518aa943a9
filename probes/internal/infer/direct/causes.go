package direct

import (
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Cause is something that a unit does and no plain twin does.
type Cause struct {
	Text     string
	Evidence []vectors.Shown
	// Explains lists the kinds of vector on which it makes a twin fail.
	Explains []domain.Kind
}

func cause(text string, evidence ...vectors.Shown) []Cause {
	return []Cause{{Text: text, Evidence: evidence}}
}

// Causes tests for every oddity that has a directed test, apart from those that [Plan.Carries], [Plan.Blocks] and
// [Plan.Chance] show. If the unit rounds at random, it leaves out the tests that compare two rounded results.
func (p *Plan) Causes(stochastic bool) func() []Cause {
	type test struct {
		read     func() []Cause
		explains []domain.Kind
	}
	distance := []domain.Kind{domain.Window, domain.Small, domain.Large}
	tests := []test{
		{p.specials(), []domain.Kind{domain.Specials}},
		{p.lanes(), []domain.Kind{domain.Subnormals}},
		{p.roundedProducts(), append(distance, domain.Width)},
		{p.flushedProducts(), []domain.Kind{domain.Small}},
		{p.overflowingProducts(), []domain.Kind{domain.Large}},
		{p.Shifts(), distance},
	}
	if !stochastic {
		tests = append(tests, test{p.zeros(), append(distance, domain.Zeros)}, test{p.sticky(), distance})
	}
	return func() (causes []Cause) {
		for _, t := range tests {
			for _, c := range t.read() {
				c.Explains = t.explains
				causes = append(causes, c)
			}
		}
		return causes
	}
}
