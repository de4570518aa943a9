package probes

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/staged"
	"github.com/tcprobe/tcprobe/twin"
)

// The vectors in the first batch of the staged search, and in each later one.
const (
	firstStaged = 2500
	laterStaged = 3000
)

// find looks for a twin with one rule, and then for one with stages. Only stages can put scales on groups, so an
// op with several blocks of scales tries those first.
func (s *session) find(more []fit.Observation) {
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
// searches have not seen. It reports whether the session has a new twin, which may still miss some.
func (s *session) climb(more []fit.Observation) bool {
	if s.staged == nil {
		s.staged = staged.New(s.op, s.orders, searchSeed)
		if len(s.models) > 0 {
			s.staged.Suggest(s.twin)
		}
		s.staged.Observe(s.askCases(s.staged.Vectors(firstStaged)))
		more = slices.Concat(s.search.Observations(), more)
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
	s.twin = staged.WithNaNs(m, slices.Concat(s.asked[NaN], observations))
	s.observations, s.explained, s.complete, s.models = observations, fits, fits, []twin.Model{s.twin}
	s.models = append(s.models, s.staged.Rivals(said)...)
	return true
}

// grossMisses counts the results that the twin gets wrong in more than the sign of a zero.
func (s *session) grossMisses(observations []fit.Observation) (n int) {
	for _, o := range s.mismatches(observations) {
		if (o.D|o.On(s.twin))&^s.op.Out.SignBit() != 0 {
			n++
		}
	}
	return n
}

// settleStages finds the plainest twin with stages that gives the results within a domain, and its rivals.
func (s *session) settleStages(inside []fit.Observation) {
	search := staged.New(s.op, s.orders, searchSeed)
	search.Suggest(s.twin)
	search.Observe(inside)
	m, fits := search.Fit()
	if fits {
		s.twin = staged.WithNaNs(m, inside)
	}
	s.observations, s.explained, s.complete = inside, true, fits
	s.models = append([]twin.Model{s.twin}, search.Rivals(said)...)
}

// said lists what the features say of a model.
func said(m twin.Model) []any {
	r := stagesOf(m)
	list := []any{
		roundedOrder(m).String(), r.width(), r.aligner.Rounding, r.aligning.Floor, r.NormaliseProducts,
		r.Product.Bits != 0 && r.Product.Bits < productBits(opOf(m)), r.block.Bits, r.block.Rounding, r.across.Rounding,
		r.last.Rounding, overflowOf(m),
	}
	for _, f := range stageSuite {
		if f.of != nil {
			list = append(list, f.of(m))
		}
	}
	return list
}
