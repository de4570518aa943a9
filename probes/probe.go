package probes

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// The number of fresh vectors that verify a twin.
const (
	DefaultVerify = 100_000
	MaxVerify     = 100_000_000
)

const seedLimit = 1 << 53

// Options controls a run of the suite.
type Options struct {
	// Verify is the number of fresh vectors to run on the unit and its twin. Zero skips verification.
	Verify int
	// Seed generates those vectors, and must be below 2^53. Zero draws a new one.
	Seed uint64
}

// next returns the options with another seed.
func (o Options) next() Options {
	o.Seed = o.Seed%(seedLimit-1) + 1
	return o
}

// Probe finds the features of one mode of a unit. A unit that no twin explains is a result, not an error.
func Probe(ctx context.Context, unit mma.Unit, mode mma.Mode, options Options) (Result, error) {
	return ProbeOp(ctx, unit, mma.Op{Mode: mode}, options)
}

// ProbeOp is [Probe] for any op.
func ProbeOp(ctx context.Context, unit mma.Unit, op mma.Op, options Options) (Result, error) {
	if err := op.Validate(); err != nil {
		return Result{}, err
	}
	switch {
	case options.Verify < 0 || options.Verify > MaxVerify:
		return Result{}, fmt.Errorf("cannot verify with %d vectors: give 0 to %d", options.Verify, MaxVerify)
	case options.Seed >= seedLimit:
		return Result{}, fmt.Errorf("the seed %d is too large: give one below 2^53", options.Seed)
	case options.Seed == 0:
		options.Seed = 1 + rand.Uint64N(seedLimit-1) //nolint:gosec // a seed is recorded in the result, and is no secret
	}
	s := &session{bench: newBench(ctx, unit, op)}
	r := s.probe(options)
	if s.err != nil {
		return Result{}, fmt.Errorf("probing %v: %w", op, s.err)
	}
	return r, nil
}

// maxRefits bounds how often verification may teach the search something and start again.
const maxRefits = 3

func (s *session) probe(options Options) Result {
	r := Result{Mode: s.whole.Mode, Variant: s.whole.Variant}
	fixed := fingerprintVectors(s.op)
	answers := s.run(fixed)
	r.Fingerprint = fingerprint(s.whole, answers)
	if !twin.CanOutput(s.op.Out) {
		reason := fmt.Sprintf("no twin has %v as its output, so only the fingerprint is known", s.op.Out)
		r.Verification, r.Features = Verification{Status: Unexplained, Reason: reason}, unknownFeatures(reason)
		return r
	}
	s.begin()
	rare := s.answers(s.rare())
	var wrong []fit.Observation
	s.find(rare)
	for refits := 0; ; refits++ {
		if s.err != nil {
			return r
		}
		r.Twin, r.Features, r.Paper = s.published(s.twin), s.features(), nil
		if s.explained {
			r.Paper, wrong = s.crossCheck(r.Features)
		} else {
			wrong = s.mismatches(s.observations)
		}
		wrong = append(wrong, s.compare(fixed, answers)...)
		wrong = append(wrong, s.mismatches(rare)...)
		r.Verification, wrong = s.verify(options, wrong)
		if len(wrong) == 0 || s.err != nil {
			break
		}
		// Repeatable mismatches may only show that the search chose badly among models that it could not tell apart.
		unstable := s.unstable(wrong)
		if unstable == nil && s.explained && refits < maxRefits && s.refit(wrong) {
			options = options.next() // what the twin has learnt from cannot verify it
			continue
		}
		s.refute(&r.Verification, wrong, unstable)
		break
	}
	s.qualify(&r)
	r.Batches, r.Notes = s.batches, s.notes(r)
	if r.Verification.Counterexample != nil && s.err == nil {
		r.Partial = s.partial(options, r.Verification, slices.Concat(rare, wrong, fit.Observations(fixed, answers)))
	}
	return r
}

// qualify marks the features of a twin that verification has not confirmed.
func (s *session) qualify(r *Result) {
	status := r.Verification.Status
	if status == Verified {
		return
	}
	if status != Skipped {
		r.Paper = nil // their assumptions rest on the features
	}
	for name, f := range r.Features {
		f.Unconfirmed = true
		switch {
		case status == Skipped:
		case status == Unexplained && name == ExactProducts && f.Value == false: // seen directly, and the likely cause
		case status == Unexplained:
			f.Suggested, f.Value, f.Certainty, f.Reason = f.Value, nil, Unknown, "no twin explains this unit"
		default:
			f.Suggested, f.Value, f.Certainty, f.Reason = f.Value, nil, Unknown, "the unit gives two answers to one vector"
		}
		r.Features[name] = f
	}
}

func (s *session) notes(r Result) (notes []string) {
	if note := s.tf32Note(); note != "" {
		notes = append(notes, note)
	}
	for _, test := range r.Paper {
		if f := r.Features[test.Feature]; test.Reading != "" && f.Value != nil && f.Text() != test.Reading {
			notes = append(notes, fmt.Sprintf("the paper's test of %s reads %s, not %s", test.Name, test.Reading, f.Text()))
		}
	}
	return notes
}
