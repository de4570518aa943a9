package page

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/view/diagram"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// Markdown writes a page in GitHub's dialect.
func Markdown(w io.Writer, s Section) error {
	b := bufio.NewWriter(w)
	markdown(b, s, 1)
	return b.Flush()
}

var (
	// markup matches what could start emphasis, code, a link, HTML, an entity, mathematics, a mention or a new cell.
	markup = regexp.MustCompile("[\\\\`*_\\[\\]<>|&~$#@!]|://|(?i:www)\\.")
	// opening matches what makes a list, a rule or a heading at the start of a line.
	opening = regexp.MustCompile(`^\d*[-+=.)]( |$|[-=])`)
)

func escapeMarkdown(s string) string {
	return markup.ReplaceAllStringFunc(strings.TrimSpace(text.Line(s)), func(m string) string {
		if strings.HasSuffix(m, ".") {
			return m[:len(m)-1] + `\.`
		}
		return `\` + m
	})
}

// markdownLine is escapeMarkdown for text that starts a line.
func markdownLine(s string) string {
	s = escapeMarkdown(s)
	if opening.MatchString(s) {
		digits := len(s) - len(strings.TrimLeft(s, "0123456789"))
		return s[:digits] + `\` + s[digits:]
	}
	return s
}

func markdown(w io.Writer, b Block, depth int) {
	row := func(cells []string) { fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | ")) }
	switch b := b.(type) {
	case Section:
		if b.Title != "" {
			fmt.Fprintf(w, "%s %s\n\n", strings.Repeat("#", min(depth, 6)), escapeMarkdown(marked(b.Title, b.Marks)))
			depth++
		}
		for _, child := range b.Blocks {
			markdown(w, child, depth)
		}
		return
	case Para:
		fmt.Fprintln(w, markdownLine(Span(b).plain()))
	case List:
		for _, item := range b {
			fmt.Fprintln(w, "-", markdownLine(joined(item)))
		}
	case Facts:
		for _, f := range b {
			fmt.Fprintf(w, "- **%s:** %s\n", escapeMarkdown(f[0]), escapeMarkdown(f[1]))
		}
	case Table:
		cells := make([]string, len(b.Head))
		for i, h := range b.Head {
			cells[i] = escapeMarkdown(strings.ReplaceAll(h, "\n", " "))
		}
		row(cells)
		fmt.Fprintln(w, strings.Repeat("| --- ", len(cells))+"|")
		for _, r := range b.Rows {
			for i, s := range r {
				cells[i] = escapeMarkdown(s.plain())
			}
			row(cells)
		}
		for _, note := range b.Notes {
			fmt.Fprintf(w, "\n%s\n", markdownLine(note))
		}
	case Code:
		fenced(w, b)
	case Bits:
		fenced(w, strings.Split(strings.TrimSuffix(diagram.Text(b), "\n"), "\n"))
	default:
		return
	}
	fmt.Fprintln(w)
}

// fenced writes lines between fences that none of them can close.
func fenced(w io.Writer, lines []string) {
	fence := "```"
	for strings.Contains(strings.Join(lines, "\n"), fence) {
		fence += "`"
	}
	fmt.Fprintln(w, fence)
	for _, l := range lines {
		fmt.Fprintln(w, text.Line(l))
	}
	fmt.Fprintln(w, fence)
}
