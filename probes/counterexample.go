package probes

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
)

// wavering is a mismatch that got a second answer.
type wavering struct {
	fit.Observation
	answers []uint64
}

// unstable runs each mismatch a few more times, and the ties of blockRounding too. It returns one that gets a second
// answer, if any does.
func (s *session) unstable(wrong []fit.Observation) *wavering {
	const repeats = 8
	wrong = slices.Concat(wrong, s.asked[BlockRounding])
	var vectors []cases.Case
	for range repeats {
		for _, o := range wrong {
			vectors = append(vectors, o.Case)
		}
	}
	again := s.try(vectors)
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

// refute shrinks a mismatch, runs it again many times, and says what kind of failure it is.
func (s *session) refute(v *Verification, wrong []fit.Observation, unstable *wavering) {
	o := wrong[0]
	if unstable != nil {
		o = unstable.Observation
	}
	o = s.shrink(o, func(r fit.Observation) bool { return !r.Fits(s.twin) })
	c := s.rerun(o)
	if len(c.Reruns) == 1 && unstable != nil {
		c = s.counterexample(unstable.Observation, unstable.answers, nil) // shrinking lost what made it unstable
	}
	v.Counterexample = c
	if len(c.Reruns) == 1 {
		v.Status = Unexplained
		v.Reason = "the twin does not explain this unit: it repeats its answers, but does arithmetic that is not modelled"
		return
	}
	v.Status, v.Reason = Unstable, "the unit gives two answers to one vector: it rounds at random, or is faulty"
	var places []string
	for _, a := range c.Reruns {
		places = append(places, a.Places...)
	}
	if slices.Sort(places); len(places) > 0 {
		v.Reason += fmt.Sprintf("; %s disagreed with the others", strings.Join(slices.Compact(places), ", "))
	}
}

// shrink makes an observation plainer for as long as the unit's result keeps some property.
func (s *session) shrink(o fit.Observation, keeps func(fit.Observation) bool) fit.Observation {
	first := func(candidates []cases.Case) int {
		results := s.try(candidates)
		i := slices.IndexFunc(results, keeps)
		if i < 0 || s.err != nil {
			return -1
		}
		o = results[i]
		return i
	}
	cases.ShrinkCase(s.whole, o.Case, first)
	return o
}

// rerun runs a mismatch many times, on every processor if the unit can do that.
func (s *session) rerun(o fit.Observation) *Counterexample {
	const repeats = 256
	results := []uint64{o.D}
	if s.err == nil {
		one := cases.Spread(s.whole, cases.Pack(s.op, []cases.Case{o.Case}))
		more, places, err := mma.Locate(s.ctx, s.unit, s.whole, one.Vector(0))
		if s.err = err; len(more) > 0 && len(places) == len(more) {
			return s.counterexample(o, append(results, more...), append([]string{""}, places...))
		}
	}
	for _, again := range s.try(slices.Repeat([]cases.Case{o.Case}, repeats)) {
		results = append(results, again.D)
	}
	return s.counterexample(o, results, nil)
}

// counterexample tallies the results of one vector. places names where each ran, if that is known.
func (s *session) counterexample(o fit.Observation, results []uint64, places []string) *Counterexample {
	const most = 8 // answers, and places for each
	expected := o.On(s.twin)
	c := &Counterexample{Evidence: s.evidence(o, "The twin gives %s.", s.op.Out.Hex(expected)), Twin: Bits(expected)}
	for i, d := range results {
		at := slices.IndexFunc(c.Reruns, func(a Answer) bool { return a.D == Bits(d) })
		if at < 0 {
			at, c.Reruns = len(c.Reruns), append(c.Reruns, Answer{D: Bits(d)})
		}
		a := &c.Reruns[at]
		if a.Count++; places != nil && places[i] != "" && len(a.Places) < most && !slices.Contains(a.Places, places[i]) {
			a.Places = append(a.Places, places[i])
		}
	}
	slices.SortStableFunc(c.Reruns, func(x, y Answer) int { return cmp.Compare(y.Count, x.Count) })
	c.Reruns, c.Reruns[0].Places = c.Reruns[:min(len(c.Reruns), most)], nil
	return c
}
