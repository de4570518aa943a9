package infer

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

const (
	// maxDomains bounds how often verification may narrow the domain and start again.
	maxDomains = 5
)

// Partial is what still holds of a unit whose verification failed.
type Partial struct {
	*Findings
	// Vectors counts the fresh vectors of the set on which the twin gave the unit's bits.
	Vectors int
	Causes  []direct.Cause
	// Voting is set if each result is the commonest of three.
	Voting bool
	Outer  *Findings
}

// Partial looks for a set of vectors on which a twin holds, and runs the directed tests.
func (s *Search) Partial(n int, failed Check, failure *Failure) Partial {
	var causes []direct.Cause
	known := slices.Concat(s.rare, failed.Wrong, s.fixed)
	if failure.Unstable {
		causes = s.whereItWavers(failure)
		s.voting = true
		s.begin()
		known = s.answers(s.random.Rare(s.order))
	}
	d := s.direct(slices.Concat(s.oneRule.Observations(), known))
	p := Partial{Findings: &Findings{Whole: s.whole, Op: s.op}, Causes: append(causes, d.Causes...), Voting: s.voting}
	if failure.Unstable && !d.Stochastic {
		s.narrow()
	}
	if !d.Stochastic && n > 0 {
		if within, fresh, outside := s.confine(n, failed.Seed, known, d); within != nil && d.Admits(within.twin) {
			p.Findings, p.Vectors = within.Findings(), fresh.Vectors
			p.Causes = append(p.Causes, within.breaches(outside, p.Causes)...)
		}
	}
	p.Directed, p.Outer = d, s.findings()
	return p
}

// whereItWavers looks for the positions or processors that give an unstable unit's other answers.
func (s *Search) whereItWavers(c *Failure) []direct.Cause {
	odd := c.Case
	odd.SA, odd.SB, odd.Layout = nil, nil, 0
	for _, a := range c.Answers {
		if len(a.Places) > 0 && !c.Scaled() {
			return []direct.Cause{{
				Text:     strings.Join(a.Places, ", ") + " gives other results than the other processors",
				Evidence: []vectors.Shown{{Observation: vectors.Observation{Case: odd, D: a.D}, Why: "The others give " + s.op.Out.Hex(c.Answers[0].D) + "."}},
			}}
		}
	}
	one, _, _ := vectors.Scaled(s.op, vectors.At(0, 1, 0))
	for _, v := range []vectors.Case{odd, vectors.Of(one)} {
		batch := slices.Repeat([]vectors.Case{v}, direct.PositionRepeats)
		if causes := direct.Positions(s.try(batch), s.try(batch)); causes != nil {
			return causes
		}
	}
	return nil
}

// confine finds a domain on which a twin holds, and verifies it there. It returns the search within that domain, and
// the results outside it that the twin gets wrong.
func (s *Search) confine(n int, seed uint64, known []vectors.Observation, d *direct.Readings) (*Search, Check, []vectors.Observation) {
	pool := slices.Concat(s.observations, known)
	candidates := []twin.Model{s.twin}
	if s.explained {
		candidates = append(candidates, s.withNaN(s.oneRule.Closest()))
	}
	for i, m := range candidates {
		// A twin that flushed all subnormal operands would be wrong on those that are not to blame.
		if rules := m.Staged(); !d.Subnormals.Uniform {
			rules.Inputs = ""
			candidates[i] = m.WithRules(rules)
		}
	}
	for range maxDomains {
		within := &Search{Bench: s.Bench, suite: s.suite, order: s.order, orders: s.orders, random: s.random, asked: s.asked}
		for _, m := range candidates {
			if x := domain.Find(s.whole, m, shape.StagesOf(m).Width(), pool); x != nil && (within.domain == nil || x.Share > within.domain.Share) {
				within.domain, within.twin = x, m
			}
		}
		if within.domain == nil || s.err != nil {
			break
		}
		// The search is costly, and so waits until the domain has passed once.
		seed = NextSeed(seed)
		fresh := within.verify(n, seed, nil)
		wrong := fresh.Wrong
		if first := within.twin; len(wrong) == 0 {
			if wrong = within.settle(within.domain.Keep(pool)); !within.twin.Equal(first) && len(wrong) == 0 {
				seed = NextSeed(seed)
				fresh = within.verify(n, seed, nil)
				wrong = fresh.Wrong
			}
			candidates = append(candidates, within.twin)
		}
		if len(wrong) == 0 && fresh.Vectors > 0 {
			return within, fresh, vectors.Mismatches(within.twin, pool)
		}
		pool = append(pool, wrong...)
	}
	return nil, Check{}, nil
}

// settle finds the models that agree with the unit within the search's domain, as its twin does on the given results.
// If there are none, it returns the further results that refute the twin.
func (s *Search) settle(inside []vectors.Observation) (wrong []vectors.Observation) {
	first := s.twin
	if first.Rules != nil {
		s.settleStages(inside)
		return nil
	}
	s.oneRule = fit.New(s.op, s.orders)
	s.oneRule.Effort = 25 // it follows another search
	s.oneRule.Observe(inside)
	if s.narrow(); !s.explained || len(vectors.Mismatches(s.twin, s.observations)) > 0 {
		s.models, s.twin, s.explained, s.complete = []twin.Model{first}, first, true, false
	} else if first.NaN = s.twin.NaN; !slices.ContainsFunc(s.observations, func(o vectors.Observation) bool { return !o.Fits(first) }) {
		s.models, s.twin = append([]twin.Model{first}, s.models...), first
	}
	return vectors.Mismatches(s.twin, s.observations)
}

// breaches gives a small example of what goes wrong beyond each limit, if no directed test has named a cause for it.
func (s *Search) breaches(wrong []vectors.Observation, named []direct.Cause) (causes []direct.Cause) {
	for i, limit := range s.domain.Limits {
		only := func(o vectors.Observation) bool { return !o.Fits(s.twin) && slices.Equal(s.domain.Broken(o), []int{i}) }
		examples := s.plainest(slices.DeleteFunc(slices.Clone(wrong), func(o vectors.Observation) bool { return !only(o) }))
		if len(examples) == 0 || slices.ContainsFunc(named, func(c direct.Cause) bool { return slices.Contains(c.Explains, limit.Kind) }) {
			continue
		}
		o := s.shrink(examples[0], only)
		causes = append(causes, direct.Cause{
			Text:     "the unit and its twin differ on " + limit.Outside,
			Evidence: []vectors.Shown{{Observation: o, Why: fmt.Sprintf("The twin gives %s.", s.op.Out.Hex(o.On(s.twin)))}},
		})
	}
	return causes
}
