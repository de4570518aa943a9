package infer

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Partial is what still holds of a unit whose verification failed.
type Partial struct {
	*Findings
	// HoldsFor names the vectors for which the twin holds, and Vectors counts the fresh ones that it gave. They are zero if
	// there is no twin.
	HoldsFor string
	Vectors  int
	Causes   []direct.Cause
}

// Partial runs the directed tests, and looks for a set of vectors on which a twin holds.
func (s *Search) Partial(n int, failed Check, failure *Failure) Partial {
	p := Partial{Findings: &Findings{Whole: s.whole, Op: s.op}}
	known, repeats := slices.Concat(s.rare, s.refuting, failed.Wrong, s.fixed), true
	if s.dependence == nil || s.dependence.kind <= onChance {
		p.Causes = s.plan(s.order).Chance()
		repeats = p.Causes == nil
	}
	if s.dependence != nil {
		p.Causes = append(p.Causes, s.whereItDiffers(failure)...)
		repeats = s.arrange(repeats)
		s.begin()
		s.rare = s.answers(s.random.Rare(s.order))
		known = slices.Concat(s.rare, s.fixed)
	}
	d := s.direct(known, repeats)
	if p.Causes = append(p.Causes, d.Causes...); repeats && n > 0 {
		if s.dependence != nil {
			s.staged = nil
			if s.narrow(); !s.explained && len(d.Causes) == 0 {
				s.climb(s.rare)
			}
		}
		if set := s.findSet(n, failed.Seed, known, d); set != nil {
			p.Findings, p.HoldsFor, p.Vectors = set.Findings(), set.domain.String()+s.arrangement.String(), min(set.inside, n)
			p.Causes = append(p.Causes, set.causes(p.Causes)...)
		}
	}
	p.Directed = d
	return p
}

// arrange chooses a way to send vectors under which the unit repeats its answers, and reports whether there is one.
// If there is none, or no hope of one, it takes the commonest answers.
func (s *Search) arrange(hope bool) bool {
	const sample = 1024
	for _, s.arrangement = range arrangements(s.dependence.kind) {
		if !hope {
			break
		}
		if s.otherAnswer(s.again(s.fixed[:min(len(s.fixed), sample)]), nil) == nil {
			s.fixed = s.again(s.fixed)
			return true
		}
	}
	s.arrangement, s.fixed = arrangement{voting: true}, nil
	return false
}

// whereItDiffers names the processors, the positions or the requests that give a unit's other answers.
func (s *Search) whereItDiffers(c *Failure) []direct.Cause {
	for _, a := range c.Answers {
		if odd := c.Observation; len(a.Places) > 0 {
			odd.D = a.D
			return []direct.Cause{{
				Text:     strings.Join(a.Places, ", ") + " gives other results than the other processors",
				Evidence: []vectors.Shown{odd.Shows("The others give %s.", s.op.Out.Hex(c.Answers[0].D))},
			}}
		}
	}
	d := s.dependence
	if d.kind == onPosition {
		batch := slices.Repeat([]vectors.Case{d.answers[0].Case}, direct.PositionRepeats)
		if causes := direct.Positions(s.try(batch), s.try(batch)); causes != nil {
			return causes
		}
	}
	if d.text == "" {
		return nil
	}
	return []direct.Cause{{Text: d.text, Evidence: d.answers[:]}}
}
