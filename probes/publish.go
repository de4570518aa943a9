package probes

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/feature"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/paper"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// This file writes findings in the public types, with each vector as the unit got it.

func twinOf(found *infer.Findings) *twin.Model { return new(infer.WholeTwin(found.Whole, found.Twin)) }

func evidenceOf(v mma.ScaledVector, d uint64, why string) Evidence {
	return Evidence{
		A: append([]Bits{}, patterns[Bits](v.A)...), B: append([]Bits{}, patterns[Bits](v.B)...), C: Bits(v.C), D: Bits(d),
		SA: patterns[Bits](v.SA), SB: patterns[Bits](v.SB), Why: why,
	}
}

func evidence(op mma.Op, shown ...vectors.Shown) (all []Evidence) {
	for _, s := range shown {
		s.Vector = vectors.Trimmed(s.Vector)
		all = append(all, evidenceOf(s.Whole(op), s.D, s.Why))
	}
	return all
}

func published(found *infer.Findings, readings map[string]feature.Reading) map[string]Feature {
	features := map[string]Feature{}
	for name, r := range readings {
		features[name] = Feature{
			Value: r.Value, Certainty: Certainty(r.Certainty), Basis: Basis(r.Basis), Reason: r.Reason, Evidence: evidence(found.Whole, r.Evidence...),
		}
	}
	return features
}

func unknownFeatures(reason string) map[string]Feature {
	features := map[string]Feature{}
	for _, name := range Features() {
		features[name] = Feature{Certainty: Unknown, Reason: reason}
	}
	return features
}

// paperTests starts with the tests of subnormal numbers, which are the suite's own.
func paperTests(op mma.Op, features map[string]Feature, outcomes []paper.Outcome) (tests []PaperTest) {
	for _, name := range []string{SubnormalIn, SubnormalOut} {
		f := features[name]
		tests = append(tests, PaperTest{Name: "subnormal support", Feature: name, Reading: f.Text(), Reason: f.Reason, Evidence: f.Evidence})
	}
	for _, o := range outcomes {
		tests = append(tests, PaperTest{Name: o.Name, Feature: o.Feature, Reading: o.Reading, Reason: o.Unmet, Evidence: evidence(op, o.Evidence...)})
	}
	return tests
}

func verification(op mma.Op, check infer.Check, failure *infer.Failure) Verification {
	v := Verification{Status: Verified, Seed: check.Seed, Vectors: check.Vectors, Mismatches: check.Mismatches}
	switch {
	case failure != nil:
		if v.Status, v.Reason = Unexplained, failure.Reason; failure.Unstable {
			v.Status = Unstable
		}
		v.Counterexample = &Counterexample{Evidence: evidence(op, failure.Shows("The twin gives %s.", op.Out.Hex(failure.Twin)))[0], Twin: Bits(failure.Twin)}
		for _, a := range failure.Answers {
			v.Counterexample.Reruns = append(v.Counterexample.Reruns, Answer{Bits(a.D), a.Count, a.Places})
		}
	case check.Vectors == 0:
		v.Status, v.Reason = Skipped, "no fresh vectors were asked for"
	}
	return v
}

func partial(found infer.Partial) *Partial {
	p := &Partial{
		HoldsFor: "the directed vectors of its evidence, and no others: no twin holds on any plain set of vectors",
		Features: published(found.Findings, feature.Read(found.Findings)), Causes: []Cause{},
	}
	if found.Set != nil {
		p.HoldsFor, p.Vectors, p.Twin = found.HoldsFor, found.Vectors, twinOf(found.Findings)
	}
	for _, c := range found.Causes {
		p.Causes = append(p.Causes, Cause{c.Text, evidence(found.Whole, c.Evidence...)})
	}
	return p
}
