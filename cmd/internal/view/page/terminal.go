package page

import (
	"bufio"
	"io"
	"os"
	"slices"
	"strings"

	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/colorprofile"

	"github.com/tcprobe/tcprobe/cmd/internal/view/diagram"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// width is the number of columns that a page may take in a terminal.
const width = 100

var (
	bold   = lipgloss.NewStyle().Bold(true)
	styles = map[Tone]lipgloss.Style{
		Good:  lipgloss.NewStyle().Foreground(lipgloss.Green),
		Warn:  lipgloss.NewStyle().Foreground(lipgloss.Yellow),
		Bad:   lipgloss.NewStyle().Foreground(lipgloss.Red),
		Quiet: lipgloss.NewStyle().Faint(true),
	}
	classColours = []lipgloss.Style{
		bold.Foreground(lipgloss.Blue), bold.Foreground(lipgloss.Yellow), bold.Foreground(lipgloss.Green),
		bold.Foreground(lipgloss.Magenta), bold.Foreground(lipgloss.Cyan),
	}
)

type terminal struct {
	*bufio.Writer
	colour bool
}

// Text writes a page in 100 columns. It uses colour only on a terminal, and not if NO_COLOR is set.
func Text(w io.Writer, s Section) error {
	t := terminal{bufio.NewWriter(w), os.Getenv("NO_COLOR") == "" && colorprofile.Detect(w, os.Environ()) >= colorprofile.ANSI}
	if f, ok := w.(*os.File); ok && t.colour {
		lipgloss.EnableLegacyWindowsANSI(f)
	}
	t.section(s, 0)
	return t.Flush()
}

// Lines counts the lines that [Text] writes.
func Lines(s Section) int {
	var b strings.Builder
	t := terminal{Writer: bufio.NewWriter(&b)}
	t.section(s, 0)
	_ = t.Flush() // a builder takes all
	return strings.Count(b.String(), "\n")
}

func (t terminal) line(s string) { _, _ = t.WriteString(strings.TrimRight(s, " ") + "\n") }

func (t terminal) styled(style lipgloss.Style, s string) string {
	if !t.colour || s == "" {
		return s
	}
	return style.Render(s)
}

func style(s Span) lipgloss.Style {
	if s.Class > 0 {
		return classColours[(s.Class-1)%len(classColours)]
	}
	return styles[s.Tone]
}

// marked returns text followed by its marks in brackets.
func marked(s string, marks []string) string {
	if len(marks) > 0 {
		s += " (" + strings.Join(marks, ", ") + ")"
	}
	return text.Line(s)
}

func (s Span) plain() string {
	if s.Comma {
		return marked(s.Text, s.Marks) + ","
	}
	return marked(s.Text, s.Marks)
}

// joined returns the text of an item of a list.
func joined(item []Span) string {
	words := make([]string, len(item))
	for i, s := range item {
		words[i] = s.plain()
	}
	return strings.Join(words, " ")
}

// para wraps s after a lead, and indents the further lines by as much.
func (t terminal) para(lead, s string, style lipgloss.Style) {
	indent := lipgloss.Width(lead)
	for _, l := range text.Wrap(s, width-indent) {
		t.line(lead + t.styled(style, l))
		lead = strings.Repeat(" ", indent)
	}
}

// section writes a section. One without a title is only its blocks.
func (t terminal) section(s Section, depth int) {
	if s.Title != "" {
		title := marked(s.Title, s.Marks)
		t.para("", title, bold)
		if depth < 2 {
			t.line(strings.Repeat([]string{"=", "-"}[depth], min(lipgloss.Width(title), width)))
		}
		depth++
	}
	blocks := slices.DeleteFunc(slices.Clone(s.Blocks), isPicture)
	for i, b := range blocks {
		if _, nested := b.(Section); i > 0 || nested && s.Title != "" {
			t.line("")
		}
		t.block(b, depth)
	}
}

func isPicture(b Block) bool {
	return b.Kind() == "tiles" || b.Kind() == "grid" || b.Kind() == "accumulator" || b.Kind() == "chart"
}

func (t terminal) block(b Block, depth int) {
	switch b := b.(type) {
	case Section:
		t.section(b, depth)
	case Para:
		t.para("", Span(b).plain(), style(Span(b)))
	case List:
		for _, item := range b {
			toned := item[0]
			if toned.Tone == Lead {
				toned = item[len(item)-1]
			}
			t.para("- ", joined(item), style(toned))
		}
	case Facts:
		widest := 0
		for _, f := range b {
			widest = max(widest, lipgloss.Width(text.Line(f[0])))
		}
		for _, f := range b {
			if widest > width*2/3 { // too little room is left for a second column
				t.para("", text.Line(f[0]), lipgloss.Style{})
				t.para("    ", text.Line(f[1]), lipgloss.Style{})
			} else {
				t.para(pad(text.Line(f[0]), widest+2), text.Line(f[1]), lipgloss.Style{})
			}
		}
	case Table:
		t.table(b)
	case Code:
		for _, l := range b {
			t.line("  " + text.Line(l))
		}
	case Bits:
		_, _ = t.WriteString(diagram.Text(b))
	}
}

func pad(s string, w int) string { return s + strings.Repeat(" ", max(w-lipgloss.Width(s), 0)) }

func (t terminal) table(table Table) {
	widths, gap := fit(table)
	// row writes cells that are already broken into lines.
	row := func(cells [][]string, styleOf func(column int) lipgloss.Style) {
		for l := range len(slices.MaxFunc(cells, func(x, y []string) int { return len(x) - len(y) })) {
			parts := make([]string, len(cells))
			for i, lines := range cells {
				if l < len(lines) {
					parts[i] = t.styled(styleOf(i), lines[l])
				}
				parts[i] = pad(parts[i], widths[i])
			}
			t.line(strings.Join(parts, gap))
		}
	}
	cells := make([][]string, len(widths))
	for i, h := range table.Head {
		for part := range strings.SplitSeq(h, "\n") {
			cells[i] = append(cells[i], text.Wrap(text.Line(part), widths[i])...)
		}
	}
	row(cells, func(int) lipgloss.Style { return bold })
	for i, w := range widths {
		cells[i] = []string{strings.Repeat("─", w)}
	}
	row(cells, func(int) lipgloss.Style { return styles[Quiet] })
	for _, r := range table.Rows {
		for i, s := range r {
			cells[i] = text.Wrap(s.plain(), widths[i])
		}
		row(cells, func(i int) lipgloss.Style { return style(r[i]) })
	}
	for _, note := range table.Notes {
		t.para("", text.Line(note), styles[Quiet])
	}
}

// fit chooses the widths of a table's columns and the gap between them. It narrows the columns that can wrap
// between words, then the gap, and only then breaks words.
func fit(table Table) (widths []int, gap string) {
	const longestWord = 40
	widths, words := make([]int, len(table.Head)), make([]int, len(table.Head))
	measure := func(i int, s string) {
		widths[i] = max(widths[i], lipgloss.Width(s), 1)
		for word := range strings.FieldsSeq(s) {
			words[i] = max(words[i], min(lipgloss.Width(word), longestWord))
		}
	}
	for i, h := range table.Head {
		for part := range strings.SplitSeq(h, "\n") {
			measure(i, text.Line(part))
		}
	}
	for _, r := range table.Rows {
		for i, s := range r {
			measure(i, s.plain())
		}
	}
	fits := func(widths []int) bool {
		total := len(gap) * (len(widths) - 1)
		for _, w := range widths {
			total += w
		}
		return total <= width
	}
	if gap = "  "; !fits(words) {
		gap = " "
	}
	for i := range widths {
		widths[i] = min(widths[i], width)
	}
	for _, least := range [][]int{words, make([]int, len(widths))} {
		for !fits(widths) {
			widest := -1
			for i, w := range widths {
				if w > max(least[i], 2) && (widest < 0 || w > widths[widest]) {
					widest = i
				}
			}
			if widest < 0 {
				break
			}
			widths[widest]--
		}
	}
	return widths, gap
}
