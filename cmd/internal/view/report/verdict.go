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

// The marks on a value that is less than verified.
const (
	unconfirmedMark = "*"
	partialMark     = "†"
	recordingMark   = "‡"
)

var markKeys = [][2]string{
	{unconfirmedMark, "Unconfirmed: verification was skipped or failed."},
	{partialMark, "Partial: no twin gives all the unit's bits, and the value holds only for the vectors that are named."},
	{recordingMark, "From a recording: the value is consistent with it, and no fresh vector was run."},
}

// mark is the mark on one of a result's stated features.
func mark(r *probes.Result, f probes.Feature) string {
	switch {
	case r.Partial != nil && hasValue(f):
		return partialMark
	case r.Partial != nil:
		return ""
	case r.Verification.Status == probes.Consistent && hasValue(f):
		return recordingMark
	case f.Unconfirmed && r.Verification.Status != probes.Consistent:
		return unconfirmedMark
	}
	return ""
}

// caveat says how far a result's stated features hold. It is empty if they are verified.
func caveat(r *probes.Result) string {
	switch {
	case r.Partial != nil:
		return "only for " + r.Partial.HoldsFor
	case r.Verification.Status == probes.Consistent:
		return "from a recording"
	case r.Verification.Status != probes.Verified:
		return "unconfirmed"
	}
	return ""
}

// qualified puts a result's caveat before what is said of it.
func qualified(r *probes.Result, said string) string {
	if said != "" && caveat(r) != "" {
		return "(" + caveat(r) + ") " + said
	}
	return said
}

// noneLost stands for the extra alignment bits of an adder that loses none.
const noneLost = "none lost"

// shown is one of a result's stated features as people read it. JSON and CSV keep the bound that it replaces.
func shown(r *probes.Result, name string) probes.Feature {
	f := lab.Feature(r, name)
	if name == probes.ExtraAlignmentBits && lab.LosesNothing(r) {
		f.Value, f.Certainty = noneLost, probes.Exact
	}
	return f
}

// stated writes one of a result's stated features with all that qualifies it.
func stated(r *probes.Result, name string) string {
	f := shown(r, name)
	if m := mark(r, f); m == partialMark || m == recordingMark {
		return brief(f) + " (" + caveat(r) + ")"
	}
	f.Unconfirmed = mark(r, f) != ""
	return full(f)
}

func counts(r *probes.Result, mismatches, vectors int) string {
	noun := "fresh vector"
	if lab.Recorded(r) {
		noun = "recorded result"
	}
	return fmt.Sprintf("%s on %s", number.Count(mismatches, "mismatch"), number.Count(vectors, noun))
}

// verdict says how verification ended.
func verdict(r *probes.Result) page.Span {
	v := r.Verification
	s := page.Span{Text: string(v.Status), Tone: page.Bad}
	switch v.Status {
	case probes.Verified:
		return page.Span{Text: "verified; its twin had " + counts(r, v.Mismatches, v.Vectors), Tone: page.Good}
	case probes.Skipped:
		s = page.Span{Text: "not verified", Tone: page.Warn}
	case probes.Consistent:
		s = page.Span{Text: "consistent with " + number.Count(v.Vectors, "recorded result") + ", but not verified", Tone: page.Warn}
	default:
		if v.Vectors > 0 {
			s.Text += ", with " + counts(r, v.Mismatches, v.Vectors)
		}
	}
	if v.Reason != "" {
		s.Text += ". " + sentenceCase(v.Reason)
	}
	return s
}

// partialVerdict says what still holds of a result whose verification failed.
func partialVerdict(r *probes.Result) page.Span {
	switch p := r.Partial; {
	case p == nil:
		return page.Span{}
	case p.Twin == nil:
		return page.Span{Text: "no twin holds, and the features marked † are all that directed vectors show by themselves", Tone: page.Warn}
	case p.Vectors == 0:
		return page.Span{Text: "the features marked † hold only for " + p.HoldsFor + ", and no fresh vector was run on those", Tone: page.Warn}
	default:
		return page.Span{Text: "the features marked † hold only for " + p.HoldsFor + ", where a twin had " + counts(r, p.Mismatches, p.Vectors), Tone: page.Warn}
	}
}

// verdicts says how each mode's verification ended, and what still holds where it failed.
func (w *writer) verdicts(d *lab.Device) page.List {
	list := w.gather(d, func(m lab.Mode) page.Span {
		r := *m.Result
		if w.brief && len(d.Modes) > 1 && lab.Fails(m.Result) {
			r.Verification.Vectors, r.Verification.Reason = 0, "" // they differ from mode to mode
		}
		return verdict(&r)
	})
	list = append(list, w.gather(d, func(m lab.Mode) page.Span { return partialVerdict(m.Result) })...)
	return append(list, w.causes(d)...)
}

// causes lists each way in which a device leaves the family of twins, once, with a vector that shows it.
func (w *writer) causes(d *lab.Device) page.List {
	var modes tally[string, mma.Op]
	witnesses := map[string]string{}
	for _, m := range d.Modes {
		if m.Partial == nil {
			continue
		}
		for _, c := range m.Partial.Causes {
			if modes.add(c.Text, m.Op()); witnesses[c.Text] == "" && len(c.Evidence) > 0 {
				if witnesses[c.Text] = observation(m.Op(), c.Evidence[0])[0].Text; len(d.Modes) > 1 {
					witnesses[c.Text] = "In " + m.Op().String() + ", " + witnesses[c.Text]
				}
			}
		}
	}
	var list page.List
	for _, text := range modes.keys {
		lead := "Cause:"
		if len(d.Modes) > 1 {
			lead = "Cause in " + w.describe(modes.of[text], d.ModeList()) + ":"
		}
		list = append(list, []page.Span{{Text: lead, Tone: page.Warn}, {Text: strings.TrimSpace(fullStop(text) + " " + witnesses[text])}})
	}
	return list
}
