package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Speed shows the benchmarks of some devices. With history, it also shows their earlier figures.
func Speed(devices []*lab.Device, history bool) Report {
	return Report{
		page: func(w *writer) page.Section {
			var s page.Section
			for _, d := range devices {
				part := page.Section{Title: d.Address + ": " + d.Name, Marks: d.Marks()}
				if d.Agent == "" && d.Status != lab.OK {
					part.Add(page.Para{Text: sentenceCase(string(d.Status)) + ": " + oneLine(d.Reason), Tone: statusTone(d.Status)})
				}
				if part.Add(w.speedBlocks(d)...); history {
					part.Add(speedHistory(d))
				}
				s.Add(part)
			}
			if s.Blocks == nil {
				s.Add(page.Para{Text: `No speed has been measured. Queue a benchmark with "tcprobe run --all --bench".`})
			}
			return s
		},
		json:  func(_ *writer, out io.Writer) error { return speedJSON(out, devices, history) },
		csv:   func(_ *writer, s *sheet) { speedCSV(s, devices, history) },
		latex: func(out io.Writer) error { return speedLaTeX(out, devices) },
	}
}

// BenchWork names what a job that measures speed does.
func BenchWork(b protocol.Bench) string {
	if b.EachMode {
		return "a soak of " + number.Duration(b.Soak()) + ", in each mode in turn"
	}
	if b.SoakMs > 0 {
		return "a soak of " + number.Duration(b.Soak())
	}
	return "a benchmark"
}

// speedSection is the part of a device's report that its benchmarks give.
func (w *writer) speedSection(d *lab.Device) page.Section {
	if w.abridge && len(d.Speeds) > 0 {
		return page.Titled("Speed", speedOverview([]*lab.Device{d}), page.Para{Text: `"tcprobe report --speed" shows every mode.`, Tone: page.Quiet})
	}
	s := page.Titled("Speed", w.speedBlocks(d)...)
	if w.medium != plain {
		s.Add(speedHistory(d))
	}
	return s
}

func (w *writer) speedBlocks(d *lab.Device) (blocks []page.Block) {
	if d.Simulated && len(d.Speeds) > 0 {
		blocks = append(blocks, page.Para{Tone: page.Warn, Text: "This device is software. Its speed says nothing about any GPU."})
	}
	var untimed tally[string, string]
	var soaks, faults []page.Block
	for _, s := range d.Speeds {
		if s.Flops == 0 {
			untimed.add(strings.TrimPrefix(s.Reason, s.Op().String()+" "), s.Op().String())
		}
		if s.Soak != nil {
			soaks = append(soaks, w.soakSection(s))
		} else {
			faults = append(faults, faultSection(s))
		}
	}
	var reasons page.List
	for _, why := range untimed.keys {
		reasons = append(reasons, page.Cells("No figure for "+number.Some(untimed.of[why], 3)+": "+oneLine(why)))
	}
	return slices.Concat(blocks, []page.Block{speedTable(d), soakTable(d), reasons}, faults, soaks)
}

// cite returns the numbers of some remarks, such as " [1][3]".
func (n *footnotes) cite(remarks ...string) (numbers string) {
	for _, r := range remarks {
		numbers += fmt.Sprintf("[%d]", n.number(fullStop(sentenceCase(r))))
	}
	return strings.TrimRight(" "+numbers, " ")
}

func speedTable(d *lab.Device) page.Table {
	t := page.Table{Head: []string{"Mode", "Speed", "Spread", "Per SM\nand clock", "Latency", "Checked", "Wrong"}}
	var notes footnotes
	var timed []store.Speed
	for _, s := range d.Speeds {
		if s.Flops == 0 || s.Soak != nil {
			continue
		}
		row := page.Cells(s.Op().String(), number.Flops(s.Flops), percent(spread(s)), "", latency(s), number.Large(s.Checked), "")
		row[0].Text += notes.cite(speedRemarks(s)...)
		row[1].Marks, row[6] = speedMarks(s.History[0]), wrongCell(s.Mismatches)
		if s.MilliPerClock > 0 {
			row[3].Text = number.Rough(float64(s.MilliPerClock) / 1e3)
		}
		t.Rows, timed = append(t.Rows, row), append(timed, s)
	}
	if !slices.ContainsFunc(timed, func(s store.Speed) bool { return s.MilliPerClock > 0 }) {
		t.Head = slices.Delete(t.Head, 3, 4)
		for i, row := range t.Rows {
			t.Rows[i] = slices.Delete(row, 3, 4)
		}
	}
	t.Notes = []string{"Speed is the median of the repeats, with a multiply-add as two operations, and spread is their range. " +
		"Each result that was checked ends a chain of the timed instructions; unless a note says otherwise, the verified twin checked it."}
	if timed != nil {
		newest := slices.MaxFunc(timed, func(x, y store.Speed) int { return x.History[0].Time.Compare(y.History[0].Time) })
		oldest := slices.MinFunc(timed, func(x, y store.Speed) int { return x.History[0].Time.Compare(y.History[0].Time) })
		when := slices.Compact([]string{stamp(oldest.History[0].Time), stamp(newest.History[0].Time)})
		t.Notes = append(t.Notes, "Measured "+strings.Join(when, " to ")+". "+sensorRanges(timed))
	}
	t.Notes = append(t.Notes, notes.lines()...)
	return t
}

// speedRemarks is all that must be said beside a figure.
func speedRemarks(s store.Speed) (remarks []string) {
	if s.Shared != "" {
		remarks = append(remarks, "shared, so the device can do more: "+s.Shared)
	}
	if len(s.Throttled) > 0 {
		remarks = append(remarks, "throttled: "+strings.Join(s.Throttled, ", "))
	}
	const replicas = ", so copies of each chain were only checked against each other"
	switch s.Verification {
	case probes.Verified:
	case probes.Unstable:
		remarks = append(remarks, "the device gave two answers to one vector before the load began"+replicas)
	default:
		remarks = append(remarks, "it has no verified twin"+replicas)
	}
	return append(remarks, s.Notes...)
}

func speedMarks(f store.Figure) (marks []string) {
	if f.Shared {
		marks = append(marks, "shared")
	}
	if f.Throttled {
		marks = append(marks, "throttled")
	}
	return marks
}

func wrongCell(n int64) page.Span {
	if n == 0 {
		return page.Span{Text: "0"}
	}
	return page.Span{Text: number.Large(n), Tone: page.Bad}
}

// spread is the range of the repeats, as a share of their median.
func spread(s store.Speed) float64 { return float64(s.Most-s.Least) / float64(max(s.Flops, 1)) }

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func latency(s store.Speed) string {
	switch {
	case s.LatencyMilliclocks > 0:
		return number.Rough(float64(s.LatencyMilliclocks)/1e3) + " clocks"
	case s.LatencyPs > 0:
		return number.Rough(float64(s.LatencyPs)/1e3) + " ns"
	}
	return ""
}

// sensorRanges says what the driver read over some benchmarks.
func sensorRanges(speeds []store.Speed) string {
	var parts []string
	for i, format := range []string{"a clock of %s MHz", "a memory clock of %s MHz", "%s W", "%s °C"} {
		var values []int
		for _, s := range speeds {
			if v := []int{s.Sensors.ClockMHz, s.Sensors.MemoryClockMHz, (s.Sensors.Milliwatts + 500) / 1000, s.Sensors.Celsius}[i]; v > 0 {
				values = append(values, v)
			}
		}
		if values != nil {
			ends := slices.Compact([]string{fmt.Sprint(slices.Min(values)), fmt.Sprint(slices.Max(values))})
			parts = append(parts, fmt.Sprintf(format, strings.Join(ends, " to ")))
		}
	}
	if parts == nil {
		return "The device gave no clock, power or temperature."
	}
	return "The driver read " + and(parts) + "."
}

// speedHistory lists the figures of each mode that has more than one.
func speedHistory(d *lab.Device) page.Section {
	const most = 20
	t := page.Table{Head: []string{"Mode", "Time", "Driver", "Speed", "Wrong"}}
	for _, s := range d.Speeds {
		label := s.Op().String()
		if s.Soak != nil {
			label += ", soak"
		}
		for _, f := range s.History[:min(len(s.History), most)] {
			if len(s.History) > 1 && f.Flops > 0 {
				speed := page.Span{Text: number.Flops(f.Flops), Marks: speedMarks(f)}
				t.Rows, label = append(t.Rows, append(page.Cells(label, stamp(f.Time), f.Driver), speed, wrongCell(f.Mismatches))), ""
			}
		}
		if len(s.History) > most {
			t.Notes = []string{fmt.Sprintf(`These are the newest %d of a mode. "tcprobe report --speed --history --format csv" has them all.`, most)}
		}
	}
	s := page.Titled("History of speed", t)
	s.Folded = true
	return s
}

// labSpeeds is the part of a lab's report that its benchmarks give.
func (w *writer) labSpeeds(l *lab.Lab) page.Section {
	t := speedOverview(l.Devices)
	most := 200
	if w.abridge {
		most = 8
	}
	t.Notes = []string{`"tcprobe report --speed" shows every mode of every device.`}
	if len(t.Rows) > most && !w.unabridged {
		t.Rows, t.Notes[0] = t.Rows[:most], fmt.Sprintf("These are %d of %s. %s", most, number.Count(len(t.Rows), "device"), t.Notes[0])
	}
	s := page.Titled("Speed", t)
	for _, d := range l.Devices {
		if w.medium == htmlFile && len(d.Speeds) > 0 && len(s.Blocks) <= most {
			s.Add(page.Section{Title: d.Address, Marks: d.Marks(), Folded: true, Blocks: w.speedSection(d).Blocks})
		}
	}
	return s
}

// speedOverview has a row for each device that was timed, with its fastest plain mode.
func speedOverview(devices []*lab.Device) page.Table {
	t := page.Table{Head: []string{"Device", "Fastest plain mode", "Speed", "Checked,\nall modes", "Wrong"}}
	for _, d := range devices {
		var best store.Speed
		var checked, wrong float64 // the sum of long soaks could overflow
		for _, s := range d.Speeds {
			checked, wrong = checked+float64(s.Checked), wrong+float64(s.Mismatches)
			if s.Flops > 0 && (best.Flops == 0 || s.Op().Plain() && (s.Flops > best.Flops || !best.Op().Plain())) {
				best = s
			}
		}
		if best.Flops > 0 {
			t.Rows = append(t.Rows, []page.Span{mention(d), {Text: best.Op().String()}, {Text: number.Flops(best.Flops), Marks: speedMarks(best.History[0])},
				{Text: number.Large(int64(min(checked, 9e18)))}, wrongCell(int64(min(wrong, 9e18)))})
		}
	}
	return t
}
