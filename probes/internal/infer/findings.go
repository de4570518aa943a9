// Package infer learns about a unit: by searches among twins, by verification, and by directed tests. Each way ends in
// [Findings], from which package feature reads the verdicts.
package infer

import (
	"context"
	"maps"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Findings is all that has been learnt about one op of a unit.
type Findings struct {
	// Whole is the op as the unit knows it. Op is the dense op of its stored products, which the rest describes.
	Whole, Op mma.Op
	// Order is the order of addition for which the features' vectors were built.
	Order twin.Order

	// Observations holds the results that the twins rest on, the easiest to read first.
	Observations []vectors.Observation
	// Asked holds the results of each feature's own vectors, and SpareBits those of [vectors.SpareBits].
	Asked     map[string][]vectors.Observation
	SpareBits []vectors.Observation

	// Twins give every observation if Fits is set, and otherwise there is only the closest. Twin is the first, with
	// the unit's NaNs. There is none if only directed tests could show anything.
	Twins []twin.Model
	Twin  twin.Model
	Fits  bool
	// Complete is set if the search had the work to find a twin for each value that a feature may still have.
	Complete bool
	// OnlyNeighbours is set if that search tried only the twins one rule away, and not all of their family.
	OnlyNeighbours bool

	// Set, if there is one, holds the only vectors for which the twins are claimed.
	Set *domain.Domain
	// Directed is what directed tests showed of a unit that no twin explains on every vector.
	Directed *direct.Readings
	// Recording is set if the observations are rows that someone else chose.
	Recording *Recorded
}

// Recorded is what findings say of a recording.
type Recorded struct {
	// Known lists the twins of the catalogue that give every row.
	Known []twin.Model
	// AnyNaN is set if some NaN was recorded without its bits.
	AnyNaN bool
}

// Suite is what a search needs to know of the features.
type Suite struct {
	Tests []Test
	// ReportedValues lists what the features would say of a twin.
	ReportedValues func(twin.Model) []any
}

// Test makes the vectors of one feature: for an order of addition, or else for a twin. Either may be nil.
type Test struct {
	Name     string
	Vectors  func(*vectors.List, twin.Order)
	FollowUp func(mma.Op, twin.Model) []vectors.Case
}

func (s *Search) findings() *Findings {
	return &Findings{
		Whole: s.whole, Op: s.op, Order: s.order, Observations: s.observations, Asked: s.asked, SpareBits: s.spareBits,
		Twins: s.models, Twin: s.twin, Fits: s.explained, Complete: s.complete, OnlyNeighbours: s.twin.Rules != nil || s.staged != nil, Set: s.domain,
	}
}

// OfTwin returns the findings of a search that has left only one twin, which also stands in for the unit.
func OfTwin(m twin.Model, suite Suite) *Findings {
	s := &Search{Bench: NewBench(context.Background(), TwinUnit{m}, m.Op("twin")), suite: suite, twin: StoredTwin(m), explained: true, complete: true}
	s.order, s.models = shape.Fused(m.Order), []twin.Model{s.twin}
	s.observations = s.askFeatures(nil)
	return s.Findings()
}

// Findings sends the vectors that depend on the twin, as one batch, and returns what the search has found.
func (s *Search) Findings() *Findings {
	var all []vectors.Case
	ends := []int{0}
	for _, t := range s.suite.Tests {
		if t.FollowUp != nil {
			all = append(all, t.FollowUp(s.op, s.twin)...)
		}
		ends = append(ends, len(all))
	}
	f, results := s.findings(), s.try(all)
	f.Asked = maps.Clone(s.asked)
	for i, t := range s.suite.Tests {
		if t.FollowUp != nil {
			f.Asked[t.Name] = results[ends[i]:ends[i+1]]
		}
	}
	return f
}

// followedUp returns the results of those vectors.
func (s *Search) followedUp(found *Findings) (all []vectors.Observation) {
	for _, t := range s.suite.Tests {
		if t.FollowUp != nil {
			all = append(all, found.Asked[t.Name]...)
		}
	}
	return all
}
