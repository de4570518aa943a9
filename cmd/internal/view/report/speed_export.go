package report

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// speedsJSON is the part of a device that its benchmarks give.
type speedsJSON struct {
	Benchmarks []benchmarkJSON    `json:"benchmarks,omitzero"`
	Untimed    []protocol.Skipped `json:"untimed,omitempty"`
}

type benchmarkJSON struct {
	mma.Op
	Flops          int64            `json:"flops"`
	Least          int64            `json:"flops_min"`
	Most           int64            `json:"flops_max"`
	Spread         float64          `json:"spread"`
	Repeats        int              `json:"repeats"`
	Processors     int              `json:"processors,omitempty"`
	PerClock       float64          `json:"flops_per_clock_per_sm,omitempty"`
	LatencyNs      float64          `json:"latency_ns,omitempty"`
	LatencyClocks  float64          `json:"latency_clocks,omitempty"`
	CheckedAgainst string           `json:"checked_against"`
	Verification   probes.Status    `json:"verification"`
	Results        int64            `json:"results"`
	Checked        int64            `json:"checked"`
	Mismatches     int64            `json:"mismatches"`
	Suspects       []string         `json:"suspects,omitempty"`
	Faults         []protocol.Fault `json:"faults,omitempty"`
	protocol.Sensors
	Shared    string         `json:"shared,omitempty"`
	Throttled []string       `json:"throttled,omitempty"`
	Notes     []string       `json:"notes,omitempty"`
	Soak      *protocol.Soak `json:"soak,omitempty"`
	Time      time.Time      `json:"time"`
	Driver    string         `json:"driver,omitempty"`
	History   []store.Figure `json:"history,omitempty"`
}

func benchmarkOf(s store.Speed) benchmarkJSON {
	b := benchmarkJSON{
		Op: s.Op(), Flops: s.Flops, Least: s.Least, Most: s.Most, Spread: spread(s), Repeats: s.Repeats, Processors: s.Processors,
		PerClock: float64(s.MilliPerClock) / 1e3, LatencyNs: float64(s.LatencyPs) / 1e3, LatencyClocks: float64(s.LatencyMilliclocks) / 1e3,
		CheckedAgainst: "replicas", Verification: s.Verification, Results: s.Results, Checked: s.Checked, Mismatches: s.Mismatches,
		Suspects: s.Suspects, Faults: s.Faults, Sensors: s.Sensors, Shared: s.Shared, Throttled: s.Throttled, Notes: s.Notes, Soak: s.Soak,
		Time: s.History[0].Time.UTC(), Driver: s.History[0].Driver,
	}
	if s.Verification == probes.Verified {
		b.CheckedAgainst = "twin"
	}
	return b
}

func speedsOf(d *lab.Device, history bool) (all speedsJSON) {
	for _, s := range d.Speeds {
		if s.Flops == 0 {
			all.Untimed = append(all.Untimed, protocol.Skipped{Mode: s.Mode, Variant: s.Variant, Reason: s.Reason, Failed: s.Failed})
		}
		if b := benchmarkOf(s); s.Flops > 0 || s.Wrong() {
			if history {
				b.History = s.History
			}
			all.Benchmarks = append(all.Benchmarks, b)
		}
	}
	return all
}

func speedJSON(out io.Writer, devices []*lab.Device, history bool) error {
	s := newStream(out, "devices")
	for i, d := range devices {
		id := identityJSON{Address: d.Address, Device: d.Device, Agent: d.Agent, Labels: d.Labels, Imported: d.Imported, Status: d.Status, Reason: d.Reason}
		speeds := speedsOf(d, history)
		speeds.Benchmarks = append([]benchmarkJSON{}, speeds.Benchmarks...)
		s.put(comma(i), "\n    {", s.fields(id, 2), ",", s.fields(speeds, 2), "\n    }")
	}
	return s.finish(fmt.Sprintf("\n  ],\n  \"slow_below\": %v\n}\n", lab.SlowBelow))
}

// speedCSV has a row for each benchmark. An earlier one has only the first of the columns.
func speedCSV(sheet *sheet, devices []*lab.Device, history bool) {
	details := cells("flops_min", "flops_max", "flops_per_clock_per_sm", "latency_ns", "latency_clocks", "checked_against", "results", "suspects",
		"clock_mhz", "memory_clock_mhz", "watts", "celsius", "notes")
	sheet.row(nameHead, modeHead, cells("soak", "time", "driver", "flops", "checked", "mismatches", "shared", "throttled"), details, variantHead)
	given := func(x float64) string {
		if x == 0 {
			return ""
		}
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	for _, d := range devices {
		for _, s := range d.Speeds {
			b := benchmarkOf(s)
			rest := cells(b.Least, b.Most, given(b.PerClock), given(b.LatencyNs), given(b.LatencyClocks), b.CheckedAgainst, b.Results,
				strings.Join(b.Suspects, ", "), given(float64(b.ClockMHz)), given(float64(b.MemoryClockMHz)), given(float64(b.Milliwatts)/1e3),
				given(float64(b.Celsius)), strings.Join(speedRemarks(s), ". "))
			for i, f := range s.History {
				if f.Flops > 0 && (i == 0 || history) {
					sheet.modeRow(s.Op(), nameCells(d), modeCells(s.Op()),
						cells(s.Soak != nil, f.Time.UTC().Format(time.RFC3339), f.Driver, f.Flops, f.Checked, f.Mismatches, f.Shared, f.Throttled), rest)
				}
				rest = make([]string, len(details))
			}
		}
	}
}

func speedLaTeX(out io.Writer, devices []*lab.Device) error {
	w := bufio.NewWriter(out)
	_, preamble, _ := strings.Cut(latexHead, "\n")
	fmt.Fprint(w, "% Written by tcprobe.\n", preamble)
	speedLaTeXTable(w, devices)
	fmt.Fprint(w, "\\mbox{}\n\\end{document}\n")
	return w.Flush()
}

// speedLaTeXTable writes nothing if no device was timed.
func speedLaTeXTable(w io.Writer, devices []*lab.Device) {
	var rows []string
	for _, d := range devices {
		for _, s := range d.Speeds {
			marks := speedMarks(s.History[0])
			if s.Soak != nil {
				marks = append(marks, "soak")
			}
			if s.Verification != probes.Verified {
				marks = append(marks, "no twin")
			}
			row := []string{d.Marked(d.Address + ": " + d.Name), s.Instruction, inputName(s.Op()), longName(s.Out), number.Flops(s.Flops),
				percent(spread(s)), latency(s), number.Large(s.Mismatches), strings.Join(marks, ", ")}
			for i := range row {
				row[i] = "{}" + tex(row[i])
			}
			if s.Flops > 0 {
				rows = append(rows, strings.Join(row, " & ")+" \\\\\n")
			}
		}
	}
	if rows != nil {
		fmt.Fprint(w, `\begin{longtable}{p{50mm}|l|l|l|r|r|r|r|p{22mm}}
\caption{Speed, with a multiply-add as two operations}\\
\hline\hline
Device & Instruction & Input & Output & Median & Spread & Latency & Wrong & Marks \\
\hline
\endhead
`, strings.Join(rows, ""), "\\hline\\hline\n\\end{longtable}\n")
	}
}
