package lab

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes"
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
