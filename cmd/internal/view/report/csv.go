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
	// variantHead ends each row that names a mode, so that older columns keep their places.
	variantHead = cells("in_b", "scale", "scale_block", "sparse")
)

func nameCells(d *lab.Device) []string { return cells(d.Address, d.Name, d.Simulated, d.Imported) }
func modeCells(m mma.Op) []string      { return cells(m.Instruction, m.In, m.Out, m.K) }

func variantCells(op mma.Op) []string {
	if op.Plain() {
		return make([]string, len(variantHead))
	}
	return cells(op.InB, op.Scale, strings.TrimPrefix(strconv.Itoa(op.ScaleBlock), "0"), op.Sparse)
}

// modeRow is [sheet.row] with the cells of variantHead.
func (s *sheet) modeRow(op mma.Op, runs ...[]string) { s.row(append(runs, variantCells(op))...) }

// releasedFeatures have their columns in the middle of a row. Any later feature has one at the end, so that no column
// of a release moves.
var releasedFeatures = strings.Fields(`subnormal_in subnormal_out extra_alignment_bits extra_carry_bits immediate_normalisation
	block_size alignment_rounding block_rounding multi_block_rounding block_order result_bits exact_products normalised_products
	grouping alignment_floor overflow nan zero_sign monotonic exact_integers group_size places_below_c places_of_c rounding_of_c
	scaling zero_scale nan_scale sparse_block`)

// devicesCSV has a row for each mode of each device, run or not, and one for a device with no modes.
func (w *writer) devicesCSV(s *sheet, devices []*lab.Device) {
	w.findKnown(devices...)
	runHead := cells("time", "driver", "class")
	resultHead := cells("verification", "vectors", "mismatches", "fingerprint", "fingerprint_version", "fingerprint_vectors", "same_as", "notes")
	resultHead = slices.Concat(resultHead, releasedFeatures, cells("partial_holds_for", "partial_features", "partial_causes"))
	later := slices.DeleteFunc(append(probes.Features(), probes.MoreFeatures()...), func(name string) bool { return slices.Contains(releasedFeatures, name) })
	s.row(nameHead, cells("labels", "status", "reason"), modeHead, runHead, resultHead, variantHead, later)
	noResult := func(op mma.Op, runs ...[]string) {
		s.row(slices.Concat(runs...), make([]string, len(runHead)+len(resultHead)), variantCells(op), make([]string, len(later)))
	}
	results := map[*probes.Result][]string{}
	for _, d := range devices {
		name, status := nameCells(d), cells(labels(d.Labels), d.Status, d.Reason)
		for _, m := range d.Modes {
			if results[m.Result] == nil {
				results[m.Result] = slices.Concat(w.resultCells(m.Result), variantCells(m.Op()), featureCells(m.Result, later))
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
			noResult(skipped.Op(), name, cells(labels(d.Labels), state, skipped.Reason), modeCells(skipped.Op()))
		}
		for _, l := range d.LeftOut {
			noResult(mma.Op{}, name, cells(labels(d.Labels), lab.Skipped, l), make([]string, len(modeHead)))
		}
		if len(d.Modes) == 0 {
			noResult(mma.Op{}, name, status, make([]string, len(modeHead)))
		}
	}
}

func (w *writer) resultCells(r *probes.Result) []string {
	var same []string
	for _, m := range w.known(r) {
		same = append(same, fmt.Sprintf("%s (%s)", m.Name(), m.Basis))
	}
	v, f := r.Verification, r.Fingerprint
	row := cells(v.Status, v.Vectors, v.Mismatches, f.Hash, f.Version, f.Vectors, strings.Join(same, ", "), strings.Join(r.Notes, ". "))
	var partial, causes []string
	features, holdsFor := lab.Stated(r)
	for _, name := range append(probes.Features(), probes.MoreFeatures()...) {
		if holdsFor != "" && hasValue(features[name]) {
			partial = append(partial, name+": "+bounded(features[name]))
		}
	}
	if r.Partial != nil {
		for _, c := range r.Partial.Causes {
			causes = append(causes, c.Text)
		}
	}
	return slices.Concat(row, featureCells(r, releasedFeatures), cells(holdsFor, strings.Join(partial, ", "), strings.Join(causes, ". ")))
}

func featureCells(r *probes.Result, names []string) (row []string) {
	for _, name := range names {
		switch f, held := r.Features[name]; {
		case !held && !slices.Contains(probes.Features(), name):
			row = append(row, "")
		case r.Verification.Status == probes.Consistent && hasValue(f):
			row = append(row, defuse(bounded(f)+" ("+caveat(r)+")"))
		default:
			row = append(row, defuse(spelled(f, bounded(f))))
		}
	}
	return row
}

// bounded is a feature's value as JSON has it, after "≥" if it is a bound.
func bounded(f probes.Feature) string {
	if f.Certainty == probes.AtLeast {
		return "≥" + f.Text()
	}
	return f.Text()
}
