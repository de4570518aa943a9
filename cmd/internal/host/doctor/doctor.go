// Package doctor finds out why a machine's devices do not work, and says what to do about it.
package doctor

import (
	"fmt"
	"io"
	"runtime"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/device"
)

// Finding is what one check found. Each back end makes those on its own driver.
type Finding = device.Finding

// Status is the outcome of a check.
type Status = device.Status

// The outcomes.
const (
	OK     = device.OK
	Note   = device.Note
	Failed = device.Failed
)

// Build names this program.
func Build() Finding {
	return Finding{Check: "tcprobe", Status: OK, Detail: version.String() + " for " + runtime.GOOS + "/" + runtime.GOARCH}
}

// Failures counts the findings that failed.
func Failures(findings []Finding) (n int) {
	for _, f := range findings {
		if f.Status == Failed {
			n++
		}
	}
	return n
}

// Write prints findings for people, within 100 columns.
func Write(w io.Writer, findings []Finding) error {
	const columns, statusWidth = 100, 8
	width := 0
	for _, f := range findings {
		width = max(width, ansi.StringWidth(text.Line(f.Check))+2)
	}
	var b strings.Builder
	for _, f := range findings {
		body, status := f.Detail, string(f.Status)
		if f.Log != "" {
			body += "\nCompiler: " + f.Log
		}
		if f.Remedy != "" {
			body += "\nRemedy: " + f.Remedy
		}
		if f.Status == Failed {
			status = "FAILED"
		}
		body = wrap(text.Lines(body), max(40, columns-statusWidth-width))
		body = strings.ReplaceAll(body, "\n", "\n"+strings.Repeat(" ", statusWidth+width))
		fmt.Fprintf(&b, "%-*s%-*s%s\n", statusWidth, status, width, text.Line(f.Check), body)
	}
	switch n := Failures(findings); n {
	case 0:
		b.WriteString("\nNo check failed.\n")
	case 1:
		b.WriteString("\n1 check failed.\n")
	default:
		fmt.Fprintf(&b, "\n%d checks failed.\n", n)
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func wrap(s string, width int) string {
	var lines []string
	for paragraph := range strings.SplitSeq(s, "\n") {
		lines = append(lines, text.Wrap(paragraph, width)...)
	}
	return strings.Join(lines, "\n")
}
