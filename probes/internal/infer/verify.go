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
	aimedShare = 4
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

// CrossCheck runs the paper's tests whose assumptions hold. It also returns the results that the twin gets wrong, among
// those and the features' own.
func (s *Search) CrossCheck(premises paper.Premises, found *Findings) ([]paper.Outcome, []vectors.Observation) {
	inputs, read := paper.Tests(premises, fit.Ordinary)
	results := s.ask(inputs)
	return read(results), vectors.Mismatches(s.twin, append(s.followedUp(found), results...))
}

// Verify runs n fresh vectors on the unit and on the twin, and others that are aimed at the twin. earlier are
// mismatches that are already known.
func (s *Search) Verify(n int, seed uint64, earlier []vectors.Observation) Check {
	earlier = slices.Concat(earlier, vectors.Mismatches(s.twin, s.refuting), s.compareAll(s.fixed), s.compareAll(s.rare))
	if d := s.dependence; d != nil {
		earlier = append(earlier, vectors.Mismatches(s.twin, []vectors.Observation{d.answers[0].Observation, d.answers[1].Observation})...)
	}
	v, others := Check{Seed: seed}, len(earlier)
	v.Wrong = s.plainest(earlier)
	random, attack := vectors.NewRandom(s.op, seed), vectors.NewAttack(s.op, seed, s.twin)
	var batch vectors.Batch
	run := func() int {
		results := s.Run(batch)
		wrong := s.compare(batch, results)
		if len(wrong) > 0 && s.failedRequest == nil {
			s.keepFailed(batch, results)
		}
		v.Wrong = s.plainest(append(v.Wrong, wrong...))
		return len(wrong)
	}
	for v.Vectors < n && s.err == nil {
		size := min(verifyBatch, n-v.Vectors)
		random.Fill(&batch, size)
		v.Vectors, v.Mismatches = v.Vectors+size, v.Mismatches+run()
		attack.Fill(&batch, (size+aimedShare-1)/aimedShare)
		others += run()
	}
	if v.Mismatches == 0 {
		// A reader who looks only at the count must not take this unit for verified.
		v.Vectors, v.Mismatches = v.Vectors+others, others
	}
	return v
}

// keepFailed copies a request that has mismatches, since they may depend on the rest of it.
func (s *Search) keepFailed(batch vectors.Batch, results []uint64) {
	s.failedRequest = vectors.Observations(batch, results)
	for i := range s.failedRequest {
		o := &s.failedRequest[i]
		if o.Case = o.Clone(); len(s.failedRows) < keptMismatches && !o.Fits(s.twin) {
			s.failedRows = append(s.failedRows, i)
		}
	}
}

// compareAll is [vectors.Mismatches] for many observations, which it runs in the twin's vector code.
func (s *Search) compareAll(observations []vectors.Observation) []vectors.Observation {
	all, results := make([]vectors.Case, len(observations)), make([]uint64, len(observations))
	for i, o := range observations {
		all[i], results[i] = o.Case, o.D
	}
	return s.compare(vectors.Pack(s.op, all), results)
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

func (s *Search) plainest(observations []vectors.Observation) []vectors.Observation {
	slices.SortStableFunc(observations, func(x, y vectors.Observation) int { return vectors.Products(x.Vector) - vectors.Products(y.Vector) })
	return observations[:min(len(observations), keptMismatches)]
}
