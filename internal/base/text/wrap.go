package text

import (
	"strings"

	"github.com/charmbracelet/x/ansi"
)

// Wrap breaks s into at least one line of at most width columns. It breaks at spaces, and inside a word only if that
// is wider than a line, so that "lab-07" and "2^-24" stay whole.
func Wrap(s string, width int) []string {
	if len(s) <= width {
		return []string{s}
	}
	lines, used := []string{""}, 0
	for _, word := range strings.Fields(s) {
		for _, part := range strings.Split(ansi.Hardwrap(word, width, true), "\n") {
			last := &lines[len(lines)-1]
			switch w := ansi.StringWidth(part); {
			case *last == "":
				*last, used = part, w
			case used+1+w <= width:
				*last, used = *last+" "+part, used+1+w
			default:
				lines, used = append(lines, part), w
			}
		}
	}
	return lines
}
