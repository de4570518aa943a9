package probes

import (
	"fmt"

	"github.com/tcprobe/tcprobe/twin"
)

// Contradictions lists the claims that a model does not bear out.
func Contradictions(claims map[string]Feature, m twin.Model) (faults []string) {
	s := sessionOf(m)
	for _, f := range suite {
		if claim, shown := claims[f.name], f.read(s); contradicts(claim, shown) {
			faults = append(faults, fmt.Sprintf("%s is %s %s, and the model has %s %s", f.name, claim.Certainty, claim.Text(), shown.Certainty, shown.Text()))
		}
	}
	return faults
}
