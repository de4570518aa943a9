package probes

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/direct"
	"github.com/tcprobe/tcprobe/probes/internal/domain"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

const (
	directedOnly = "the directed vectors of its evidence, and no others: no twin holds on any plain set of vectors"
	// maxDomains bounds how often verification may narrow the domain and start again.
	maxDomains = 5
)

// partial says what still holds of a unit whose verification failed. known are results that the search has not seen.
func (s *session) partial(options Options, v Verification, known []fit.Observation) *Partial {
	var causes []direct.Cause
	if v.Status == Unstable {
		causes = s.whereItWavers(v.Counterexample)
		s.voting = true
		s.begin()
		known = s.answers(s.rare())
	}
	d := s.direct(slices.Concat(s.search.Observations(), known))
	causes = append(causes, d.causes...)
	p := &Partial{HoldsFor: directedOnly, Features: unknownFeatures("no twin holds, and directed vectors do not show it")}
	if v.Status == Unstable && !d.stochastic {
		s.narrow()
	}
	if !d.stochastic && options.Verify > 0 {
		if within, fresh, outside := s.confine(options, known, d); within != nil && faithful(within.twin, d.features) {
			p.HoldsFor, p.Vectors, p.Twin, p.Features = within.domain.String(), fresh.Vectors, s.published(within.twin), within.partialFeatures(d)
			causes = append(causes, within.breaches(outside, causes)...)
			if s.voting {
				p.HoldsFor += ", taking the commonest answer of three runs at different positions"
			}
		}
	}
	for name, f := range d.features {
		if old := p.Features[name]; old.Certainty == Unknown || old.Certainty == AtLeast && f.Certainty == Exact {
			p.Features[name] = f
		}
	}
	if f := exactProducts.read(s); p.Features[ExactProducts].Value == nil && f.Value != nil && f.Reason == "" {
		p.Features[ExactProducts] = f
	}
	p.Causes = []Cause{}
	for _, c := range causes {
		p.Causes = append(p.Causes, Cause{c.Text, s.shown(c.Evidence...)})
	}
	return p
}

// whereItWavers looks for the positions or processors that give an unstable unit's other answers.
func (s *session) whereItWavers(c *Counterexample) []direct.Cause {
	odd := cases.Gather(s.whole, c.ScaledVector())
	odd.SA, odd.SB = nil, nil
	for _, a := range c.Reruns {
		if len(a.Places) > 0 && !c.scaled() {
			return []direct.Cause{{
				Text:     strings.Join(a.Places, ", ") + " gives other results than the other processors",
				Evidence: []direct.Shown{{Observation: fit.Observation{Case: odd, D: uint64(a.D)}, Why: "The others give " + s.op.Out.Hex(uint64(c.Reruns[0].D)) + "."}},
			}}
		}
	}
	one, _, _ := cases.Scaled(s.op, cases.At(0, 1, 0))
	for _, v := range []cases.Case{odd, cases.Of(one)} {
		batch := slices.Repeat([]cases.Case{v}, direct.PositionRepeats)
		if causes := direct.Positions(s.try(batch), s.try(batch)); causes != nil {
			return causes
		}
	}
	return nil
}

func (e Evidence) scaled() bool { return len(e.SA) > 0 }

// confine finds a domain on which a twin holds, and verifies it there. It returns the session within that domain, and
// the results outside it that the twin gets wrong.
func (s *session) confine(options Options, known []fit.Observation, d directed) (*session, Verification, []fit.Observation) {
	pool := slices.Concat(s.observations, known)
	candidates := []twin.Model{s.twin}
	if s.explained {
		candidates = append(candidates, s.withNaN(s.search.Closest()))
	}
	for i, m := range candidates {
		// A twin that flushed all subnormal operands would be wrong on those that are not to blame.
		if rules := m.Staged(); d.features[SubnormalIn].Value == nil {
			rules.Inputs = ""
			candidates[i] = m.WithRules(rules)
		}
	}
	for range maxDomains {
		within := &session{bench: s.bench, order: s.order, orders: s.orders, random: s.random, asked: s.asked}
		for _, m := range candidates {
			if x := domain.Find(s.whole, m, stagesOf(m).width(), pool); x != nil && (within.domain == nil || x.Share > within.domain.Share) {
				within.domain, within.twin = x, m
			}
		}
		if within.domain == nil || s.err != nil {
			break
		}
		// The search is costly, and so waits until the domain has passed once.
		options = options.next()
		fresh, wrong := within.verify(options, nil)
		if first := within.twin; len(wrong) == 0 {
			if wrong = within.settle(within.domain.Keep(pool)); !within.twin.Equal(first) && len(wrong) == 0 {
				options = options.next()
				fresh, wrong = within.verify(options, nil)
			}
			candidates = append(candidates, within.twin)
		}
		if len(wrong) == 0 && fresh.Vectors > 0 {
			return within, fresh, within.mismatches(pool)
		}
		pool = append(pool, wrong...)
	}
	return nil, Verification{}, nil
}

// settle finds the models that agree with the unit within the session's domain, as its twin does on the given results.
// If there are none, it returns the further results that refute the twin.
func (s *session) settle(inside []fit.Observation) (wrong []fit.Observation) {
	first := s.twin
	if first.Rules != nil {
		s.settleStages(inside)
		return nil
	}
	s.search = fit.New(s.op, s.orders)
	s.search.Effort = 25 // it follows another search
	s.search.Observe(inside)
	if s.narrow(); !s.explained || len(s.mismatches(s.observations)) > 0 {
		s.models, s.twin, s.explained, s.complete = []twin.Model{first}, first, true, false
	} else if first.NaN = s.twin.NaN; !slices.ContainsFunc(s.observations, func(o fit.Observation) bool { return !o.Fits(first) }) {
		s.models, s.twin = append([]twin.Model{first}, s.models...), first
	}
	return s.mismatches(s.observations)
}

// faithful reports whether a twin has the block size and the rounding among some features. One that has not can hold
// only because its domain hides them.
func faithful(m twin.Model, features map[string]Feature) bool {
	return !contradicts(features[BlockSize], exact(shape.Describe(roundedOrder(m)).Size)) &&
		!contradicts(features[BlockRounding], exact(stagesOf(m).block.Rounding.String()))
}

// hiddenBy lists the features that vectors beyond a kind of limit could show to be otherwise.
var hiddenBy = map[domain.Kind][]string{
	domain.Small:       {AlignmentFloor, ZeroSign},
	domain.Subnormals:  {NormalisedProducts},
	domain.Zeros:       {AlignmentFloor},
	domain.Large:       {Overflow},
	domain.ZeroResults: {ZeroSign},
	domain.Width:       {ExactProducts},
	domain.Window:      {AlignmentFloor},
}

// partialFeatures reads the features within a domain, and keeps those that its limits cannot have distorted.
func (s *session) partialFeatures(d directed) map[string]Feature {
	features := s.features()
	hide := func(names ...string) {
		for _, name := range names {
			features[name] = unknown("it could show only on vectors for which the twin does not hold")
		}
	}
	if slices.ContainsFunc(s.domain.Limits, func(l domain.Limit) bool { return l.Kind != domain.Specials && l.Kind != domain.ZeroResults }) {
		for _, name := range MoreFeatures() { // a stage may have its own rule only to make up for what lies outside
			delete(features, name)
		}
	}
	// Directed vectors try every position, and give the width of an adder that wraps.
	if hide(SubnormalIn); d.features[ExtraCarryBits].Certainty == Exact {
		hide(ExtraCarryBits)
	}
	for _, limit := range s.domain.Limits {
		hide(hiddenBy[limit.Kind]...)
	}
	if s.domain.Has(domain.Small) && len(s.asked[SubnormalOut]) == 1 && features[SubnormalOut].Value == false {
		hide(SubnormalOut)
	}
	// A limit on the size of terms also limits the distance between them.
	if window := s.domain.Has(domain.Window); window || s.domain.Has(domain.Small) || s.domain.Has(domain.Large) {
		for _, name := range []string{AlignmentRounding, NormalisedProducts} {
			if features[name].Certainty == NotApplicable {
				hide(name)
			}
		}
		if lossless := stagesOf(s.twin).width() == 0; d.wide || (window || lossless) && !d.order.Equal(roundedOrder(s.twin)) {
			hide(BlockSize, BlockOrder, Grouping, ImmediateNormalisation, ExtraCarryBits, ResultBits, BlockRounding, MultiBlockRounding,
				ExtraAlignmentBits, AlignmentRounding, NormalisedProducts)
		}
	}
	if pair := s.ask(monotonicWitness(s.op, s.twin)); len(pair) > 0 && len(s.mismatches(pair)) == 0 {
		features[Monotonic] = s.notMonotonic(pair[0], pair[1])
	}
	return features
}

// breaches gives a small example of what goes wrong beyond each limit, if no directed test has named a cause for it.
func (s *session) breaches(wrong []fit.Observation, named []direct.Cause) (causes []direct.Cause) {
	for i, limit := range s.domain.Limits {
		only := func(o fit.Observation) bool { return !o.Fits(s.twin) && slices.Equal(s.domain.Broken(o), []int{i}) }
		examples := s.plainest(slices.DeleteFunc(slices.Clone(wrong), func(o fit.Observation) bool { return !only(o) }))
		if len(examples) == 0 || slices.ContainsFunc(named, func(c direct.Cause) bool { return slices.Contains(c.Explains, limit.Kind) }) {
			continue
		}
		o := s.shrink(examples[0], only)
		causes = append(causes, direct.Cause{
			Text:     "the unit and its twin differ on " + limit.Outside,
			Evidence: []direct.Shown{{Observation: o, Why: fmt.Sprintf("The twin gives %s.", s.op.Out.Hex(o.On(s.twin)))}},
		})
	}
	return causes
}
