package probes

import (
	"context"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/feature"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/paper"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// The number of fresh vectors that verify a twin.
const (
	DefaultVerify = 100_000
	MaxVerify     = 100_000_000
)

// Options controls a run of the suite.
type Options struct {
	// Verify is the number of fresh vectors to run on the unit and its twin. Zero skips verification.
	Verify int
	// Seed generates those vectors, and must be below 2^53. Zero draws a new one.
	Seed uint64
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
	if err := options.settle(); err != nil {
		return Result{}, err
	}
	bench := infer.NewBench(ctx, unit, op)
	r := probe(bench, op, options)
	if err := bench.Err(); err != nil {
		return Result{}, fmt.Errorf("probing %v: %w", op, err)
	}
	return r, nil
}

// maxRefits bounds how often verification may teach the search something and start again.
const maxRefits = 3

// probe is the whole method: find a twin, read its features, try to refute it, and say what still holds if that succeeds.
func probe(bench *infer.Bench, op mma.Op, options Options) Result {
	r := Result{Mode: op.Mode, Variant: op.Variant}
	fixed := fingerprintVectors(vectors.Stored(op))
	answers := bench.Run(fixed)
	r.Fingerprint = fingerprint(op, answers)
	if !twin.CanOutput(op.Out) {
		reason := fmt.Sprintf("no twin has %v as its output, so only the fingerprint is known", op.Out)
		r.Verification, r.Features = Verification{Status: Unexplained, Reason: reason}, unknownFeatures(reason)
		return r
	}
	search := infer.Start(bench, feature.Suite(), vectors.Observations(fixed, answers))
	var (
		found   *infer.Findings
		check   infer.Check
		failure *infer.Failure
	)
	for refits, seed := 0, options.Seed; bench.Err() == nil && failure == nil; refits, seed = refits+1, infer.NextSeed(seed) {
		found = search.Findings()
		readings := feature.Read(found)
		r.Twin, r.Features, r.Paper = twinOf(found), published(found, readings), nil
		var wrong []vectors.Observation
		if !found.Fits {
			wrong = vectors.Mismatches(found.Twin, found.Observations)
		} else {
			var outcomes []paper.Outcome
			outcomes, wrong = search.CrossCheck(feature.Premises(found, readings), found)
			r.Paper = paperTests(op, r.Features, outcomes)
		}
		if check = search.Verify(options.Verify, seed, wrong); len(check.Wrong) == 0 || bench.Err() != nil {
			break
		}
		failure = search.Learn(check.Wrong, refits < maxRefits)
	}
	if bench.Err() != nil {
		return r
	}
	r.Verification, r.Batches = verification(op, check, failure), bench.Batches()
	if failure != nil {
		r.Partial = partial(search.Partial(options.Verify, check, failure))
	}
	qualify(&r)
	r.Notes = notes(r, found)
	return r
}

// qualify marks the features of a twin that verification has not confirmed.
func qualify(r *Result) {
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
		case status == Unexplained && name == ExactProducts && r.Partial.Features[name].Value == false && r.Partial.Features[name].Basis == Directed:
			f = r.Partial.Features[name] // seen directly, and the likely cause
			f.Unconfirmed = true
		case status == Unexplained:
			f.Suggested, f.Value, f.Certainty, f.Basis, f.Reason = f.Value, nil, Unknown, "", "no twin explains this unit"
		default:
			f.Suggested, f.Value, f.Certainty, f.Basis, f.Reason = f.Value, nil, Unknown, "", "the unit gives two answers to one vector"
		}
		r.Features[name] = f
	}
}

func notes(r Result, found *infer.Findings) (notes []string) {
	if note := feature.TF32Note(found); note != "" {
		notes = append(notes, note)
	}
	for _, test := range r.Paper {
		if f := r.Features[test.Feature]; test.Reading != "" && f.Value != nil && f.Text() != test.Reading {
			notes = append(notes, fmt.Sprintf("the paper's test of %s reads %s, not %s", test.Name, test.Reading, f.Text()))
		}
	}
	return notes
}
