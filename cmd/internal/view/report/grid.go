package report

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
)

// mostRows is the size of lab above which the grid has one row for like devices that need no attention.
const mostRows = 40

// grid shows the class of each device in each mode.
func (w *writer) grid(l *lab.Lab, findings []lab.Finding) page.Grid {
	flagged := map[*lab.Device][]mma.Op{}
	for _, f := range findings {
		flagged[f.Device] = append(flagged[f.Device], f.Modes...)
	}
	var g page.Grid
	for _, p := range l.Modes {
		if name := strings.NewReplacer("→", "\n", " ", "\n").Replace(p.Formats()); len(g.Bands) == 0 || g.Bands[len(g.Bands)-1].Title != name {
			g.Bands = append(g.Bands, page.Band{Title: name})
		}
		band := &g.Bands[len(g.Bands)-1]
		band.Columns = append(band.Columns, p.Instruction)
	}
	var rows tally[string, *lab.Device]
	add := func(group string, d *lab.Device) {
		if len(l.Devices) > mostRows && !w.unabridged && flagged[d] == nil {
			rows.add(group+"\n"+d.Marked(d.Name)+"\n"+string(d.Status)+"\n"+d.Reason, d)
		} else {
			rows.add(d.Address, d)
		}
	}
	for _, group := range l.Groups {
		for _, d := range group.Devices {
			add(group.Name, d)
		}
	}
	for _, d := range l.Devices {
		if d.Group == nil {
			add("", d)
		}
	}
	for _, key := range rows.keys {
		devices := rows.of[key]
		row := gridRow(l, devices[0], flagged[devices[0]])
		if n := len(devices) - 1; n > 0 {
			row.More = page.Span{Text: "and " + number.Grouped(n) + " more", Link: page.Link{EveryDevice: true}}
		}
		g.Rows = append(g.Rows, row)
	}
	return g
}

func gridRow(l *lab.Lab, d *lab.Device, flagged []mma.Op) page.GridRow {
	row := page.GridRow{Device: page.Span{Text: d.Address, Link: page.Link{Device: d.Address}}, Model: page.Span{Text: d.Name, Marks: d.Marks()}}
	if d.Group == nil {
		row.Note = page.Span{Text: sentenceCase(string(d.Status)) + ": " + oneLine(d.Reason), Tone: page.Quiet}
		return row
	}
	if d.Status != lab.OK {
		row.Model.Marks = append(row.Model.Marks, string(d.Status))
	}
	for _, p := range l.Modes {
		s := classSpan(d, p.Op)
		if slices.Contains(flagged, p.Op) && s.Class > 0 {
			s.Text, s.Tone = s.Text+"!", page.Bad
		}
		row.Cells = append(row.Cells, s)
	}
	return row
}
