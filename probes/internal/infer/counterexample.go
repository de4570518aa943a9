package infer

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// wavering is a mismatch that got a second answer.
type wavering struct {
	vectors.Observation
	answers []uint64
}

// unstable runs each mismatch a few more times, and the ties of blockRounding too. It returns one that gets a second
// answer, if any does.
func (s *Search) unstable(wrong []vectors.Observation) *wavering {
	const repeats = 8
	wrong = slices.Concat(wrong, s.asked["block_rounding"])
	var inputs []vectors.Case
	for range repeats {
		for _, o := range wrong {
			inputs = append(inputs, o.Case)
		}
	}
	again := s.try(inputs)
	for i, o := range wrong {
		results := []uint64{o.D}
		for j := range repeats {
			results = append(results, again[j*len(wrong)+i].D)
		}
		if slices.Min(results) != slices.Max(results) {
			for _, d := range results {
				if o.Fits(s.twin) {
					o.D = d
				}
			}
			if !o.Fits(s.twin) {
				return &wavering{o, results}
			}
		}
	}
	return nil
}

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
	unstable := s.unstable(wrong)
	if unstable == nil && s.explained && mayRefit && s.refit(wrong) {
		return nil
	}
	return s.refute(wrong, unstable)
}

// refute shrinks a mismatch, runs it again many times, and says what kind of failure it is.
func (s *Search) refute(wrong []vectors.Observation, unstable *wavering) *Failure {
	o := wrong[0]
	if unstable != nil {
		o = unstable.Observation
	}
	o = s.shrink(o, func(r vectors.Observation) bool { return !r.Fits(s.twin) })
	c := s.rerun(o)
	if len(c.Answers) == 1 && unstable != nil {
		c = s.counterexample(unstable.Observation, unstable.answers, nil) // shrinking lost what made it unstable
	}
	if len(c.Answers) == 1 {
		c.Reason = "the twin does not explain this unit: it repeats its answers, but does arithmetic that is not modelled"
		return c
	}
	c.Unstable, c.Reason = true, "the unit gives two answers to one vector: it rounds at random, or is faulty"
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

// rerun runs a mismatch many times, on every processor if the unit can do that.
func (s *Search) rerun(o vectors.Observation) *Failure {
	const repeats = 256
	results := []uint64{o.D}
	if s.err == nil {
		one := vectors.Spread(s.whole, vectors.Pack(s.op, []vectors.Case{o.Case}))
		more, places, err := mma.Locate(s.ctx, s.unit, s.whole, one.Vector(0))
		if s.err = err; len(more) > 0 && len(places) == len(more) {
			return s.counterexample(o, append(results, more...), append([]string{""}, places...))
		}
	}
	for _, again := range s.try(slices.Repeat([]vectors.Case{o.Case}, repeats)) {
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
