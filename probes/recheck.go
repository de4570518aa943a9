package probes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/feature"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Recheck checks a result against its own evidence, without the unit, and returns the first contradiction.
//
// A verified twin must give every recorded answer and the fingerprint, and must itself show the features that the
// result states. So must a consistent one, which has no fingerprint. A result that failed verification must have its
// counterexample, and must claim nothing more outside its partial verdict.
// This finds damage and careless edits. It cannot show that the unit ever gave those answers.
func Recheck(r Result) error {
	if r.Call != nil {
		return recheckCall(r)
	}
	if err := cmp.Or(r.Op().Validate(), checkTwin(r.Op(), r.Twin)); err != nil {
		return err
	}
	switch v := r.Verification; {
	case v.Status == Unexplained || v.Status == Unstable:
		return cmp.Or(recheckFailure(r), recheckPartial(r.Op(), r.Partial))
	case v.Status != Verified && v.Status != Skipped && v.Status != Consistent:
		return fmt.Errorf("its verification has the unknown status %.40q", v.Status)
	case v.Mismatches != 0 || v.Counterexample != nil || (v.Vectors > 0) == (v.Status == Skipped):
		return fmt.Errorf("it is marked as %s, with %d mismatches in %d vectors", v.Status, v.Mismatches, v.Vectors)
	case r.Twin == nil:
		return fmt.Errorf("it is marked as %s, but has no twin", v.Status)
	case r.Partial != nil:
		return fmt.Errorf("it is marked as %s, but has a partial verdict", v.Status)
	}
	for _, test := range r.Paper {
		if err := reproduces(r, "the paper's test of "+test.Feature, test.Evidence); err != nil {
			return err
		}
	}
	for _, name := range append(Features(), MoreFeatures()...) {
		if err := reproduces(r, name, r.Features[name].Evidence); err != nil {
			return err
		}
	}
	want, err := FingerprintOf(context.Background(), *r.Twin)
	if err != nil {
		return err
	}
	if got := r.Fingerprint; got.Version == want.Version && (got.AnyNaN != want.AnyNaN || r.Twin.NaN != 0 && got.Hash != want.Hash) {
		return errors.New("its fingerprint is not that of its twin")
	}
	return recheckClaims(r)
}

func checkTwin(op mma.Op, m *twin.Model) error {
	if m == nil {
		return nil
	}
	if err := m.Validate(); err != nil {
		return err
	}
	if m.Op(op.Instruction) != op {
		return errors.New("its twin has other formats, or another k")
	}
	return nil
}

// recheckClaims compares a result's features with those that its twin is known to have.
func recheckClaims(r Result) error {
	found := infer.OfTwin(*r.Twin, feature.Suite())
	for _, name := range append(Features(), MoreFeatures()...) {
		for _, e := range r.Features[name].Evidence {
			found.Observations = append(found.Observations, vectors.Observation{Case: vectors.Gather(r.Op(), e.ScaledVector()), D: uint64(e.D)})
		}
	}
	features := published(found, feature.Read(found))
	// A twin may have a feature that its formats cannot show, so a claim with no evidence must be found again.
	again := sync.OnceValue(func() Result {
		probed, _ := ProbeOp(context.Background(), infer.TwinUnit{Model: *r.Twin}, r.Op(), Options{Seed: 1})
		return probed
	})
	for _, name := range append(Features(), MoreFeatures()...) {
		claim, shown := r.Features[name], features[name]
		// Results without a basis are of releases that read exact_products from one product, and not from the twin.
		if shown.Certainty == "" || name == ExactProducts && claim.Basis == "" && len(claim.Evidence) > 0 {
			continue
		}
		if claim.Value != nil && len(claim.Evidence) == 0 && !contradicts(claim, shown) && r.Verification.Status != Consistent &&
			again().Twin != nil && again().Twin.Equal(*r.Twin) {
			shown = again().Features[name]
		}
		if contradicts(claim, shown) && (name != NaN || r.Twin.NaN != 0) {
			return fmt.Errorf("it gives %s as %.60q, but its twin shows %q", name, claim.Text(), shown.Text())
		}
	}
	return nil
}

func recheckPartial(op mma.Op, p *Partial) error {
	if p == nil {
		return nil
	}
	if err := checkTwin(op, p.Twin); err != nil {
		return fmt.Errorf("its partial verdict: %w", err)
	}
	if p.HoldsFor == "" || p.Mismatches != 0 || (p.Vectors > 0) != (p.Twin != nil) {
		return fmt.Errorf("its partial verdict holds for %.60q, with %d mismatches in %d vectors", p.HoldsFor, p.Mismatches, p.Vectors)
	}
	var all []Evidence
	for _, c := range p.Causes {
		all = append(all, c.Evidence...)
	}
	for _, f := range p.Features {
		all = append(all, f.Evidence...)
	}
	if slices.ContainsFunc(all, func(e Evidence) bool { return !fits(op, e) }) {
		return errors.New("a vector of its partial verdict does not fit the mode")
	}
	if p.Twin != nil && !faithful(infer.StoredTwin(*p.Twin), p.Features) {
		return errors.New("its partial verdict gives a block size or rounding that its twin does not have")
	}
	return nil
}

// contradicts reports whether a claim cannot hold for a unit that shows a feature.
func contradicts(claim, shown Feature) bool {
	claimed, _ := claim.Int()
	actual, _ := shown.Int()
	switch {
	case claim.Value == nil:
		return false
	case shown.Certainty == NotApplicable:
		return true
	case shown.Certainty == Unknown:
		return len(claim.Evidence) == 0
	case claim.Certainty == AtLeast:
		return claimed > actual && shown.Certainty == Exact
	case shown.Certainty == AtLeast:
		return claimed < actual
	}
	return claim.Text() != shown.Text()
}

func recheckFailure(r Result) error {
	for _, name := range append(Features(), MoreFeatures()...) {
		if f := r.Features[name]; f.Value != nil && (name != ExactProducts || !f.Unconfirmed) {
			return fmt.Errorf("it gives a value for %s, although its verification failed", name)
		}
	}
	c := r.Verification.Counterexample
	switch {
	case r.Twin == nil:
		return nil
	case c == nil || !fits(r.Op(), c.Evidence):
		return errors.New("its verification failed, but it has no counterexample that fits the mode")
	case r.Twin.DotScaled(c.ScaledVector()) != uint64(c.Twin) || r.Twin.Agrees(uint64(c.D), uint64(c.Twin)):
		return errors.New("its counterexample does not refute its twin")
	}
	return nil
}

func reproduces(r Result, what string, evidence []Evidence) error {
	for _, e := range evidence {
		if !fits(r.Op(), e) {
			return fmt.Errorf("a vector for %.60s does not fit the mode", what)
		}
		if d := r.Twin.DotScaled(e.ScaledVector()); !r.Twin.Agrees(uint64(e.D), d) {
			return fmt.Errorf("a vector for %.60s gave %s, but its twin gives %s", what, r.Out.Hex(uint64(e.D)), r.Out.Hex(d))
		}
	}
	return nil
}

func fits(op mma.Op, e Evidence) bool {
	if len(e.A) != len(e.B) || len(e.A) > op.K || len(e.SA) != len(e.SB) || len(e.SA) > op.Scales() {
		return false
	}
	var batch mma.ScaledBatch
	batch.Append(op, e.ScaledVector())
	return batch.Check(op) == nil && op.Out.Fits(uint64(e.D))
}

// faithful reports whether a twin has the block size and the rounding among some features.
func faithful(m twin.Model, features map[string]Feature) bool {
	return !contradicts(features[BlockSize], Feature{Certainty: Exact, Value: shape.Describe(shape.Rounded(m)).Size}) &&
		!contradicts(features[BlockRounding], Feature{Certainty: Exact, Value: shape.StagesOf(m).Block.Rounding})
}
