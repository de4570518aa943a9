package infer

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/staged"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// The vectors in the first batch of the staged search, and in each later one.
const (
	firstStaged = 2500
	laterStaged = 3000
)

// find looks for a twin with one rule, and then for one with stages. Only stages can put scales on groups, so an
// op with several blocks of scales tries those first.
func (s *Search) find(more []vectors.Observation) {
	if s.op.Scales() > 1 && s.climb(more) {
		return
	}
	tried := s.staged != nil
	s.staged = nil
	if s.narrow(); !s.explained && !tried && s.err == nil && !s.beyondEveryTwin() {
		s.climb(more)
	}
}

// climb looks for a twin with a rule for each stage, once no twin with one rule fits. more are results that the
// searches have not seen. It reports whether the search has a new twin, which may still miss some.
func (s *Search) climb(more []vectors.Observation) bool {
	if s.staged == nil {
		s.staged = staged.New(s.op, s.orders, searchSeed)
		if len(s.models) > 0 {
			s.staged.Suggest(s.twin)
		}
		s.staged.Observe(s.askCases(s.staged.Vectors(firstStaged)))
		more = slices.Concat(s.oneRule.Observations(), more)
	}
	s.staged.Observe(more)
	m, fits := s.staged.Fit()
	// Vectors that are aimed at a twin's own edges show what it has only by chance.
	for last := (twin.Model{}); fits && !m.Equal(last) && s.batches < maxBatches-2 && s.err == nil; {
		s.staged.Observe(s.askCases(s.staged.Vectors(laterStaged)))
		last = m
		m, fits = s.staged.Fit()
	}
	observations := s.staged.Observations()
	if s.err != nil || !fits && (len(s.models) == 0 || s.grossMisses(observations) <= 2*s.staged.Misses()) {
		return false // the plainer twin is as good a start for a partial verdict
	}
	s.twin = staged.WithNaNs(m, slices.Concat(s.allAsked(), observations))
	s.observations, s.explained, s.complete, s.models = observations, fits, fits, []twin.Model{s.twin}
	return true
}

// grossMisses counts the results that the twin gets wrong in more than the sign of a zero.
func (s *Search) grossMisses(observations []vectors.Observation) (n int) {
	for _, o := range vectors.Mismatches(s.twin, observations) {
		if (o.D|o.On(s.twin))&^s.op.Out.Negate(0) != 0 {
			n++
		}
	}
	return n
}

// settleStages finds the plainest twin with stages that gives the results within a domain.
func (s *Search) settleStages(inside []vectors.Observation) {
	search := staged.New(s.op, s.orders, searchSeed)
	search.Suggest(s.twin)
	search.Observe(inside)
	m, fits := search.Fit()
	if fits {
		s.twin = staged.WithNaNs(m, inside)
	}
	s.observations, s.explained, s.complete = inside, true, fits
	if s.models = []twin.Model{s.twin}; fits {
		s.staged = search
	}
}
