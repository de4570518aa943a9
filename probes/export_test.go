package probes

import (
	"fmt"

	"github.com/tcprobe/tcprobe/probes/internal/feature"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/twin"
)

type twinUnit = infer.TwinUnit

// Contradictions lists the claims that a model does not bear out.
func Contradictions(claims map[string]Feature, m twin.Model) (faults []string) {
	found := infer.OfTwin(m, feature.Suite())
	for name, shown := range published(found, feature.Read(found)) {
		if claim := claims[name]; contradicts(claim, shown) {
			faults = append(faults, fmt.Sprintf("%s is %s %s, and the model has %s %s", name, claim.Certainty, claim.Text(), shown.Certainty, shown.Text()))
		}
	}
	return faults
}
