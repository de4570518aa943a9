package diagram

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// A line of text holds bandWidth places, which leaves room for a label and a note in lineWidth columns.
const (
	bandWidth = 60
	lineWidth = 96
)

// Text draws blocks as plain text. A bar marks the edge of the aligner, and "~" stands for a run of zeros.
func Text(blocks []Block) string {
	var w strings.Builder
	for i, b := range blocks {
		if i > 0 {
			w.WriteString("\n")
		}
		w.WriteString(strings.Join(text.Wrap(b.Title, lineWidth), "\n") + "\n")
		for from := 0; from < len(b.Columns); from += bandWidth {
			b.band(&w, from, min(from+bandWidth, len(b.Columns)))
		}
	}
	return w.String()
}

// band writes the columns from one index up to another.
func (b Block) band(w *strings.Builder, from, to int) {
	line := func(label, sign, places, note string) {
		w.WriteString(strings.TrimRight(fmt.Sprintf("  %-9s %1s %s  %s", label, sign, places, note), " ") + "\n")
	}
	places := func(cell func(i int) string) string {
		var s strings.Builder
		for i := from; i < to; i++ {
			s.WriteString(cell(i))
			if b.Columns[i].Edge {
				s.WriteString("|")
			}
		}
		return s.String()
	}
	line("", "", b.ruler(from, to), "")
	for _, r := range b.Rows {
		if r.Kind == Sum {
			line("", "", places(func(int) string { return "-" }), "")
		}
		note := r.Note
		if to < len(b.Columns) {
			note = "(goes on below)"
		}
		line(r.Label, r.Sign, places(func(i int) string {
			switch {
			case b.Columns[i].Gap:
				return "~"
			case r.Cells[i].Digit == "":
				return "."
			}
			return r.Cells[i].Digit
		}), note)
	}
}

// ruler names the weight of some places. Each name starts above its place.
func (b Block) ruler(from, to int) string {
	var s strings.Builder
	at := 0
	for i, c := range b.Columns[from:to] {
		if (c.Labelled || i == 0) && !c.Gap && (s.Len() == 0 || s.Len() < at) {
			fmt.Fprintf(&s, "%*s2^%d", at-s.Len(), "", c.Exponent)
		}
		if at++; c.Edge {
			at++
		}
	}
	return s.String()
}
