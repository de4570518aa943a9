package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/twin"
)

// ErrorStudy is the error of some twins against k.
type ErrorStudy struct {
	Data    gemm.Distribution `json:"data"`
	Seed    uint64            `json:"seed"`
	Devices []DeviceErrors    `json:"devices"`
}

// DeviceErrors is one twin of a study.
type DeviceErrors struct {
	Device string `json:"device"` // as the user named it
	Label  string `json:"label"`  // which says what kind of model it is
	gemm.Info
	Plan *twin.Plan `json:"plan,omitempty"`
	gemm.Errors
}

func (d DeviceErrors) title() string {
	title := d.Label + ": " + d.Op.String()
	if d.Plan != nil {
		title += ", with its plan"
	}
	return title
}

// remarks lists all that qualifies the figures.
func (d DeviceErrors) remarks() []string {
	all := slices.Concat([]string{d.Caveat, d.Note, d.Advice}, d.Notes)
	return slices.DeleteFunc(all, func(s string) bool { return s == "" })
}

func (s ErrorStudy) data() string {
	return map[gemm.Distribution]string{gemm.Normal: "normal data", gemm.Uniform: "uniform data on (0, 1)"}[s.Data]
}

// Report has a table for each twin.
func (s ErrorStudy) Report() Report {
	return Report{page: s.page, csv: s.csv, json: func(_ *writer, out io.Writer) error {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(struct {
			Version string `json:"version"`
			ErrorStudy
		}{version.String(), s})
	}}
}

func (s ErrorStudy) page(*writer) page.Section {
	method := fmt.Sprintf("Each figure is (d − a·b) / |a|·|b|, on %s with the seed %d. Bias is the signed mean. "+
		"The results come from twins, which are software models.", s.data(), s.Seed)
	section := page.Titled("Error against k", page.Para{Text: method}, s.Plot())
	figure := func(format string, x *float64) string {
		if x == nil {
			return "none"
		}
		return fmt.Sprintf(format, *x)
	}
	for _, d := range s.Devices {
		t := page.Table{Head: []string{"k", "RMS", "Largest", "Bias", "Bound"}}
		for _, at := range d.At {
			t.Rows = append(t.Rows, page.Cells(number.Grouped(at.K),
				figure("%.1e", at.RMS), figure("%.1e", at.Max), figure("%+.1e", at.Bias), figure("%.1e", at.Bound)))
		}
		if d.Plan != nil {
			t.Notes = append(t.Notes, "Plan: "+d.Plan.String())
		}
		if d.Assumptions != nil {
			t.Notes = append(t.Notes, "The bound assumes that "+and(d.Assumptions)+".")
		}
		var remarks page.List
		for _, remark := range d.remarks() {
			remarks = append(remarks, []page.Span{{Text: fullStop(sentenceCase(remark)), Tone: page.Warn}})
		}
		section.Add(page.Titled(d.title(), t, remarks))
	}
	return section
}

// Plot has each twin's root mean square and its bound.
func (s ErrorStudy) Plot() page.Plot {
	p := page.Plot{
		Title: "Error against k, on " + s.data(), XLabel: "k, the length of the dot product", YLabel: "|d − a·b| / |a|·|b|",
		Key: fmt.Sprintf("Solid: root mean square, where it is not 0. Dashed: worst-case bound. Seed %d.", s.Seed),
	}
	for _, d := range s.Devices {
		series := page.Series{Name: d.title()}
		if d.Caveat != "" {
			series.Name += " (not verified)"
		}
		for _, at := range d.At {
			series.Solid = append(series.Solid, [2]float64{float64(at.K), *cmp.Or(at.RMS, new(0.0))})
			series.Dashed = append(series.Dashed, [2]float64{float64(at.K), *cmp.Or(at.Bound, new(0.0))})
		}
		p.Series = append(p.Series, series)
	}
	return p
}

func (s ErrorStudy) csv(_ *writer, out *sheet) {
	out.row(cells("device", "simulated", "instruction", "in", "out", "k", "rms", "max", "bias", "bound", "samples", "not_finite",
		"data", "seed", "plan", "bound_assumptions", "notes"), variantHead)
	for _, d := range s.Devices {
		plan := ""
		if d.Plan != nil {
			plan = d.Plan.String()
		}
		for _, at := range d.At {
			figures := make([]string, 4) // which are numbers to a spreadsheet, negative ones too
			for i, x := range []*float64{at.RMS, at.Max, at.Bias, at.Bound} {
				if x != nil {
					figures[i] = strconv.FormatFloat(*x, 'g', -1, 64)
				}
			}
			out.modeRow(d.Op, cells(d.Device, d.Simulated, d.Instruction, d.In, d.Out, at.K), figures,
				cells(at.Samples, at.NotFinite, s.Data, s.Seed, plan, strings.Join(d.Assumptions, ", "), strings.Join(d.remarks(), ". ")))
		}
	}
}
