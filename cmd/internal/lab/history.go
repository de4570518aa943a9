package lab

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Outcome says how a mode's result stands to the one before it.
type Outcome string

// The outcomes.
const (
	First        Outcome = "first"
	Unchanged    Outcome = "same"
	Changed      Outcome = "changed"
	Incomparable Outcome = "not_comparable" // it is unstable, or no earlier fingerprint was taken on the same vectors and float controls
)

// Step is one mode of one run, beside the last result that it can be compared with.
type Step struct {
	Mode
	Outcome Outcome
	Before  Mode // set if the outcome is Unchanged or Changed
	// Witness is set if the change shows only in the verified twins. Its X is the result before.
	Witness *Witness
}

// Event is one run in the history of a device.
type Event struct {
	*store.Run
	Steps []Step
}

// History lists the device's runs, oldest first. A simulation is never compared with hardware.
func (d *Device) History() []Event {
	type key struct {
		mode      mma.Op
		simulated bool
	}
	type past struct{ last, verified Mode } // a run that verified nothing does not replace the second
	pasts := map[key]*past{}
	events := make([]Event, 0, len(d.Runs))
	for i := range slices.Backward(d.Runs) {
		run := &d.Runs[i]
		e := Event{run, make([]Step, 0, len(run.Modes))}
		for _, r := range run.Modes {
			if !d.shows(r.Op()) {
				continue
			}
			k := key{r.Op(), run.Device.Simulated}
			p := pasts[k]
			if p == nil {
				p = &past{}
				pasts[k] = p
			}
			before := p.last
			s := Step{Mode: Mode{Result: r, Run: run}, Outcome: Incomparable}
			askedAlike := func(m Mode) bool { return m.Run.Device.FloatControls == run.Device.FloatControls }
			switch {
			case !repeatable(r):
			case before.Result == nil:
				s.Outcome = First
			case !sameSet(r, before.Result):
			case r.Fingerprint.Hash == before.Fingerprint.Hash:
				s.Outcome, s.Before = Unchanged, before
				if earlier := p.verified; earlier.Result != nil && askedAlike(earlier) && earlier.Fingerprint == r.Fingerprint {
					if s.Witness = witnessBetween(earlier.Result, r); s.Witness != nil {
						s.Outcome, s.Before = Changed, earlier
					}
				}
			case askedAlike(before):
				s.Outcome, s.Before = Changed, before
			}
			if r.Verification.Status == probes.Verified {
				p.verified = s.Mode
			}
			if e.Steps = append(e.Steps, s); repeatable(r) {
				p.last = s.Mode
			}
		}
		events = append(events, e)
	}
	return events
}

// onlyTwins qualifies a difference that no run of one vector on both units has shown.
const onlyTwins = "the fingerprints are equal, but the verified twins differ on a witness"

// Cause says what else changed between the two runs of a step.
func (s Step) Cause() string {
	before, after := s.Before.Run, s.Run
	var causes []string
	switch {
	case before.Device.Name != after.Device.Name:
		causes = append(causes, fmt.Sprintf("the device was %s and is now %s", before.Device.Name, after.Device.Name))
	case !sameCard(before.Device, after.Device):
		causes = append(causes, "the card was replaced")
	}
	if before.Device.Driver != after.Device.Driver {
		causes = append(causes, fmt.Sprintf("the driver went from %s to %s", orNone(before.Device.Driver), orNone(after.Device.Driver)))
	}
	if before.Version != after.Version {
		causes = append(causes, fmt.Sprintf("tcprobe went from %s to %s", before.Version, after.Version))
	}
	if causes == nil {
		causes = []string{"its name and driver did not change"}
	}
	if s.Witness != nil {
		return strings.Join(causes, ", and ") + "; " + onlyTwins
	}
	return strings.Join(causes, ", and ")
}

func orNone(s string) string {
	if s == "" {
		return "none"
	}
	return s
}

// DifferingFeatures names the features that two results are known to differ in, as far as each is [Stated]. A bound differs only from an exact
// value below it.
func DifferingFeatures(x, y *probes.Result) []string {
	below := func(exact, bound probes.Feature) bool {
		e, isNumber := exact.Int()
		b, _ := bound.Int()
		return exact.Certainty == probes.Exact && bound.Certainty == probes.AtLeast && isNumber && e < b
	}
	var names []string
	for _, name := range FeatureNames(x) {
		f, g := Feature(x, name), Feature(y, name)
		if f.Certainty == probes.Exact && g.Certainty == probes.Exact && f.Text() != g.Text() || below(f, g) || below(g, f) {
			names = append(names, name)
		}
	}
	return names
}
