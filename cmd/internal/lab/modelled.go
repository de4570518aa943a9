package lab

import (
	"context"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// probed holds what the probes found of each model that has been asked for, by its modelKey.
var probed sync.Map

// result returns what is known of a mode. A model has no result until a short run of the probes gives it features.
// Without withFeatures, it gets only its fingerprint.
func (s Source) result(ctx context.Context, op mma.Op, withFeatures bool) (*probes.Result, error) {
	const enough = 2000 // to confirm the features of a model that is known to be of the family
	if s.gpu == nil {
		m, _ := s.Mode(op)
		return m.Result, nil
	}
	e, _ := s.gpu.EntryOp(op)
	cached, _ := probed.Load(keyOf(e.Model))
	r, ok := cached.(probes.Result)
	var err error
	if !withFeatures {
		r = probes.Result{}
		r.Fingerprint, err = knownFingerprint(ctx, e.Model)
	} else if !ok {
		if r, err = probes.ProbeOp(ctx, s.gpu, op, probes.Options{Verify: enough, Seed: 1}); err == nil {
			probed.Store(keyOf(e.Model), r)
		}
	}
	r.Mode, r.Variant, r.Twin, r.Verification.Status = op.Mode, op.Variant, &e.Model, probes.Verified // the model is the device
	if e.Note != "" {
		r.Notes = append(slices.Clone(r.Notes), e.Note)
	}
	return &r, err
}

// sameModel reports whether two sources are made of models, and have one for a pair of their modes.
func sameModel(x, y Source, ops [2]mma.Op) bool {
	if x.gpu == nil || y.gpu == nil {
		return false
	}
	e, _ := x.gpu.EntryOp(ops[0])
	f, _ := y.gpu.EntryOp(ops[1])
	return e.Model.Equal(f.Model)
}
