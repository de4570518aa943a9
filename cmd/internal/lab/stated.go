package lab

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Stated returns the features that may be shown of a result. If they are those of a partial verdict, holdsFor names
// the vectors for which they hold, and must be shown with them.
func Stated(r *probes.Result) (features map[string]probes.Feature, holdsFor string) {
	if r.Partial != nil {
		return r.Partial.Features, r.Partial.HoldsFor
	}
	return r.Features, ""
}

// FeatureNames lists the features that every result has, and then those that only this one may.
func FeatureNames(r *probes.Result) []string {
	features, _ := Stated(r)
	return append(probes.Features(), slices.DeleteFunc(probes.MoreFeatures(), func(name string) bool { return features[name].Certainty == "" })...)
}

// Feature is one of the [Stated] features.
func Feature(r *probes.Result, name string) probes.Feature {
	features, _ := Stated(r)
	return features[name]
}

// Recorded reports whether a result was read from the rows of a recording, whether or not a twin gives them all. Any
// other but a library call has a fingerprint.
func Recorded(r *probes.Result) bool {
	return r.Verification.Status == probes.Consistent || r.Fingerprint.Hash == "" && r.Verification.Vectors > 0 && r.Call == nil
}

// LosesNothing reports whether no term loses a bit in alignment. The [Stated] extra alignment bits are then only the
// limit of the search.
func LosesNothing(r *probes.Result) bool {
	const (
		neverLost = "no bit was ever lost in alignment"
		// Stored partial verdicts have this reason if their vectors lost nothing, with one as evidence, and also for a
		// true bound, with two. A summary has no evidence, but only the first can reach the widest gap that was tried.
		directed, widestGap = "directed vectors show no more", 300
	)
	f, m := Feature(r, probes.ExtraAlignmentBits), r.Twin
	if r.Partial != nil {
		m = r.Partial.Twin
	}
	switch extra, _ := f.Int(); {
	case f.Certainty != probes.AtLeast:
		return false
	case f.Reason == directed && (len(f.Evidence) == 1 || twin.BaseBits(r.Out)+extra > widestGap):
	case !strings.HasPrefix(f.Reason, neverLost):
		return false
	case Recorded(r) && !strings.HasPrefix(f.Reason, neverLost+":"):
		return false // no row needs more bits than the bound, so an aligner of that width fits as well
	}
	if m == nil || m.Validate() != nil {
		return true
	}
	// The feature describes the first aligner that a product meets. Another one, such as that of c, may still cut.
	rules := m.Staged()
	for _, s := range rules.Stages() {
		*s = twin.Stage{Result: s.Result}
	}
	return witnessOf(*m, m.WithRules(rules)) == nil
}
