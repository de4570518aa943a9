package probes

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// feature is one probe of the suite.
type feature struct {
	name string
	// vectors lists what shows the feature on a unit that adds in the given order. Those that the mode cannot form
	// are dropped.
	vectors func(*cases.List, twin.Order)
	// read gives the verdict, from the results and from the models that agree with them.
	read func(*session) Feature
	// direct is set if the verdict rests on the results alone.
	direct bool
}

// suite holds the features in the order of a report.
var suite = []feature{
	subnormalIn, subnormalOut, extraAlignmentBits, extraCarryBits, immediateNormalisation, blockSize,
	alignmentRounding, blockRounding, multiBlockRounding, blockOrder,
	resultBits, exactProducts, normalisedProducts, grouping, alignmentFloor, overflow, nanPattern, zeroSign, monotonic,
}

// Features lists the names of the features in the order of a report: the paper's first.
func Features() []string {
	names := make([]string, len(suite))
	for i, f := range suite {
		names[i] = f.name
	}
	return names
}

const tooManyModels = "too many models agree with the results for the search to rule out the others"

func (s *session) features() map[string]Feature {
	features := map[string]Feature{}
	for _, f := range suite {
		features[f.name] = f.read(s)
		if s.explained && !s.complete && !f.direct && features[f.name].Certainty != Unknown {
			features[f.name] = unknown(tooManyModels)
		}
	}
	s.addStageFeatures(features)
	return features
}

func unknownFeatures(reason string) map[string]Feature {
	features := map[string]Feature{}
	for _, name := range Features() {
		features[name] = Feature{Certainty: Unknown, Reason: reason}
	}
	return features
}

func exact(value any, evidence ...Evidence) Feature {
	return Feature{Value: value, Certainty: Exact, Evidence: evidence}
}

func atLeast(value int, reason string, evidence ...Evidence) Feature {
	return Feature{Value: value, Certainty: AtLeast, Reason: reason, Evidence: evidence}
}

func unknown(format string, args ...any) Feature {
	return Feature{Certainty: Unknown, Reason: fmt.Sprintf(format, args...)}
}

func notApplicable(reason string) Feature { return Feature{Certainty: NotApplicable, Reason: reason} }

func (f Feature) because(reason string) Feature {
	f.Reason = reason
	return f
}

// possible lists the values that something has in the models that agree with the unit.
func possible[T comparable](s *session, of func(twin.Model) T) (values []T) {
	for _, m := range s.models {
		if x := of(m); !slices.Contains(values, x) {
			values = append(values, x)
		}
	}
	return values
}

// ruled is [possible] for something in the models' stages.
func ruled[T comparable](s *session, of func(stages) T) []T {
	return possible(s, func(m twin.Model) T { return of(stagesOf(m)) })
}

// undecided is the verdict when the models disagree.
func undecided[T any](values []T) Feature {
	var words []string
	for _, v := range values[:min(len(values), 3)] {
		words = append(words, fmt.Sprint(v))
	}
	return unknown("no vector was found in these formats that tells %s from %s", words[0], strings.Join(words[1:], " or "))
}

// rival is the twin with one feature changed.
type rival struct {
	// base is what was changed: the twin, or a plainer form of it.
	base, model twin.Model
	name        string // completes "With …, d would be"
}

// rival returns the twin with changed rules.
func (s *session) rival(change func(stages), format string, args ...any) rival {
	rules := stagesOf(s.twin)
	change(rules)
	return rival{s.twin, s.twin.WithRules(*rules.Rules), fmt.Sprintf(format, args...)}
}

// against returns results that refute the rivals: the plainest of a feature's own if there is one, and otherwise
// the plainest of all.
func (s *session) against(name string, rivals ...rival) (found []Evidence) {
	own := slices.Clone(s.asked[name])
	slices.SortStableFunc(own, func(x, y fit.Observation) int {
		return cases.Weight(s.op, x.Vector) - cases.Weight(s.op, y.Vector)
	})
	var chosen []fit.Observation
	for _, r := range rivals {
		if r.model.Equal(r.base) || r.model.Validate() != nil || r.base.Validate() != nil {
			continue
		}
		refutes := func(o fit.Observation) bool {
			return !o.Fits(r.model) && o.Fits(s.twin) && o.Fits(r.base)
		}
		at := slices.IndexFunc(chosen, refutes)
		for _, pool := range [][]fit.Observation{own, s.observations} {
			if at < 0 {
				if i := slices.IndexFunc(pool, refutes); i >= 0 {
					at, chosen, found = len(chosen), append(chosen, pool[i]), append(found, s.evidence(pool[i], ""))
				}
			}
		}
		if at < 0 && s.recording != nil {
			s.recording.unrefuted = true
		}
		if at >= 0 {
			sentence := fmt.Sprintf(" With %s, d would be %s.", r.name, s.op.Out.Hex(chosen[at].On(r.model)))
			found[at].Why = strings.TrimSpace(found[at].Why + sentence)
		}
	}
	return found
}
