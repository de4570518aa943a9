package probes

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/domain"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/staged"
	"github.com/tcprobe/tcprobe/twin"
)

// maxBatches is the number of batches after which no more are sent only to tell models apart.
const maxBatches = 12

// usualBatches is the number that a unit with a regular order and one rule needs.
const usualBatches = 6

// widestTried is a distance between two terms that no aligner of the search spans.
const widestTried = twin.MaxBits + 20

// session is the probing of one mode.
type session struct {
	*bench

	order  twin.Order // the likeliest, from which vectors are built
	orders []twin.Order
	// domain, if set, holds the only vectors that count.
	domain *domain.Domain
	// recording, if set, stands in place of the unit.
	recording *recording
	random    *cases.Random
	search    *fit.Search
	staged    *staged.Search // nil while the search has models
	tf32      []fit.Observation
	// asked holds the results of each feature's own vectors.
	asked map[string][]fit.Observation

	// observations holds every result so far, the easiest to read first.
	observations []fit.Observation
	// models agree with them all if explained is set, and twin is the first. Otherwise there is only the closest.
	models              []twin.Model
	twin                twin.Model
	explained, complete bool
}

// begin finds which terms share a block, and then sends each feature's vectors with a sample of random ones.
func (s *session) begin() {
	orders, seen := s.findOrders()
	s.order, s.orders, s.search = orders[0], orders, fit.New(s.op, orders)
	s.random = cases.NewRandom(s.op, searchSeed)

	var vectors []mma.Vector
	meetings := shape.Meetings(s.order)
	for i := range 300 {
		vectors = append(vectors, s.random.Next(), s.random.Next(),
			s.random.Sharp(cases.Aim{Places: []int{cases.C, 0}}), s.random.Sharp(cases.Aim{Places: meetings[i%len(meetings)]}))
	}
	sample := cases.All(append(vectors, s.random.Sweep([]cases.Aim{{Places: meetings[0]}, {}}, widestTried, 3)...))
	for i := 0; i < 600 && s.op.Scale != 0; i++ {
		sample = append(sample, s.random.Dress(s.random.Next()))
	}
	if s.op.Scale != 0 { // only scales take such products down to a floor
		sample = append(sample, staged.New(s.op, orders, searchSeed).Vectors(1500)...)
	}
	s.search.Observe(append(seen, s.askFeatures(sample)...))
}

// askFeatures sends each feature's vectors and some more, as one batch.
func (s *session) askFeatures(more []cases.Case) []fit.Observation {
	vectors := s.tf32Vectors()
	ends := []int{len(vectors)}
	for _, f := range suite {
		if f.vectors != nil {
			list := cases.List{Op: s.op}
			f.vectors(&list, s.order)
			vectors = append(vectors, list.Vectors...)
		}
		ends = append(ends, len(vectors))
	}
	observations := s.askCases(append(cases.All(vectors), more...))
	s.tf32, s.asked = observations[:ends[0]], map[string][]fit.Observation{}
	for i, f := range suite {
		s.asked[f.name] = observations[ends[i]:ends[i+1]]
	}
	return observations[ends[0]:]
}

// The seeds of the search and of fingerprints lie above those that verification can have, so its vectors are fresh.
const (
	fingerprintSeed = seedLimit + iota
	searchSeed
)

// narrow fits models to the results, and sends the vectors that tell them apart until it finds no more.
func (s *session) narrow() {
	// Two rounds settle all but rivals that no feature tells apart. The cross-check needs the last batch.
	limit := min(max(usualBatches-1, s.batches+2), maxBatches-1)
	if s.domain != nil || s.voting {
		limit = s.batches + 3
	}
	for s.err == nil {
		s.models, s.complete = s.search.Fit()
		if !s.complete { // more vectors seldom make up for that
			limit = min(limit, s.batches+2)
		}
		if len(s.models) < 2 || s.batches >= limit {
			break
		}
		vectors := fit.Split(s.models, s.random, s.domain.Holds)
		if len(vectors) == 0 {
			break
		}
		s.search.Observe(s.domain.Keep(s.askCases(vectors)))
	}
	if s.err != nil {
		return
	}
	if s.explained = len(s.models) > 0; !s.explained {
		s.models = []twin.Model{s.search.Closest()}
	}
	s.observations = s.search.Observations()
	s.twin = s.withNaN(s.models[0])
}

// withNaN gives a model the unit's NaN, if it has only one.
func (s *session) withNaN(m twin.Model) twin.Model {
	if patterns := s.nans(); len(patterns) == 1 {
		m.NaN = patterns[0].D
	}
	return m
}

// refit adds results that the twin got wrong, and reports whether the session has another twin.
func (s *session) refit(wrong []fit.Observation) bool {
	s.batches++
	if s.staged == nil && s.search.Refit(s.twin, wrong) {
		if s.narrow(); !s.explained {
			s.climb(nil)
		}
		return true
	}
	return s.climb(wrong)
}

// mismatches returns the observations that the twin gets wrong.
func (s *session) mismatches(observations []fit.Observation) (wrong []fit.Observation) {
	for _, o := range observations {
		if !o.Fits(s.twin) {
			wrong = append(wrong, o)
		}
	}
	return wrong
}
