package report

import (
	"io"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
)

// Check lists the findings of a check of some devices, and the devices that the check could say little about.
// sought names what was looked for, to follow "checked for".
func Check(devices []*lab.Device, findings []lab.Finding, sought string) Report {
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
			return page.Titled("", summary, append(w.findingList(findings), troubles(devices)...))
		},
		json: func(_ *writer, out io.Writer) error {
			return writeJSON(out, struct {
				Version  int           `json:"schema_version"`
				Checked  int           `json:"checked"`
				Findings []findingJSON `json:"findings"`
				Troubles []troubleJSON `json:"not_ok"`
			}{SchemaVersion, checked, findingsJSON(findings), troublesJSON(devices)})
		},
		csv: func(_ *writer, s *sheet) {
			s.row(nameHead, modeHead, cells("kind", "text"), variantHead)
			for _, f := range findings {
				for _, m := range f.Modes {
					s.modeRow(m, nameCells(f.Device), modeCells(m), cells(f.Kind, f.Text))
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
