package probes

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/staged"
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
	edges := staged.Attack(s.op, s.twin, options.Seed)
	var batch, attack cases.Batch
	for drawn := 0; v.Vectors < options.Verify && drawn < drawsWithin*options.Verify && s.err == nil; drawn += batch.Len() {
		random.Fill(&batch, min(verifyBatch, max(options.Verify-v.Vectors, min(options.Verify, drawn-v.Vectors))))
		results := s.run(batch)
		more := s.compare(batch, results)
		v.Vectors, v.Mismatches = min(v.Vectors+s.inside(batch, results), options.Verify), v.Mismatches+len(more)
		attacker.Attack(&attack, (batch.Len()+aimedShare-1)/aimedShare, aims)
		sharp := cases.Pack(s.op, edges((batch.Len()+edgeShare-1)/edgeShare))
		aimed := append(s.compare(attack, s.run(attack)), s.compare(sharp, s.run(sharp))...)
		wrong, others = s.plainest(slices.Concat(wrong, more, aimed)), others+len(aimed)
		if s.domain != nil && len(wrong) == keptMismatches {
			break
		}
	}
	if v.Mismatches == 0 {
		// A reader who looks only at the count must not take this unit for verified.
		v.Vectors, v.Mismatches = v.Vectors+others, others
	}
	return v, wrong
}

// rare lists what a twin must also get right, and random vectors seldom reach: sums that underflow midway, a tiny
// term at every distance from huge ones that cancel, and what only a tiny c can show.
func (s *session) rare() []mma.Vector {
	const each = 6
	meeting := shape.Meetings(s.order)[0]
	sweep := s.random.Sweep([]cases.Aim{{Places: meeting}, {}}, cases.Span(s.op), each)
	rising, level := cases.Rising(s.op, meeting)
	backward := shape.Groups(s.op.K, s.op.K, s.op.K)[0]
	slices.Reverse(backward)
	return slices.Concat(cases.Underflowing(s.op), sweep, rising, level,
		cases.Tipped(s.op, meeting), cases.Tipped(s.op, backward), cases.Leaning(s.op, backward[0]))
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
	return s.domain.Keep(wrong)
}

// inside counts the vectors of a batch that lie in the session's domain.
func (s *session) inside(batch cases.Batch, results []uint64) (n int) {
	for i, d := range results {
		if s.domain == nil || s.domain.Holds(fit.Observation{Case: batch.Case(i), D: d}) {
			n++
		}
	}
	return n
}

func (s *session) plainest(observations []fit.Observation) []fit.Observation {
	slices.SortStableFunc(observations, func(x, y fit.Observation) int { return cases.Products(x.Vector) - cases.Products(y.Vector) })
	return observations[:min(len(observations), keptMismatches)]
}
