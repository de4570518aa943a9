package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// offset writes a time within a load.
func offset(ms int64) string {
	if ms < 60_000 {
		return fmt.Sprintf("%.1fs", float64(ms)/1e3)
	}
	return number.Duration(time.Duration(ms) * time.Millisecond)
}

// checkedShare rounds down, so that only all is "100%".
func checkedShare(s store.Speed) string {
	if s.Checked == s.Results {
		return "100%"
	}
	return fmt.Sprintf("%.2f%%", min(math.Floor(1e4*float64(s.Checked)/float64(s.Results))/100, 99.99))
}

// soakTable sums up the soaks of a device that has several.
func soakTable(d *lab.Device) (t page.Table) {
	for _, s := range d.Speeds {
		if s.Soak != nil {
			t.Rows = append(t.Rows, append(page.Cells(s.Op().String(), offset(s.Soak.LastedMs), number.Flops(s.Flops)), wrongCell(s.Mismatches)))
		}
	}
	if t.Head = []string{"Soak of", "Lasted", "Speed", "Wrong"}; len(t.Rows) < 2 {
		return page.Table{}
	}
	return t
}

func (w *writer) soakSection(s store.Speed) page.Section {
	k := s.Soak
	verdict := page.Para{Tone: page.Good, Text: "No wrong result in " + offset(k.LastedMs) + "."}
	if s.Mismatches > 0 {
		verdict = page.Para{Tone: page.Bad, Text: fmt.Sprintf("Wrong results in %s: at least %s.", offset(k.LastedMs), number.Large(s.Mismatches))}
	} else if k.Stopped != "" || s.Wrong() {
		verdict.Tone = page.Warn
	}
	if k.Stopped != "" {
		verdict.Text += fmt.Sprintf(" The soak stopped short of %s: %s.", offset(k.AskedMs), k.Stopped)
	}
	section := page.Titled("Soak of "+s.Op().String(), verdict, page.Facts{
		{"Time", stamp(s.History[0].Time)},
		{"Speed", fmt.Sprintf("%s (median), from %s to %s", number.Flops(s.Flops), number.Flops(s.Least), number.Flops(s.Most))},
		{"Checked", fmt.Sprintf("%s of %s results", checkedShare(s), number.Large(s.Results))},
		{"Under load", percent(float64(k.LoadedMs)/float64(max(k.LastedMs, 1))) + " of the time"},
	})
	section.Marks = speedMarks(s.History[0])
	remarks := page.List{page.Cells(sensorRanges([]store.Speed{s}))}
	for _, r := range speedRemarks(s) {
		remarks = append(remarks, page.Cells(fullStop(sentenceCase(r))))
	}
	if section.Add(remarks); w.medium != plain {
		section.Add(soakCharts(k)...)
	}
	section.Add(sampleTable(k.Samples), faultSection(s))
	return section
}

func soakCharts(k *protocol.Soak) (charts []page.Block) {
	chart := func(title string, value func(protocol.Sample) int64, label func(int64) string) {
		c := page.Chart{Title: title, Right: float64(k.LastedMs), RightLabel: offset(k.LastedMs)}
		var top int64
		for _, p := range k.Samples {
			c.Points, top = append(c.Points, page.Point{X: float64(p.AtMs), Y: float64(value(p)), Bad: p.Mismatches > 0}), max(top, value(p))
			if p.Mismatches > 0 {
				c.Caption = "Shaded stretches had wrong results."
			}
		}
		c.Top, c.TopLabel = float64(top), label(top)
		charts = append(charts, c)
	}
	chart("Speed over time", func(p protocol.Sample) int64 { return p.Flops }, number.Flops)
	chart("Temperature", func(p protocol.Sample) int64 { return int64(p.Celsius) }, func(n int64) string { return fmt.Sprint(n, " °C") })
	return charts
}

// sampleTable sums up the samples in a few rows.
func sampleTable(samples []protocol.Sample) page.Table {
	const rows = 10
	t := page.Table{Head: []string{"Until", "Speed", "Wrong", "Clock", "Power", "Temperature"}}
	if !slices.ContainsFunc(samples, func(p protocol.Sample) bool { return p.Sensors != protocol.Sensors{} }) {
		t.Head = t.Head[:3]
	}
	given := func(n int, unit string) string {
		if n == 0 {
			return ""
		}
		return fmt.Sprint(n, " ", unit)
	}
	for some := range slices.Chunk(samples, max((len(samples)+rows-1)/rows, 1)) {
		var flops, wrong int64
		last := some[len(some)-1]
		for _, p := range some {
			flops, wrong, last.Celsius = flops+p.Flops/int64(len(some)), wrong+p.Mismatches, max(last.Celsius, p.Celsius)
		}
		row := page.Cells(offset(last.AtMs), number.Flops(flops), "", given(last.ClockMHz, "MHz"), given((last.Milliwatts+500)/1000, "W"), given(last.Celsius, "°C"))
		row[2] = wrongCell(wrong)
		t.Rows = append(t.Rows, row[:len(t.Head)])
	}
	return t
}

func faultSection(s store.Speed) page.Section {
	if len(s.Faults) == 0 {
		return page.Section{}
	}
	const most = 10
	t := page.Table{Head: []string{"After", "Where", "Got", "Expected", "Bits that differ", "Times"}}
	for _, f := range s.Faults[:min(len(s.Faults), most)] {
		row := page.Cells(offset(f.AtMs), number.Some(f.Places, 2), s.Out.Hex(uint64(f.D)), "copies disagree", "", number.Large(f.Count))
		if f.Places == nil {
			row[1].Text = "unknown"
		}
		if f.Expected != nil {
			row[3].Text, row[4].Text = s.Out.Hex(uint64(*f.Expected)), s.Out.Hex(uint64(*f.Expected^f.D))
		}
		t.Rows = append(t.Rows, row)
	}
	t.Notes = []string{fmt.Sprintf(`Listed: %d of the %d kept. JSON has each with its vector, and --faults DIR writes them for "tcprobe dot".`,
		len(t.Rows), len(s.Faults))}
	var where page.Para
	if len(s.Suspects) > 0 {
		where = page.Para{Text: "They came from " + number.Some(s.Suspects, 12) + ".", Tone: page.Bad}
	}
	if s.Processors > 1 && len(s.Suspects) >= s.Processors {
		where.Text += " That is every processor, so the cause may be common to them, or a flaw of the twin: run the vectors again on the idle device."
	}
	f := s.Faults[0]
	v := f.ScaledVector()
	vector := page.Facts{{"a", strings.Join(hexes(s.In, v.A), " ")}, {"b", strings.Join(hexes(s.Op().B(), v.B), " ")}, {"c", s.Out.Hex(v.C)}}
	if v.SA != nil {
		vector = append(vector, [2]string{"sa", strings.Join(scaleHexes(v.SA), " ")}, [2]string{"sb", strings.Join(scaleHexes(v.SB), " ")})
	}
	return page.Titled("Wrong results in "+s.Op().String(), where, t,
		page.Para{Text: fmt.Sprintf("The first is the end of %d steps of c = a·b + c, from:", f.Steps)}, vector)
}
