package report

import (
	"fmt"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/probes"
)

// callSections says what each whole library call of a device does, and returns the device with only its other modes.
func callSections(d *lab.Device) (sections []page.Block, rest *lab.Device) {
	others := *d
	others.Modes = nil
	for _, m := range d.Modes {
		if m.Call == nil {
			others.Modes = append(others.Modes, m)
		} else {
			sections = append(sections, callSection(m.Result))
		}
	}
	if sections == nil {
		return nil, d
	}
	return sections, &others
}

func callSection(r *probes.Result) page.Section {
	c := r.Call
	s := page.Section{Title: fmt.Sprintf("The call at m×k×n = %s, %s→%v", lab.ShapeOf(c), r.Op().Inputs(), c.Out)}
	if c.Summary != "" {
		s.Add(page.Para{Text: fullStop(sentenceCase(qualified(r, c.Summary)))})
	}
	fresh := func(elements int) string {
		return fmt.Sprintf("no mismatch in %s of %s", number.Count(elements, "element"), number.Count(c.Matrices, "fresh whole product"))
	}
	list := page.List{{verdict(r)}}
	if r.Verification.Status == probes.Verified {
		list = page.List{{{Text: "verified at every position; its twin had " + fresh(r.Verification.Vectors), Tone: page.Good}}}
	}
	if p := r.Partial; p != nil {
		list = append(list, []page.Span{{Text: "the twin holds only for " + p.HoldsFor + ", where it had " + fresh(p.Vectors), Tone: page.Warn}})
	}
	for _, note := range r.Notes {
		list = append(list, page.Cells(note))
	}
	for _, item := range list {
		item[0].Text = fullStop(sentenceCase(item[0].Text))
	}
	var facts page.Facts
	for _, name := range probes.Features() {
		if f := shown(r, name); hasValue(f) {
			facts = append(facts, [2]string{title(name), brief(f)})
		}
	}
	const shortPlan = 200 // JSON has a longer one
	if c.Plan != nil && len(c.Plan.String()) <= shortPlan {
		facts = append(facts, [2]string{"Plan", c.Plan.String()})
	}
	s.Add(list, facts)
	return s
}
