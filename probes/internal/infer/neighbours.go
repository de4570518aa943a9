package infer

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/infer/staged"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// maxChallenges bounds how often vectors that are aimed at a twin may make the search choose another.
const maxChallenges = 4

// challenge tries to refute the twin with vectors that are made for it, and lets the search learn from any that do.
func (s *Search) challenge() {
	for round := 1; s.explained && s.err == nil; round++ {
		wrong := s.refuteNeighbours()
		if len(wrong) == 0 {
			return
		}
		again := round < maxChallenges && s.refit(s.plainest(slices.Clone(wrong)))
		if s.refuting = append(s.refuting, wrong[:min(len(wrong), 8*keptMismatches)]...); !again {
			return
		}
	}
}

// refuteNeighbours runs the vectors that tell the twin from those one rule away. It returns any that side against the
// twin. Otherwise each neighbour that no vector refuted joins the models, and leaves open the features that it changes.
func (s *Search) refuteNeighbours() (wrong []vectors.Observation) {
	run := func(all []vectors.Case) []vectors.Observation {
		batch := vectors.Pack(s.op, all)
		if batch.Len() == 0 {
			return nil
		}
		results := s.Run(batch)
		wrong = s.compare(batch, results)
		observations := make([]vectors.Observation, len(all))
		for i, d := range results {
			observations[i] = vectors.Observation{Case: all[i], D: d}
		}
		return s.domain.Keep(observations)
	}
	swept := run(vectors.NewAttack(s.op, searchSeed, s.twin).Sweep())
	if len(wrong) > 0 || !s.complete {
		return wrong
	}
	neighbours := s.neighbours(append(swept, s.domain.Keep(s.rare)...))
	const rounds = 3 // each may bring up the neighbours that lay behind those that it refuted
	tried := slices.Clone(s.models)
	for round := 1; s.err == nil; round++ {
		rivals := neighbours.Rivals(s.suite.ReportedValues, s.models)
		fresh := slices.DeleteFunc(slices.Clone(rivals), func(m twin.Model) bool { return slices.ContainsFunc(tried, m.Equal) })
		var telling []vectors.Case
		if len(fresh) > 0 && round <= rounds {
			telling, tried = fit.Split(s.op, append([]twin.Model{s.twin}, fresh...), s.random, s.domain.Holds), append(tried, fresh...)
		}
		if len(telling) == 0 {
			s.models = append(s.models, rivals...)
			break
		}
		results := run(telling)
		if len(wrong) > 0 {
			return wrong
		}
		neighbours.Observe(results)
		s.observations = append(s.observations, results...)
	}
	s.observations = append(s.observations, swept...) // some may be the only evidence against a neighbour
	return nil
}

// neighbours returns a search by stages that stands at the twin, and has seen its observations and some more.
func (s *Search) neighbours(more []vectors.Observation) *staged.Search {
	if s.staged != nil {
		s.staged.Observe(more)
		return s.staged
	}
	return staged.At(s.op, s.orders, s.twin, slices.Concat(s.observations, more))
}
