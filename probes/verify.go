package probes

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
)

const (
	verifyBatch = 8192
	// aimedShare is the number of random vectors for each further one that is aimed at the twin.
	aimedShare = 5
	// keptMismatches bounds the mismatches that are kept to learn from and to choose a counterexample among.
	keptMismatches = 32
)

// verify runs fresh vectors on the unit and on the twin. It returns the plainest of their mismatches and of some
// earlier ones.
func (s *session) verify(options Options, earlier []fit.Observation) (Verification, []fit.Observation) {
	v := Verification{Status: Verified, Seed: options.Seed}
	if options.Verify == 0 {
		v.Status, v.Reason = Skipped, "no fresh vectors were asked for"
	}
	wrong := s.plainest(earlier)
	random, attacker := cases.NewRandom(s.op, options.Seed), cases.NewRandom(s.op, ^options.Seed)
	aims, others := fit.Aims(s.twin), len(earlier)
	var batch cases.Batch
	for v.Vectors < options.Verify && s.err == nil {
		random.Fill(&batch, min(verifyBatch, options.Verify-v.Vectors))
		more := s.compare(batch, s.run(batch))
		v.Vectors, v.Mismatches = v.Vectors+batch.Len(), v.Mismatches+len(more)
		attacker.Attack(&batch, (batch.Len()+aimedShare-1)/aimedShare, aims)
		aimed := s.compare(batch, s.run(batch))
		wrong, others = s.plainest(slices.Concat(wrong, more, aimed)), others+len(aimed)
	}
	if v.Mismatches == 0 {
		// A reader who looks only at the count must not take this unit for verified.
		v.Vectors, v.Mismatches = v.Vectors+others, others
	}
	return v, wrong
}

// rare lists what a twin must also get right, and random vectors seldom reach: sums that underflow midway, and a tiny
// term at every distance from huge ones that cancel.
func (s *session) rare() []mma.Vector {
	const each = 6
	aims := []cases.Aim{{Places: shape.Meetings(s.order)[0]}, {}}
	return append(cases.Underflowing(s.op), s.random.Sweep(aims, cases.Span(s.op), each)...)
}

// compare returns the vectors of a batch on which the twin does not give the unit's results.
func (s *session) compare(batch cases.Batch, results []uint64) (wrong []fit.Observation) {
	if s.err != nil {
		return nil
	}
	var expected []uint64
	expected, s.err = s.twin.RunScaled(s.ctx, batch.ScaledBatch)
	for i, d := range expected {
		if d != results[i] && !s.twin.Agrees(results[i], d) {
			wrong = append(wrong, fit.Observation{Case: batch.Case(i).Clone(), D: results[i]})
		}
	}
	return wrong
}

func (s *session) plainest(observations []fit.Observation) []fit.Observation {
	slices.SortStableFunc(observations, func(x, y fit.Observation) int { return cases.Products(x.Vector) - cases.Products(y.Vector) })
	return observations[:min(len(observations), keptMismatches)]
}
