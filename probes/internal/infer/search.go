package infer

import (
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/infer/staged"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// maxBatches is the number of batches after which no more are sent only to tell models apart.
const maxBatches = 12

// usualBatches is the number that a unit with a regular order and one rule needs.
const usualBatches = 6

// widestTried is a distance between two terms that no aligner of the search spans.
const widestTried = twin.MaxBits + 20

// Search looks for the twin of one op.
type Search struct {
	*Bench
	suite Suite

	order  twin.Order // the likeliest, from which vectors are built
	orders []twin.Order
	// domain, if set, holds the only vectors that count.
	domain    *domain.Domain
	random    *vectors.Random
	oneRule   *fit.Search
	staged    *staged.Search // nil while twins with one rule fit
	spareBits []vectors.Observation
	// fixed are the results of the fingerprint's vectors, and rare those of [vectors.Random.Rare]. Neither search has seen them.
	fixed, rare []vectors.Observation
	// asked holds the results of each feature's own vectors.
	asked map[string][]vectors.Observation

	// observations holds every result so far, the easiest to read first.
	observations []vectors.Observation
	// models agree with them all if explained is set, and twin is the first. Otherwise there is only the closest.
	models              []twin.Model
	twin                twin.Model
	explained, complete bool
	// refuting holds the results that the twin is known to get wrong, although it fits the observations. stuck is set
	// once no search could explain those.
	refuting []vectors.Observation
	stuck    bool

	// dependence is set once the unit has given two answers to one vector.
	dependence *dependence
	// failedRequest is the first of verification that had mismatches, and failedRows says where.
	failedRequest []vectors.Observation
	failedRows    []int
}

// Start looks for a first twin. fixed are the results of the fingerprint's vectors.
func Start(b *Bench, suite Suite, fixed []vectors.Observation) *Search {
	s := &Search{Bench: b, suite: suite, fixed: fixed}
	s.dependence = s.findDependence(fixed)
	s.begin()
	s.rare = s.answers(s.random.Rare(s.order))
	s.find(s.rare)
	s.challenge()
	return s
}

// allAsked returns the results of every feature's own vectors.
func (s *Search) allAsked() (all []vectors.Observation) {
	for _, t := range s.suite.Tests {
		all = append(all, s.asked[t.Name]...)
	}
	return all
}

// begin finds which terms share a block, and then sends each feature's vectors with a sample of random ones.
func (s *Search) begin() {
	orders, seen := s.findOrders()
	s.order, s.orders, s.oneRule = orders[0], orders, fit.New(s.op, orders)
	s.random = vectors.NewRandom(s.op, searchSeed)

	var inputs []mma.Vector
	meetings := shape.BlockTermPositions(s.order)
	for i := range 300 {
		inputs = append(inputs, s.random.Next(), s.random.Next(),
			s.random.NearTie(vectors.Aim{Places: []int{vectors.C, 0}}), s.random.NearTie(vectors.Aim{Places: meetings[i%len(meetings)]}))
	}
	sample := vectors.All(append(inputs, s.random.Sweep([]vectors.Aim{{Places: meetings[0]}, {}}, widestTried, 3)...))
	for i := 0; i < 600 && s.op.Scale != 0; i++ {
		sample = append(sample, s.random.WithRandomScales(s.random.Next()))
	}
	if s.op.Scale != 0 { // only scales take such products down to a floor
		edges := vectors.NewEdges(s.op, rand.New(rand.NewPCG(searchSeed, 0))) //nolint:gosec // a probe must repeat itself
		sample = slices.Concat(sample, edges.Draw(1000), edges.Floors())
	}
	s.oneRule.Observe(append(seen, s.askFeatures(sample)...))
}

// askFeatures sends each feature's vectors and some more, as one batch.
func (s *Search) askFeatures(more []vectors.Case) []vectors.Observation {
	inputs := vectors.SpareBits(s.op)
	ends := []int{len(inputs)}
	for _, f := range s.suite.Tests {
		if f.Vectors != nil {
			list := vectors.List{Op: s.op}
			f.Vectors(&list, s.order)
			inputs = append(inputs, list.Vectors...)
		}
		ends = append(ends, len(inputs))
	}
	observations := s.askCases(append(vectors.All(inputs), more...))
	s.spareBits, s.asked = observations[:ends[0]], map[string][]vectors.Observation{}
	for i, f := range s.suite.Tests {
		s.asked[f.Name] = observations[ends[i]:ends[i+1]]
	}
	return observations[ends[0]:]
}

// SeedLimit lies above every seed of verification. JSON readers keep those whole.
const SeedLimit = 1 << 53

// The seeds of the search and of fingerprints lie above those that verification can have, so its vectors are fresh.
const (
	FingerprintSeed = SeedLimit + iota
	searchSeed
)

// narrow fits models to the results, and sends the vectors that tell them apart until it finds no more.
func (s *Search) narrow() {
	// Two rounds settle all but rivals that no feature tells apart. The cross-check needs the last batch.
	limit := min(max(usualBatches-1, s.batches+2), maxBatches-1)
	if s.domain != nil || s.arrangement != (arrangement{}) {
		limit = s.batches + 3
	}
	for s.err == nil {
		s.models, s.complete = s.oneRule.Fit()
		if !s.complete { // more vectors seldom make up for that
			limit = min(limit, s.batches+2)
		}
		if len(s.models) < 2 || s.batches >= limit {
			break
		}
		inputs := fit.Split(s.op, s.models, s.random, s.domain.Holds)
		if len(inputs) == 0 {
			break
		}
		s.oneRule.Observe(s.domain.Keep(s.askCases(inputs)))
	}
	if s.err != nil {
		return
	}
	if s.explained = len(s.models) > 0; !s.explained {
		s.models = []twin.Model{s.oneRule.Closest()}
	}
	s.observations = s.oneRule.Observations()
	s.twin = s.withNaN(s.models[0])
}

// withNaN gives a model the unit's NaN, if it has only one.
func (s *Search) withNaN(m twin.Model) twin.Model {
	if patterns := vectors.DistinctNaNs(s.op.Out, slices.Concat(s.allAsked(), s.observations)); len(patterns) == 1 {
		m.NaN = patterns[0].D
	}
	return m
}

// refit adds results that the twin got wrong, and reports whether the search has another twin. It tries that only for
// a unit that repeats its answers.
func (s *Search) refit(wrong []vectors.Observation) bool {
	if !s.explained || s.stuck || s.dependence != nil {
		return false
	}
	if s.dependence = s.secondAnswer(wrong); s.dependence != nil {
		return false
	}
	s.batches++
	if s.staged == nil && s.oneRule.Refit(s.twin, wrong) {
		if s.narrow(); !s.explained {
			s.climb(s.refuting)
		}
		return true
	}
	s.stuck = !s.climb(slices.Concat(s.refuting, wrong))
	return !s.stuck
}
