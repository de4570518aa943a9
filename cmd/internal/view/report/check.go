package report

import (
	"cmp"
	"io"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
)

// Check lists the findings of a check of some devices, and the other items that need attention. sought names what was
// looked for, to follow "checked for". The CSV has those others only if strict is set.
func Check(devices []*lab.Device, items []lab.Item, sought string, strict bool) Report {
	findings := lab.FindingsIn(items)
	checked := count(devices, func(d *lab.Device) bool { return len(d.Modes)+len(d.Speeds) > 0 })
	return Report{
		page: func(w *writer) page.Section {
			summary := page.Para{Text: "No findings.", Tone: page.Good}
			if len(findings) > 0 {
				summary = page.Para{Text: number.Count(len(findings), "finding") + ".", Tone: page.Bad}
			} else if checked == 0 {
				summary = page.Para{Text: "No device has a result to check.", Tone: page.Warn}
			}
			summary.Text += " Checked " + number.Grouped(checked) + " of " + makeUp(devices) + " for " + sought + "."
			if others := len(items) - len(findings); others > 0 {
				summary.Text += " Also in need of attention: " + number.Count(others, "item") + "."
				if summary.Tone == page.Good {
					summary.Tone = page.Warn
				}
			}
			return page.Titled("", summary, w.itemList(items))
		},
		json: func(_ *writer, out io.Writer) error {
			return writeJSON(out, struct {
				Version   int           `json:"schema_version"`
				Checked   int           `json:"checked"`
				Findings  []findingJSON `json:"findings"`
				Troubles  []troubleJSON `json:"not_ok"`
				Attention []ItemJSON    `json:"attention"`
			}{SchemaVersion, checked, findingsJSON(findings), troublesJSON(devices), ItemsJSON(items...)})
		},
		csv: func(_ *writer, s *sheet) {
			s.row(nameHead, modeHead, cells("kind", "text"), variantHead)
			for _, f := range findings {
				for _, m := range f.Modes {
					s.modeRow(m, nameCells(f.Device), modeCells(m), cells(f.Kind, f.Text))
				}
			}
			for _, i := range items {
				if strict && i.Finding == nil {
					subject := cmp.Or(i.Device, &lab.Device{Address: i.Subject()})
					s.row(nameCells(subject), make([]string, len(modeHead)), cells(i.Kind, i.Text), make([]string, len(variantHead)))
				}
			}
		},
	}
}

type troubleJSON struct {
	nameJSON
	Status lab.Status `json:"status"`
	Reason string     `json:"reason"`
}

func troublesJSON(devices []*lab.Device) []troubleJSON {
	list := []troubleJSON{}
	for _, d := range devices {
		if d.Status != lab.OK {
			list = append(list, troubleJSON{nameOf(d), d.Status, d.Reason})
		}
	}
	return list
}
