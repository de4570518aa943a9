package lab

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Match is a mode of a known GPU whose model has the same fingerprint as a result, and no witness against its twin.
type Match struct {
	GPU string // its name
	// Its Driver is empty if this is the GPU's own entry.
	twin.DriverEntry
	// AnyNaN is set if the model does not say which NaN comes out, so that all NaNs counted as one.
	AnyNaN bool
}

// Name is that of the GPU, with the driver if that matters.
func (m Match) Name() string {
	if m.Driver == "" {
		return m.GPU
	}
	return m.GPU + " under " + m.Driver
}

var catalogue = sync.OnceValue(twin.Catalogue)

// known holds the fingerprint of each model of the catalogue that has been asked for.
var known = struct {
	sync.Mutex
	fingerprints map[modelKey]probes.Fingerprint
}{fingerprints: map[modelKey]probes.Fingerprint{}}

// modelKey is equal for equal models.
type modelKey struct {
	op    mma.Op
	order string
	rules twin.Rules
	nan   uint64
}

func keyOf(m twin.Model) modelKey { return modelKey{m.Op(""), m.Order.String(), m.Staged(), m.NaN} }

// sameVectors reports whether the fingerprint of an entry is taken on the vectors of a result's.
func sameVectors(e twin.Entry, r *probes.Result) bool {
	return e.Mode.In == r.In && e.Mode.Out == r.Out && e.Mode.K == r.K && e.Model.Variant == r.Variant
}

func knownFingerprint(ctx context.Context, m twin.Model) (probes.Fingerprint, error) {
	known.Lock()
	defer known.Unlock()
	if f, ok := known.fingerprints[keyOf(m)]; ok {
		return f, nil
	}
	f, err := probes.FingerprintOf(ctx, m)
	if err == nil {
		known.fingerprints[keyOf(m)] = f
	}
	return f, err
}

func sameFingerprint(ctx context.Context, m twin.Model, r *probes.Result) (bool, error) {
	f, err := knownFingerprint(ctx, m)
	return err == nil && f.Version == r.Fingerprint.Version && (f.Hash == r.Fingerprint.Hash || m.NaN == 0 && f.AnyNaN == r.Fingerprint.AnyNaN), err
}

// Known lists the known GPUs that give a result's fingerprint, and that no witness tells from its verified twin. It
// compares with the same instruction if any known GPU has it, and otherwise with each instruction of the same formats
// and k. A result that failed verification matches none, since its fingerprint may have missed what verification found.
func Known(ctx context.Context, r *probes.Result) ([]Match, error) {
	t, verified := verifiedTwin(r)
	return matching(ctx, r, func(m twin.Model) bool { return !verified || witnessOf(t, m) == nil })
}

// matching lists the known GPUs that give a result's fingerprint with a model that passes a further test.
func matching(ctx context.Context, r *probes.Result, passes func(twin.Model) bool) ([]Match, error) {
	if r.Verification.Status == probes.Consistent {
		return recorded(r), nil
	}
	if !repeatable(r) || Fails(r) {
		return nil, nil
	}
	listed := slices.ContainsFunc(catalogue(), func(g twin.GPU) bool { _, ok := g.EntryOp(r.Op()); return ok })
	var matches []Match
	for _, g := range catalogue() {
		var entries []twin.DriverEntry
		for _, e := range g.All() {
			entries = append(entries, twin.DriverEntry{Entry: e})
		}
		for _, e := range append(entries, g.ByDriver...) {
			if !sameVectors(e.Entry, r) || listed && e.Mode != r.Mode {
				continue
			}
			same, err := sameFingerprint(ctx, e.Model, r)
			if err != nil {
				return nil, err
			}
			if same && passes(e.Model) {
				matches = append(matches, Match{g.Name, e, e.Model.NaN == 0})
				break
			}
		}
	}
	return matches, nil
}

// recorded lists the known GPUs that give every row of a recording, each with the first of its instructions that does.
func recorded(r *probes.Result) (matches []Match) {
	for _, g := range catalogue() {
		at := slices.IndexFunc(r.Fits, func(k probes.KnownOp) bool { return k.GPU == g.ID })
		for _, e := range g.All() {
			if at >= 0 && e.Mode.Instruction == r.Fits[at].Instruction && e.Op().Inputs() == r.Op().Inputs() && e.Mode.Out == r.Out && e.Model.Scale == r.Scale {
				matches = append(matches, Match{GPU: g.Name, DriverEntry: twin.DriverEntry{Entry: e}})
				break
			}
		}
	}
	return matches
}

// WhyUnknown says why [Known] found no match for a result.
func WhyUnknown(r *probes.Result) string {
	if r.Verification.Status == probes.Consistent {
		return "no known GPU gives every row of the recording"
	}
	if !repeatable(r) || Fails(r) {
		return "not compared, since verification failed"
	}
	if near, _ := matching(context.Background(), r, func(twin.Model) bool { return true }); near != nil {
		return "it has the fingerprint of the " + near[0].Name() + ", but its twin differs from that model on a witness"
	}
	for _, g := range catalogue() {
		for _, e := range g.All() {
			if !sameVectors(e, r) {
				continue
			}
			if f, err := knownFingerprint(context.Background(), e.Model); err != nil || f.Version != r.Fingerprint.Version {
				return "not compared, since its fingerprint is of another version"
			}
			return cmp.Or(Permuted(context.Background(), r), "no known GPU gives these bits")
		}
	}
	return "no known GPU has an instruction with these formats and this k"
}
