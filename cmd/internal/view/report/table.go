package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// paperColumns are the columns of Table I of Khattak and Mikaitis (HPEC 2025).
var paperColumns = []struct{ feature, head string }{
	{probes.SubnormalIn, "Sub.\nin"},
	{probes.SubnormalOut, "Sub.\nout"},
	{probes.ExtraAlignmentBits, "Align\nbits"},
	{probes.ExtraCarryBits, "Carry\nbits"},
	{probes.ImmediateNormalisation, "Imm.\nnorm."},
	{probes.BlockSize, "Block\nsize"},
	{probes.BlockRounding, "Block\nrounding"},
	{probes.MultiBlockRounding, "Between\nblocks"},
}

const (
	paperKey = "Sub.: subnormal support. Align, Carry: extra bits (n_eab, n_ecb). Imm. norm.: immediate normalisation. " +
		"Block size: N_FMA. Rounding: RM-BFMA and RM-MBFMA. "
)

// footnotes numbers the remarks under a table.
type footnotes struct {
	texts []string
	marks []string
	// brief leaves out the reason why a feature does not apply.
	brief bool
}

func (n *footnotes) number(text string) int {
	if !slices.Contains(n.texts, text) {
		n.texts = append(n.texts, text)
	}
	return slices.Index(n.texts, text) + 1
}

// cell is a feature as a table shows it: a short value, and perhaps a mark and the number of a footnote.
type cell struct {
	value string
	mark  string
	note  int
}

func (n *footnotes) cell(r *probes.Result, name string) cell {
	f := shown(r, name)
	c := cell{value: brief(f), mark: mark(r, f)}
	if !slices.Contains(n.marks, c.mark) {
		n.marks = append(n.marks, c.mark)
	}
	if f.Unconfirmed = false; !hasValue(f) && (!n.brief || f.Certainty != probes.NotApplicable) {
		c.note = n.number(fullStop(sentenceCase(full(f))))
	}
	return c
}

func (c cell) span() page.Span {
	s := page.Span{Text: c.value}
	if c.note > 0 {
		s.Text, s.Tone = fmt.Sprintf("%s[%d]", s.Text, c.note), page.Quiet
	}
	if c.mark != "" {
		s.Text, s.Tone = s.Text+c.mark, page.Warn
	}
	return s
}

func (n *footnotes) lines() []string {
	var lines []string
	for _, key := range markKeys {
		if slices.Contains(n.marks, key[0]) {
			lines = append(lines, key[0]+" "+key[1])
		}
	}
	for i, text := range n.texts {
		lines = append(lines, fmt.Sprintf("[%d] %s", i+1, text))
	}
	return lines
}

// entry is one result, and whose it is.
type entry struct {
	who string
	*probes.Result
}

// paperRow is a row of the paper's table, shared by all whose cells and notes are the same.
type paperRow struct {
	mode  mma.Op
	cells [8]cell
	notes string // such as "[1][3]"
	apart string // keeps rows apart that must not be shared
}

func (n *footnotes) row(r *probes.Result) paperRow {
	row := paperRow{mode: r.Op()}
	notes := r.Notes
	if r.Partial != nil {
		notes = append([]string{"holds " + caveat(r)}, notes...)
	}
	for _, note := range notes {
		row.notes += fmt.Sprintf("[%d]", n.number(fullStop(sentenceCase(note))))
	}
	for i, c := range paperColumns {
		row.cells[i] = n.cell(r, c.feature)
	}
	return row
}

// paperTable is the paper's table. If whoHead is set, a column of that name says whose each row is, and those whose
// rows are the same have one between them. In a brief report, so do modes.
func (w *writer) paperTable(entries []entry, whoHead string) page.Table {
	slices.SortStableFunc(entries, func(x, y entry) int { return lab.CompareModes(x.Op(), y.Op()) })
	key, all := paperKey+roundingKey, len(entries)
	if w.brief {
		if entries = withoutShorterShapes(entries); len(entries) < all {
			key += " Shorter shapes and mixed formats are left out where they add by the rules of a row."
		}
	}
	notes := footnotes{brief: w.brief}
	var whose tally[paperRow, string]
	for _, e := range entries {
		if row := notes.row(e.Result); !slices.Contains(whose.of[row], e.who) {
			whose.add(row, e.who)
		}
	}
	var ops []mma.Op
	var rows []paperRow
	for _, row := range whose.keys {
		ops = append(ops, row.mode)
		row.mode, row.apart = mma.Op{}, strings.Join(whose.of[row], ", ")
		rows = append(rows, row)
	}
	t := page.Table{Head: []string{"\nFormats", "\nInstruction"}}
	if whoHead != "" {
		t.Head = append(t.Head, "\n"+whoHead)
	}
	for _, c := range paperColumns {
		t.Head = append(t.Head, c.head)
	}
	for _, row := range mergeIf(w.brief, ops, rows) {
		spans := page.Cells(row.formats, row.instructions+row.value.notes)
		if whoHead != "" {
			spans = append(spans, page.Span{Text: row.value.apart})
		}
		for _, c := range row.value.cells {
			spans = append(spans, c.span())
		}
		t.Rows = append(t.Rows, spans)
	}
	t.Notes = append([]string{key}, notes.lines()...)
	return t
}

// furtherTable lists the features that the paper's table leaves out, each value once with the modes that have it.
// With several modes it leaves out the reasons, which would fill the page.
func furtherTable(d *lab.Device) page.Table {
	t := page.Table{Head: []string{"Feature", "Value", "Modes"}}
	if !slices.ContainsFunc(d.Modes, func(m lab.Mode) bool { return !lab.Fails(m.Result) || m.Partial != nil }) {
		return t
	}
	for _, name := range append(probes.Features(), probes.MoreFeatures()...) {
		if slices.ContainsFunc(paperColumns, func(c struct{ feature, head string }) bool { return c.feature == name }) {
			continue
		}
		var values tally[string, mma.Op]
		for _, m := range d.Modes {
			switch f := lab.Feature(m.Result, name); {
			case f.Certainty == "" && slices.Contains(probes.MoreFeatures(), name):
			case len(d.Modes) == 1 || hasValue(f):
				values.add(stated(m.Result, name), m.Op())
			case f.Certainty != probes.NotApplicable:
				values.add("unknown", m.Op())
			}
		}
		heading := title(name)
		for _, value := range values.keys {
			t.Rows = append(t.Rows, page.Cells(heading, value, describe(values.of[value], d.ModeList())))
			heading = ""
		}
	}
	if len(d.Modes) == 1 {
		t.Head = t.Head[:2]
		for i := range t.Rows {
			t.Rows[i] = t.Rows[i][:2]
		}
	} else {
		t.Notes = []string{"A feature does not apply to the modes that it leaves out. The evidence (--evidence) gives each reason."}
	}
	return t
}
