package infer

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// Failure is a vector on which the unit and its twin differ, made as small as it could be.
type Failure struct {
	vectors.Observation
	Twin uint64 // what the twin gives
	// Answers counts the unit's results when the vector ran again many times, commonest first.
	Answers []Answer
	// Unstable is set if the unit gave two answers to one vector. Reason says what kind of failure it is.
	Unstable bool
	Reason   string
}

// Answer is one result of a repeated vector, with the processors that gave it if it is not the commonest.
type Answer struct {
	D      uint64
	Count  int
	Places []string
}

// Learn takes mismatches of verification. It returns nil if they only show that the search chose badly among twins that
// it had not told apart, and it has chosen again. It tries that only if mayRefit is set.
func (s *Search) Learn(wrong []vectors.Observation, mayRefit bool) *Failure {
	if mayRefit && s.refit(wrong) {
		s.challenge()
		return nil
	}
	if s.dependence == nil {
		s.dependence = s.secondAnswer(wrong)
	}
	return s.refute(wrong[0])
}

// refute shrinks a mismatch, runs it again many times, and says what kind of failure it is.
func (s *Search) refute(o vectors.Observation) *Failure {
	misses := func(o vectors.Observation) bool { return !o.Fits(s.twin) }
	d := s.dependence
	if d == nil {
		c := s.rerun(s.shrink(o, misses))
		c.Reason = "the twin does not explain this unit: it repeats its answers, but does arithmetic that is not modelled"
		if len(c.Answers) == 1 {
			return c
		}
		other := c.Observation
		other.D = c.Answers[slices.IndexFunc(c.Answers, func(a Answer) bool { return a.D != c.D })].D
		d = cmp.Or(s.findDependence(s.try(slices.Repeat([]vectors.Case{c.Case}, reruns))), &dependence{answers: [2]vectors.Shown{c.Shows(""), other.Shows("")}})
		s.dependence = d
	}
	if o = d.answers[1].Observation; !misses(o) {
		o = d.answers[0].Observation
	}
	small := o
	if d.kind == onChance { // any other dependence would not outlast the change of request
		small = s.shrink(o, misses)
	}
	c := s.rerun(small)
	if len(c.Answers) == 1 {
		c = s.counterexample(o, []uint64{d.answers[0].D, d.answers[1].D}, nil)
	}
	c.Unstable, c.Reason = true, d.reason()
	var places []string
	for _, a := range c.Answers {
		places = append(places, a.Places...)
	}
	if slices.Sort(places); len(places) > 0 {
		c.Reason += fmt.Sprintf("; %s disagreed with the others", strings.Join(slices.Compact(places), ", "))
	}
	return c
}

// shrink makes an observation plainer for as long as the unit's result keeps some property.
func (s *Search) shrink(o vectors.Observation, keeps func(vectors.Observation) bool) vectors.Observation {
	first := func(candidates []vectors.Case) int {
		results := s.try(candidates)
		i := slices.IndexFunc(results, keeps)
		if i < 0 || s.err != nil {
			return -1
		}
		o = results[i]
		return i
	}
	vectors.ShrinkCase(s.whole, o.Case, first)
	return o
}

const reruns = 256

// rerun runs a mismatch many times, on every processor if the unit can do that.
func (s *Search) rerun(o vectors.Observation) *Failure {
	results := []uint64{o.D}
	if s.err == nil {
		one := vectors.Spread(s.whole, vectors.Pack(s.op, []vectors.Case{o.Case}))
		more, places, err := mma.Locate(s.ctx, s.unit, s.whole, one.Vector(0))
		if s.err = err; len(more) > 0 && len(places) == len(more) {
			return s.counterexample(o, append(results, more...), append([]string{""}, places...))
		}
	}
	for _, again := range s.try(slices.Repeat([]vectors.Case{o.Case}, reruns)) {
		results = append(results, again.D)
	}
	return s.counterexample(o, results, nil)
}

// counterexample tallies the results of one vector. places names where each ran, if that is known.
func (s *Search) counterexample(o vectors.Observation, results []uint64, places []string) *Failure {
	const most = 8 // answers, and places for each
	c := &Failure{Observation: o, Twin: o.On(s.twin)}
	for i, d := range results {
		at := slices.IndexFunc(c.Answers, func(a Answer) bool { return a.D == d })
		if at < 0 {
			at, c.Answers = len(c.Answers), append(c.Answers, Answer{D: d})
		}
		a := &c.Answers[at]
		if a.Count++; places != nil && places[i] != "" && len(a.Places) < most && !slices.Contains(a.Places, places[i]) {
			a.Places = append(a.Places, places[i])
		}
	}
	slices.SortStableFunc(c.Answers, func(x, y Answer) int { return cmp.Compare(y.Count, x.Count) })
	c.Answers, c.Answers[0].Places = c.Answers[:min(len(c.Answers), most)], nil
	return c
}
