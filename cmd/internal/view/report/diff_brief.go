package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// weighty holds the features whose difference does most to results, first.
var weighty = []string{
	probes.ResultBits, probes.ExactProducts, probes.ExtraAlignmentBits, probes.BlockSize, probes.BlockRounding,
	probes.SubnormalIn, probes.SubnormalOut, probes.AlignmentRounding,
}

// weightiest writes the two values of the weightiest features in which a pair differs.
func weightiest(p lab.Pair) string {
	const most = 2
	names := slices.DeleteFunc(slices.Clone(weighty), func(name string) bool { return !slices.Contains(p.Features, name) })
	if len(names) == 0 {
		names = p.Features
	}
	var what []string
	for _, name := range names[:min(len(names), most)] {
		what = append(what, fmt.Sprintf("%s %s | %s", title(name), stated(p.X, name), stated(p.Y, name)))
	}
	return strings.Join(what, "; ")
}

// brief ends a page with one table of the differences, and one witness for each rule that acts, as many as fit a screen.
func (d diff) brief(w *writer, s page.Section, different []lab.Pair) page.Section {
	s.Add(d.overview(different))
	var causes tally[string, lab.Pair]
	for _, p := range different {
		if p.Witness != nil {
			var titles []string
			for _, row := range ruleRows(p.X, p.Y, p.Rules) {
				titles = append(titles, row[0])
			}
			causes.add(strings.Join(titles, "; "), p)
		}
	}
	// The commands are the first to give way, and then every witness but the first.
	with := func(witnesses int, commands bool) page.Section {
		s := s
		s.Blocks = slices.Clone(s.Blocks)
		for i, key := range causes.keys[:witnesses] {
			p := causes.of[key][0]
			head := page.Facts{{"In", pairTitle(p)}, {"Rule that acts", ruleLine(p.X, p.Y, p.Rules)}}
			if s.Add(append(head, d.witness(p)...)); i == 0 && commands {
				s.Add(d.reproduce(w, p)...)
			}
		}
		what := "each mode's features, witness and commands"
		if left := len(causes.keys) - witnesses; left > 0 {
			what = number.Count(left, "more cause") + ", and " + what
		}
		s.Add(d.others(w), fullHint(what))
		return s
	}
	n := len(causes.keys)
	if whole := with(n, true); page.Lines(whole) <= screen {
		return whole
	}
	for n > 1 && page.Lines(with(n, false)) > screen {
		n--
	}
	return with(n, false)
}

// overview has one row for the pairs that differ in the same way.
func (d diff) overview(different []lab.Pair) page.Table {
	type row struct{ against, what string }
	var ops []mma.Op
	var rows []row
	t := page.Table{Head: []string{"Formats", "Instruction", "Features that differ most (" + d.X.Address + " | " + d.Y.Address + ")"}}
	note := func(text string) {
		if !slices.Contains(t.Notes, text) {
			t.Notes = append(t.Notes, text)
		}
	}
	for _, p := range different {
		r := row{what: weightiest(p)}
		if p.Witness == nil {
			r.what = strings.TrimPrefix(r.what+"; "+p.Reason, "; ")
		} else if r.what == "" {
			r.what = "none that is known for both"
		}
		if p.X.Op() != p.Y.Op() {
			r.against = " | " + p.Y.Op().Family()
			note("Different instructions are paired by their formats, and vectors are padded or chained to one length.")
		}
		if p.Libraries {
			r.against += " *"
			note("* What libraries use.")
		}
		ops, rows = append(ops, p.X.Op()), append(rows, r)
	}
	for _, m := range mergeIf(true, ops, rows) {
		t.Rows = append(t.Rows, page.Cells(m.formats, m.instructions+m.value.against, m.value.what))
	}
	return t
}
