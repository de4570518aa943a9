package twinfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Standing is the twin of a result, and how far it stands for the unit.
type Standing struct {
	Model twin.Model
	Plan  *twin.Plan // set for a whole library call
	// Caveat is set unless the twin was verified on all vectors. Whoever runs the twin must show it.
	Caveat string
	Note   string
}

// How the caveats start. Probing a twin verifies only the model, so its caveat goes into the notes of the new result,
// and is found there again.
const (
	partialCaveat    = "this twin is only partial"
	consistentCaveat = "this twin is only consistent"
)

// StandingOf returns the twin that may be run for a result. The error says why there is none.
func StandingOf(r *probes.Result) (Standing, error) {
	var s Standing
	var notes []string
	for _, note := range r.Notes {
		if strings.HasPrefix(note, partialCaveat) || strings.HasPrefix(note, consistentCaveat) {
			s.Caveat = note
		} else {
			notes = append(notes, note)
		}
	}
	s.Note = strings.Join(notes, "; ")
	model := r.Twin
	switch v := r.Verification; {
	case v.Status == probes.Verified:
	case v.Status == probes.Consistent:
		s.Caveat = consistentCaveat + " with a recording, and was never verified: on other inputs the device may give other bits"
	case r.Partial != nil && r.Partial.Twin != nil:
		model = r.Partial.Twin
		s.Caveat = fmt.Sprintf("%s: it was verified for %s, and on other inputs the device may give other bits", partialCaveat, r.Partial.HoldsFor)
		if v.Status == probes.Unstable {
			s.Caveat += "; the device also gave two answers to one vector"
		}
		for _, cause := range r.Partial.Causes {
			s.Caveat += "; " + cause.Text
		}
	case v.Status == probes.Unstable:
		return s, errors.New("it gave two answers to one vector")
	case v.Status == probes.Unexplained:
		return s, errors.New("no twin gives its bits")
	default:
		return s, errors.New("its newest run skipped verification")
	}
	if model == nil || model.Validate() != nil || model.Op(r.Instruction) != r.Op() {
		return s, errors.New("the stored twin is not one that this release can run")
	}
	if s.Model = *model; r.Call != nil {
		s.Plan = r.Call.Plan
		return s, r.Call.Check(model)
	}
	return s, nil
}
