package infer

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/paper"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

const (
	verifyBatch = 8192
	// aimedShare is the number of random vectors for each further one that is aimed at the twin.
	aimedShare = 5
	// edgeShare is the same for those that are aimed at the edges of its stages.
	edgeShare = 8
	// drawsWithin bounds the vectors that are drawn for each one that should lie in a domain.
	drawsWithin = 3
	// keptMismatches bounds the mismatches that are kept to learn from and to choose a counterexample among.
	keptMismatches = 32
)

// Check is the outcome of verification.
type Check struct {
	Seed                uint64
	Vectors, Mismatches int
	// Wrong holds the plainest mismatches.
	Wrong []vectors.Observation
}

// NextSeed returns the seed that follows one whose vectors a twin has learnt from.
func NextSeed(seed uint64) uint64 { return seed%(SeedLimit-1) + 1 }

// CrossCheck runs the paper's tests whose assumptions hold. It also returns the results that the twin gets wrong.
func (s *Search) CrossCheck(premises paper.Premises, found *Findings) ([]paper.Outcome, []vectors.Observation) {
	inputs, read := paper.Tests(premises, fit.Ordinary)
	results := s.ask(inputs)
	if len(inputs) == 0 && len(found.Asked["monotonic"]) > 0 {
		s.batches++
	}
	return read(results), vectors.Mismatches(s.twin, slices.Concat(found.Asked["monotonic"], results))
}

// Verify runs n fresh vectors, and others that are aimed at the twin. earlier are mismatches that are already known.
func (s *Search) Verify(n int, seed uint64, earlier []vectors.Observation) Check {
	return s.verify(n, seed, slices.Concat(earlier, vectors.Mismatches(s.twin, s.fixed), vectors.Mismatches(s.twin, s.rare)))
}

// verify runs fresh vectors on the unit and on the twin. It returns the plainest of their mismatches and of some
// earlier ones.
func (s *Search) verify(n int, seed uint64, earlier []vectors.Observation) Check {
	v := Check{Seed: seed}
	wrong := s.plainest(earlier)
	random, attacker := vectors.NewRandom(s.op, seed), vectors.NewAttack(s.op, s.twin, seed)
	others := len(earlier)
	var batch, attack vectors.Batch
	for drawn := 0; v.Vectors < n && drawn < drawsWithin*n && s.err == nil; drawn += batch.Len() {
		random.Fill(&batch, min(verifyBatch, max(n-v.Vectors, min(n, drawn-v.Vectors))))
		results := s.Run(batch)
		more := s.compare(batch, results)
		v.Vectors, v.Mismatches = min(v.Vectors+s.inside(batch, results), n), v.Mismatches+len(more)
		attacker.Fill(&attack, (batch.Len()+aimedShare-1)/aimedShare)
		sharp := vectors.Pack(s.op, attacker.AtEdges((batch.Len()+edgeShare-1)/edgeShare))
		aimed := append(s.compare(attack, s.Run(attack)), s.compare(sharp, s.Run(sharp))...)
		wrong, others = s.plainest(slices.Concat(wrong, more, aimed)), others+len(aimed)
		if s.domain != nil && len(wrong) == keptMismatches {
			break
		}
	}
	if v.Mismatches == 0 {
		// A reader who looks only at the count must not take this unit for verified.
		v.Vectors, v.Mismatches = v.Vectors+others, others
	}
	v.Wrong = wrong
	return v
}

// compare returns the vectors of a batch on which the twin does not give the unit's results.
func (s *Search) compare(batch vectors.Batch, results []uint64) (wrong []vectors.Observation) {
	if s.err != nil {
		return nil
	}
	var expected []uint64
	expected, s.err = s.twin.RunScaled(s.ctx, batch.ScaledBatch)
	for i, d := range expected {
		if d != results[i] && !s.twin.Agrees(results[i], d) {
			wrong = append(wrong, vectors.Observation{Case: batch.Case(i).Clone(), D: results[i]})
		}
	}
	return s.domain.Keep(wrong)
}

// inside counts the vectors of a batch that lie in the search's domain.
func (s *Search) inside(batch vectors.Batch, results []uint64) (n int) {
	for i, d := range results {
		if s.domain == nil || s.domain.Holds(vectors.Observation{Case: batch.Case(i), D: d}) {
			n++
		}
	}
	return n
}

func (s *Search) plainest(observations []vectors.Observation) []vectors.Observation {
	slices.SortStableFunc(observations, func(x, y vectors.Observation) int { return vectors.Products(x.Vector) - vectors.Products(y.Vector) })
	return observations[:min(len(observations), keptMismatches)]
}
