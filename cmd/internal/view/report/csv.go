package report

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// sheet writes CSV whose cells a spreadsheet never takes for formulas.
type sheet struct {
	w   *csv.Writer
	err error
}

func newSheet(out io.Writer) *sheet {
	_, err := io.WriteString(out, "\uFEFF") // without this mark, Excel reads UTF-8 as a legacy code page
	return &sheet{csv.NewWriter(out), err}
}

// cells makes values safe, so that a caller can keep what many rows share.
func cells(values ...any) []string {
	row := make([]string, len(values))
	for i, v := range values {
		row[i] = defuse(fmt.Sprint(v))
	}
	return row
}

// row writes runs of cells, which [cells] made, as one row.
func (s *sheet) row(runs ...[]string) { _ = s.w.Write(slices.Concat(runs...)) } // close returns the error

func (s *sheet) close() error {
	s.w.Flush()
	return errors.Join(s.err, s.w.Error())
}

// defuse puts an apostrophe before anything that would start a formula. It does so after a semicolon too, where
// spreadsheets in much of Europe start a new cell.
func defuse(s string) string {
	if _, err := strconv.Atoi(s); err == nil && s[0] != '+' {
		return s
	}
	parts := strings.Split(text.Line(s), ";")
	for i, p := range parts {
		start := strings.TrimLeftFunc(p, func(r rune) bool { return r == '"' || unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
		if strings.IndexAny(start, "=+-@＝＋－＠") == 0 {
			parts[i] = "'" + p
		}
	}
	return strings.Join(parts, ";")
}

var (
	nameHead = cells("device", "name", "simulated", "imported")
	modeHead = cells("instruction", "in", "out", "k")
)

func nameCells(d *lab.Device) []string { return cells(d.Address, d.Name, d.Simulated, d.Imported) }
func modeCells(m mma.Op) []string      { return cells(m.Instruction, m.In, m.Out, m.K) }

// devicesCSV has a row for each mode of each device, run or not, and one for a device with no modes.
func (w *writer) devicesCSV(s *sheet, devices []*lab.Device) {
	runHead := cells("time", "driver", "class")
	resultHead := cells("verification", "vectors", "mismatches", "fingerprint", "fingerprint_version", "fingerprint_vectors", "same_as", "notes")
	resultHead = append(resultHead, probes.Features()...)
	s.row(nameHead, cells("labels", "status", "reason"), modeHead, runHead, resultHead)
	blank := make([]string, len(runHead)+len(resultHead))
	results := map[*probes.Result][]string{}
	for _, d := range devices {
		name, status := nameCells(d), cells(labels(d.Labels), d.Status, d.Reason)
		for _, m := range d.Modes {
			if results[m.Result] == nil {
				results[m.Result] = w.resultCells(m.Result)
			}
			run := cells(m.Run.Time.UTC().Format(time.RFC3339), m.Run.Device.Driver, "")
			if m.Class != nil {
				run[2] = m.Class.Name()
			}
			s.row(name, status, modeCells(m.Op()), run, results[m.Result])
		}
		for _, skipped := range d.Skipped {
			state := lab.Skipped
			if skipped.Failed {
				state = lab.Failed
			}
			s.row(name, cells(labels(d.Labels), state, skipped.Reason), modeCells(skipped.Op()), blank)
		}
		if len(d.Modes) == 0 {
			s.row(name, status, make([]string, len(modeHead)), blank)
		}
	}
}

func (w *writer) resultCells(r *probes.Result) []string {
	var same []string
	for _, m := range w.known(r) {
		same = append(same, fmt.Sprintf("%s (%s)", m.GPU, m.Basis))
	}
	v, f := r.Verification, r.Fingerprint
	row := cells(v.Status, v.Vectors, v.Mismatches, f.Hash, f.Version, f.Vectors, strings.Join(same, ", "), strings.Join(r.Notes, ". "))
	for _, name := range probes.Features() {
		feature := r.Features[name]
		value := feature.Text()
		if feature.Certainty == probes.AtLeast {
			value = "≥" + value
		}
		row = append(row, defuse(spelled(feature, value)))
	}
	return row
}
