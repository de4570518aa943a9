package gemm

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
)

// Device names the twin that did the work.
type Device struct {
	Name      string `json:"device"`
	Simulated bool   `json:"simulated"` // as in "dot", also for the twin of a real device, since software gave the results
	mma.Mode
	Note string `json:"note,omitempty"`
}

// Report is what the command prints.
type Report struct {
	Device
	Output string `json:"output,omitempty"`
	Result
	// Second is the reference of the comparison, unless that is the exact product.
	Second *Device `json:"second,omitempty"`
}

func (d Device) text() string {
	label := text.Line(d.Name+": "+d.Mode.String()) + "\n"
	if d.Note != "" {
		label += "  " + text.Line(d.Note) + "\n"
	}
	return label
}

// Text is the report for people.
func (r Report) Text() string {
	var b strings.Builder
	b.WriteString(r.text())
	if r.Output != "" {
		holds := r.Type
		if strings.HasPrefix(holds, "uint") {
			holds = fmt.Sprintf("raw %v bits as %s", r.Out, holds)
		}
		fmt.Fprintf(&b, "Wrote %s: %s, shape %v\n", text.Line(r.Output), holds, r.Shape)
	}
	c := r.Comparison
	if c == nil {
		return b.String()
	}
	if r.Second == nil {
		b.WriteString("\nAgainst the exact product\n")
	} else {
		b.WriteString("\nAgainst " + r.Second.text())
	}
	row := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "  %-24s%s\n", name, fmt.Sprintf(format, args...))
	}
	row("elements that differ", "%s of %s", number.Grouped(c.Different), number.Grouped(c.Elements))
	if c.Different == 0 {
		return b.String()
	}
	if c.NotFinite > 0 {
		row("infinite or NaN", "%s of those, left out of the errors", number.Grouped(c.NotFinite))
	}
	if c.Different > c.NotFinite {
		row("largest absolute error", "%.3g", c.MaxAbsolute)
		row("largest error in ulps", "%.3g", c.MaxULPs)
		if c.Relative != nil {
			row("relative error", "%.3g (Frobenius norm)", *c.Relative)
		}
	}
	row("worst element", "%v", c.Worst)
	return b.String()
}
