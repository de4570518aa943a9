package report

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// observation writes a vector and what the unit made of it.
func observation(mode mma.Op, e probes.Evidence) []page.Span {
	terms := strings.Join(number.Terms(mode, e.ScaledVector()), ", ")
	seen := terms + " gave " + number.Pattern(mode.Out, uint64(e.D))
	if e.Why == "" {
		return page.Cells(seen + ".")
	}
	return []page.Span{{Text: seen + "."}, {Text: fullStop(e.Why), Tone: page.Quiet}}
}

func observations(mode mma.Op, evidence []probes.Evidence) page.List {
	var list page.List
	for _, e := range evidence {
		list = append(list, observation(mode, e))
	}
	return list
}

// counterexamples shows where each twin of a device failed.
func counterexamples(d *lab.Device) page.List {
	var list page.List
	for _, m := range d.Modes {
		c := m.Verification.Counterexample
		if c == nil {
			continue
		}
		item := append(page.Cells("Counterexample in "+m.Op().String()+":"), observation(m.Op(), c.Evidence)[0])
		if m.Twin != nil {
			item = append(item, page.Span{Text: "The closest twin gives " + number.Pattern(m.Out, uint64(c.Twin)) + "."})
		}
		var answers []string
		for _, a := range c.Reruns {
			answer := m.Out.Hex(uint64(a.D)) + " " + number.Count(a.Count, "time")
			if len(a.Places) > 0 {
				answer += " (on " + strings.Join(a.Places, ", ") + ")"
			}
			answers = append(answers, answer)
		}
		if answers != nil {
			item = append(item, page.Span{Text: "Run again, it gave " + and(answers) + "."})
		}
		list = append(list, item)
	}
	return list
}

// featureBasisWords says what a verdict rests on.
var featureBasisWords = map[probes.Basis]string{
	probes.AllTwins:   "Basis: every twin with one rule that fits, and the twin's neighbours.",
	probes.Neighbours: "Basis: the twins one rule away were refuted.",
	probes.Directed:   "Basis: directed vectors.",
	probes.Recording:  "Basis: rows of the recording that the search did not see.",
}

// evidence shows why each verdict of a mode was reached.
func evidence(m lab.Mode) page.Section {
	s := page.Section{Title: m.Op().String(), Folded: true}
	facts := page.Facts{{"Probed", stamp(m.Run.Time)}, {"Verification", fullStop(sentenceCase(verdict(m.Result).Text))}}
	if m.Partial != nil {
		facts = append(facts, [2]string{"What still holds", fullStop(sentenceCase(partialVerdict(m.Result).Text))})
	}
	if m.Verification.Vectors > 0 && !lab.Recorded(m.Result) {
		facts = append(facts, [2]string{"Seed", fmt.Sprint(m.Verification.Seed)})
	}
	if f := m.Fingerprint; f.Hash != "" {
		facts = append(facts, [2]string{"Fingerprint", fmt.Sprintf("%s (version %d, %s)", f.Hash, f.Version, number.Count(f.Vectors, "vector"))})
	}
	s.Add(facts)
	for _, name := range lab.FeatureNames(m.Result) {
		f := lab.Feature(m.Result, name)
		part := page.Section{Title: title(name) + ": " + stated(m.Result, name)}
		if hasValue(f) && f.Reason != "" {
			part.Add(page.Para{Text: fullStop(sentenceCase(f.Reason))})
		}
		if words := featureBasisWords[f.Basis]; words != "" {
			part.Add(page.Para{Text: words, Tone: page.Quiet})
		}
		if f.Suggested != nil {
			part.Add(page.Para{Text: "The probes read " + word(fmt.Sprint(f.Suggested)) + ", which verification did not confirm."})
		}
		part.Add(observations(m.Op(), f.Evidence))
		s.Blocks = append(s.Blocks, part)
	}
	if p := m.Partial; p != nil {
		for _, c := range p.Causes {
			s.Blocks = append(s.Blocks, page.Titled("Cause: "+c.Text, observations(m.Op(), c.Evidence)))
		}
	}
	var notRun tally[string, string]
	for _, test := range m.Paper {
		if test.Reading == "" {
			notRun.add(test.Reason, test.Name)
			continue
		}
		part := page.Section{Title: "The paper's test of " + test.Name + ": " + word(test.Reading)}
		if test.Reason != "" {
			part.Add(page.Para{Text: fullStop(sentenceCase(test.Reason))})
		}
		part.Add(observations(m.Op(), test.Evidence))
		s.Blocks = append(s.Blocks, part)
	}
	var reasons page.List
	for _, reason := range notRun.keys {
		reasons = append(reasons, []page.Span{{Text: sentenceCase(strings.Join(notRun.of[reason], "; ")) + ":", Tone: page.Lead}, {Text: fullStop(reason)}})
	}
	s.Add(page.Titled("The paper's tests that were not run", reasons))
	return s
}
