package direct

import (
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Chance repeats sums that lie halfway between two results, and terms that lie halfway between two places of the
// aligner. Stochastic rounding gives both neighbours often, and always the same for a control that needs no rounding.
func (p *Plan) Chance() []Cause {
	const repeats = 32
	type test struct {
		ask          func() *answer
		tie, control []*answer
		what         string
	}
	repeat := func(ask func() *answer) (all []*answer) {
		for range repeats {
			all = append(all, ask())
		}
		return all
	}
	var tests []test
	add := func(what string, control []*answer, ask func() *answer) {
		tests = append(tests, test{ask, repeat(ask), control, what})
	}
	for _, places := range [][]int{p.places, {vectors.C, p.lastProducts()[0]}} {
		control := repeat(func() *answer { return p.scaled(p.ones(places, 1, 1, 4, 1)...) })
		for bits := p.op.Out.Precision(); bits >= fit.MinResultBits(p.op.Out); bits-- {
			add("rounding", control, func() *answer { return p.scaled(p.ones(places, 1, 1, bits-1, 1)...) })
		}
	}
	base := twin.BaseBits(p.op.Out)
	for gap := base + fit.MinExtra; gap <= base+fit.MaxExtra && len(p.places) > 2; gap++ {
		add("alignment", tests[0].control, func() *answer {
			return p.scaled(vectors.At(p.places[0], 1, -gap), vectors.At(p.places[1], 1, 0), vectors.At(p.places[2], -1, 0))
		})
	}
	// Behind a narrow aligner, only a sum that carries far is rounded, and a later block would cut that away.
	n := min(p.op.In.Precision(), p.op.B().Precision(), 5)
	for gap := base - 1; gap >= base-6 && p.places[0] == vectors.C; gap-- {
		terms := []vectors.Term{vectors.At(vectors.C, 1<<gap+1, -gap)}
		for _, place := range p.lastProducts() {
			terms = append(terms, vectors.Term{At: place, M: 1<<n - 1, N: 1<<n - 1, E: 2 - 2*n})
		}
		add("rounding", tests[0].control, func() *answer { return p.scaled(terms...) })
	}
	p.run()
	for _, t := range tests {
		if !formed(t.tie[0], t.control[0]) || slices.ContainsFunc(t.control, func(a *answer) bool { return a.D != t.control[0].D }) {
			continue
		}
		others := slices.DeleteFunc(slices.Clone(t.tie), func(a *answer) bool { return a.D == t.tie[0].D })
		if n := len(others); min(n, repeats-n) >= repeats/8 && !slices.ContainsFunc(others, func(a *answer) bool { return a.D != others[0].D }) &&
			every(p.draw(t.ask), func(a *answer) bool { return a.D == t.tie[0].D || a.D == others[0].D }) {
			return cause(t.what+" is stochastic: what lies between two numbers goes to either at random",
				t.tie[0].shows("This came back %d times in %d.", repeats-n, repeats), others[0].shows("This came back the other %d times.", n),
				t.control[0].shows("A sum that needs no rounding always gave this."))
		}
	}
	return nil
}

// PositionRepeats is the length of the batches that [Positions] reads.
const PositionRepeats = 1024

// Positions reads two runs of a batch that repeats one vector. If the same few positions give another answer each
// time, the fault lies with them.
func Positions(first, second []vectors.Observation) []Cause {
	counts := map[uint64]int{}
	usual := first[0]
	for _, o := range first {
		if counts[o.D]++; counts[o.D] > counts[usual.D] {
			usual = o
		}
	}
	var bad []int
	for i, o := range first {
		if (o.D == usual.D) != (second[i].D == usual.D) {
			return nil
		} else if o.D != usual.D {
			bad = append(bad, i)
		}
	}
	if len(bad) == 0 {
		return nil
	}
	text := fmt.Sprintf("%d of the first %d output positions of a batch give other results, starting with position %d", len(bad), len(first), bad[0])
	if len(bad) == 1 {
		text = fmt.Sprintf("output position %d of a batch gives other results than the rest", bad[0])
	} else if period := bad[1] - bad[0]; bad[0] < period && len(bad) == (len(first)-bad[0]+period-1)/period &&
		!slices.ContainsFunc(bad, func(i int) bool { return i%period != bad[0] }) {
		text = fmt.Sprintf("output position %d of every %d gives other results than the rest", bad[0], period)
	}
	return cause(text+", counting from 0", first[bad[0]].Shows("Position %d gave this, twice.", bad[0]), usual.Shows("The other positions gave this."))
}
