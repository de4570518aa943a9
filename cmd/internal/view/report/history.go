package report

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// History shows devices across drivers and dates.
func History(devices []*lab.Device) Report {
	return Report{
		page: func(*writer) page.Section {
			s := page.Section{Title: "History"}
			if len(devices) == 0 {
				s.Add(page.Para{Text: "No device is known yet."})
			}
			for _, d := range devices {
				part := page.Titled(d.Address+": "+d.Name, historyBlocks(d)...)
				part.Marks = d.Marks()
				s.Add(part)
			}
			return s
		},
		json: func(_ *writer, out io.Writer) error { return historyJSON(out, devices) },
		csv: func(_ *writer, s *sheet) {
			s.row(nameHead, cells("time", "driver", "version", "error"), modeHead, cells("verification", "fingerprint", "change"), variantHead)
			for _, d := range devices {
				for _, e := range d.History() {
					name := cells(d.Address, e.Device.Name, e.Device.Simulated, d.Imported)
					run := cells(e.Time.UTC().Format(time.RFC3339), e.Device.Driver, e.Version, e.Error)
					for _, step := range e.Steps {
						s.modeRow(step.Op(), name, run, modeCells(step.Op()), cells(step.Verification.Status, step.Fingerprint.Hash, step.Outcome))
					}
					if len(e.Steps) == 0 {
						s.row(name, run, make([]string, len(modeHead)+3+len(variantHead)))
					}
				}
			}
		},
	}
}

func historyBlocks(d *lab.Device) []page.Block {
	t := page.Table{Head: []string{"When", "Driver", "Verification", "Bits"}}
	var changes page.List
	for _, e := range d.History() {
		var statuses tally[probes.Status, mma.Op]
		var outcomes tally[lab.Outcome, lab.Step]
		var all []mma.Op
		for _, s := range e.Steps {
			statuses.add(s.Verification.Status, s.Op())
			outcomes.add(s.Outcome, s)
			all = append(all, s.Op())
		}
		var counts []string
		for _, status := range statuses.keys {
			counts = append(counts, fmt.Sprintf("%d %s", len(statuses.of[status]), status))
		}
		row := page.Cells(stamp(e.Time), e.Device.Driver, strings.Join(counts, ", "))
		if e.Device.Name != d.Name || e.Device.Simulated != d.Simulated {
			row[1].Marks = []string{(&lab.Device{Device: e.Device}).Marked(e.Device.Name)}
		}
		t.Rows = append(t.Rows, append(row, eventSummary(e, outcomes)))
		changes = append(changes, changeList(e, outcomes.of[lab.Changed], all)...)
	}
	if len(t.Rows) == 0 {
		return []page.Block{page.Para{Text: fullStop(sentenceCase(string(d.Status)) + ": " + oneLine(d.Reason))}}
	}
	return []page.Block{t, changes}
}

func eventSummary(e lab.Event, outcomes tally[lab.Outcome, lab.Step]) page.Span {
	var s page.Span
	var parts []string
	for _, o := range outcomes.keys {
		steps := outcomes.of[o]
		words := map[lab.Outcome]string{
			lab.First: "first result", lab.Changed: "changed", lab.Incomparable: "not comparable",
			lab.Unchanged: "same on " + number.Count(steps[0].Fingerprint.Vectors, "vector"),
		}[o]
		if parts = append(parts, words+" in "+number.Count(len(steps), "mode")); o == lab.Changed {
			s.Tone = page.Bad
		}
	}
	if e.Error != "" {
		parts, s.Tone = append(parts, "failed: "+oneLine(e.Error)), page.Bad
	}
	if s.Text = strings.Join(parts, "; "); s.Text == "" {
		s = page.Span{Text: "no mode was run", Tone: page.Quiet}
	}
	return s
}

// changeList says what is known of each change of a run.
func changeList(e lab.Event, steps []lab.Step, all []mma.Op) page.List {
	var alike tally[string, mma.Op]
	for _, s := range steps {
		var features []string
		for _, name := range lab.DifferingFeatures(s.Before.Result, s.Result) {
			features = append(features, fmt.Sprintf(" %s went from %s to %s.", title(name), stated(s.Before.Result, name), stated(s.Result, name)))
		}
		if w := s.Witness; w != nil {
			rules := ruleLine(s.Before.Result, s.Result, lab.ActingRules(*s.Before.Twin, *s.Twin, w))
			features = append(features, fmt.Sprintf(" The witness %s went from %s to %s. Rule that acts (before | after): %s.",
				strings.Join(number.Terms(s.Op(), w.ScaledVector), ", "), number.Pattern(s.Out, w.X), number.Pattern(s.Out, w.Y), rules))
		}
		alike.add(fullStop(s.Cause())+strings.Join(features, ""), s.Op())
	}
	var list page.List
	for _, text := range alike.keys {
		list = append(list, []page.Span{
			{Text: "Changed on " + stamp(e.Time) + ":"}, {Text: text},
			{Text: "This holds in " + describe(alike.of[text], all) + ".", Tone: page.Quiet},
		})
	}
	return list
}

func historyJSON(out io.Writer, devices []*lab.Device) error {
	type step struct {
		mma.Op
		Verification probes.Status      `json:"verification"`
		Fingerprint  probes.Fingerprint `json:"fingerprint"`
		Change       lab.Outcome        `json:"change"`
		Cause        string             `json:"cause,omitempty"`
		Features     []string           `json:"features_changed,omitempty"`
	}
	type run struct {
		Time      time.Time `json:"time"`
		Name      string    `json:"name"`
		Simulated bool      `json:"simulated"`
		Driver    string    `json:"driver,omitempty"`
		Version   string    `json:"version"`
		Job       string    `json:"job,omitempty"`
		Error     string    `json:"error,omitempty"`
		Modes     []step    `json:"modes"`
	}
	type history struct {
		nameJSON
		Runs []run `json:"runs"`
	}
	s := newStream(out, "history")
	for i, d := range devices {
		h := history{nameOf(d), []run{}}
		for _, e := range d.History() {
			r := run{e.Time.UTC(), e.Device.Name, e.Device.Simulated, e.Device.Driver, e.Version, e.Job, e.Error, []step{}}
			for _, st := range e.Steps {
				m := step{Op: st.Op(), Verification: st.Verification.Status, Fingerprint: st.Fingerprint, Change: st.Outcome}
				if st.Outcome == lab.Changed {
					m.Cause, m.Features = st.Cause(), lab.DifferingFeatures(st.Before.Result, st.Result)
				}
				r.Modes = append(r.Modes, m)
			}
			h.Runs = append(h.Runs, r)
		}
		s.put(comma(i), "\n    ", s.encode(h, 2))
	}
	return s.finish("\n  ]\n}\n")
}
