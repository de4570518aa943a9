package feature

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

const (
	tooManyModels = "too many models agree with the results for the search to rule out the others"
	notRecorded   = "the rows do not show it"
	outsideTheSet = "it could show only on vectors for which the twin does not hold"
)

// reader reads one row.
type reader struct {
	*infer.Findings
	// own holds the results of the row's own vectors.
	own []vectors.Observation
	// unrefuted is set once a rival has been tried that no result refutes.
	unrefuted bool
}

// Read turns findings into features, for a probe, a partial verdict, a recording and a recheck alike.
func Read(found *infer.Findings) map[string]Reading {
	features := map[string]Reading{}
	for _, f := range suite {
		s := &reader{Findings: found, own: found.Asked[f.name]}
		var verdict Reading
		switch {
		case len(found.Twins) == 0 && f.optional:
		case len(found.Twins) == 0:
			verdict = unknown("no twin holds, and directed vectors do not show it")
		case found.Recording != nil:
			verdict = s.fromRecording(f)
		case found.Set != nil:
			verdict = s.withinSet(f)
		default:
			verdict = s.fromTwins(f)
		}
		verdict.Basis = s.basis(f)
		if d := s.fromDirected(f); d.Certainty != "" && (verdict.Certainty == Unknown || verdict.Certainty == AtLeast && d.Certainty == Exact) {
			d.Basis = Directed
			verdict = d
		}
		if verdict.Certainty == Unknown {
			verdict.Basis = ""
		}
		if out := found.Op.Out; out.Bits() <= 8 && strings.Contains(verdict.Reason, "was found") {
			verdict.Reason += fmt.Sprintf("; so few bits as %v has (precision %d, in %d bits) may be unable to show it", out, out.Precision(), out.Bits())
		}
		if verdict.Certainty != "" {
			features[f.name] = verdict
		}
	}
	return features
}

func (s *reader) basis(f *row) Basis {
	switch {
	case s.Recording != nil:
		return Recording
	case f.direct || f.value == nil && !f.optional:
		return Directed
	case s.OnlyNeighbours:
		return Neighbours
	}
	return AllTwins
}

// readOther gives the verdict of another row.
func (s *reader) readOther(f *row) Reading {
	other := &reader{Findings: s.Findings, own: s.Asked[f.name]}
	verdict := f.read(other)
	s.unrefuted = s.unrefuted || other.unrefuted
	return verdict
}

func (s *reader) fromTwins(f *row) Reading {
	verdict := f.read(s)
	if s.Fits && !s.Complete && !f.direct && !f.optional && verdict.Certainty != Unknown {
		return unknown(tooManyModels)
	}
	return verdict
}

func (s *reader) fromDirected(f *row) Reading {
	if s.Directed == nil || f.directed == nil {
		return Reading{}
	}
	return f.directed(s.Op, s.Directed)
}

// withinSet keeps a verdict only if the limits of the set cannot have distorted it.
func (s *reader) withinSet(f *row) Reading {
	verdict, set := s.fromTwins(f), s.Set
	// A limit on the size of terms also limits the distance between them.
	near := set.Has(domain.Window) || set.Has(domain.Small) || set.Has(domain.Large)
	lossless := shape.StagesOf(s.Twin).Width() == 0
	switch {
	case f.optional && slices.ContainsFunc(set.Limits, func(l domain.Limit) bool { return l.Kind != domain.Specials && l.Kind != domain.ZeroResults }):
		return Reading{} // a stage may have its own rule only to make up for what lies outside
	case slices.ContainsFunc(f.hiddenBy, set.Has),
		f.ofAdder && near && (s.Directed.Wide || (set.Has(domain.Window) || lossless) && !s.Directed.Order.Equal(shape.Rounded(s.Twin))),
		f.hidden != nil && f.hidden(s, verdict, near):
		return unknown(outsideTheSet)
	}
	return verdict
}

// fromRecording keeps a verdict only if rows refute each of its rivals, since the search may not have reached the
// relatives of a known twin.
func (s *reader) fromRecording(f *row) Reading {
	verdict := unknown(notRecorded)
	switch {
	case f.optional:
		return Reading{}
	case f.recorded != nil:
		verdict = f.recorded(s)
	case !f.direct:
		verdict = f.read(s)
	}
	switch {
	case verdict.Certainty == Unknown:
	case !s.Complete:
		verdict = unknown(tooManyModels)
	case s.unrefuted, verdict.Value != nil && len(verdict.Evidence) == 0, verdict.Certainty == NotApplicable && verdict.Reason == nothingLost:
		verdict = unknown(notRecorded)
	}
	verdict.Reason = strings.NewReplacer("no vector was found in these formats", "there is no row", "no vector was found", "there is no row").Replace(verdict.Reason)
	if f.amongKnown != nil {
		verdict = f.amongKnown(s, verdict)
	}
	return verdict
}
