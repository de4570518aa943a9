package probes

import (
	"context"
	"errors"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Recheck checks a result against its own evidence, without the unit, and returns the first contradiction.
//
// A verified twin must give every recorded answer and the fingerprint, and must itself show the features that the
// result states. A result that failed verification must have its counterexample, and must claim nothing more.
// This finds damage and careless edits. It cannot show that the unit ever gave those answers.
func Recheck(r Result) error {
	if err := r.Op().Validate(); err != nil {
		return err
	}
	v := r.Verification
	if r.Twin != nil {
		if err := r.Twin.Validate(); err != nil {
			return err
		}
		if r.Twin.Op(r.Instruction) != r.Op() {
			return errors.New("its twin has other formats, or another k")
		}
	}
	switch {
	case v.Status == Unexplained || v.Status == Unstable:
		return recheckFailure(r)
	case v.Status != Verified && v.Status != Skipped:
		return fmt.Errorf("its verification has the unknown status %.40q", v.Status)
	case v.Mismatches != 0 || v.Counterexample != nil || (v.Vectors > 0) != (v.Status == Verified):
		return fmt.Errorf("it is marked as %s, with %d mismatches in %d vectors", v.Status, v.Mismatches, v.Vectors)
	case r.Twin == nil:
		return fmt.Errorf("it is marked as %s, but has no twin", v.Status)
	}
	for _, test := range r.Paper {
		if err := reproduces(r, "the paper's test of "+test.Feature, test.Evidence); err != nil {
			return err
		}
	}
	again, err := ProbeOp(context.Background(), twinUnit{*r.Twin}, r.Op(), Options{Seed: 1})
	if err != nil {
		return err
	}
	if got, want := r.Fingerprint, again.Fingerprint; got.Version == want.Version &&
		(got.AnyNaN != want.AnyNaN || r.Twin.NaN != 0 && got.Hash != want.Hash) {
		return errors.New("its fingerprint is not that of its twin")
	}
	for _, name := range Features() {
		f := r.Features[name]
		if err := reproduces(r, name, f.Evidence); err != nil {
			return err
		}
		if shown := again.Features[name]; contradicts(f, shown) && (name != NaN || r.Twin.NaN != 0) {
			return fmt.Errorf("it gives %s as %.60q, but its twin shows %q", name, f.Text(), shown.Text())
		}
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
	for _, name := range Features() {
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

// twinUnit is a model as a unit.
type twinUnit struct{ model twin.Model }

func (u twinUnit) Modes() []mma.Mode { return mma.PlainModes(u.Ops()) }

func (u twinUnit) Ops() []mma.Op { return []mma.Op{opOf(u.model)} }

func (u twinUnit) Run(ctx context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	return u.model.Run(ctx, batch)
}

func (u twinUnit) RunOp(ctx context.Context, _ mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	return u.model.RunScaled(ctx, batch)
}
