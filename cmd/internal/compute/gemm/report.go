package gemm

import (
	"cmp"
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
	mma.Op
	Note string `json:"note,omitempty"`
	// Caveat says how far a twin holds that was not verified on all vectors.
	Caveat string `json:"caveat,omitempty"`
	// Advice names other instructions for these formats that give other bits, and the one that libraries use.
	Advice          string `json:"advice,omitempty"`
	LibrariesDiffer bool   `json:"libraries_differ,omitempty"`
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
	label := text.Line(d.Name+": "+d.Op.String()) + "\n"
	for _, line := range []string{d.Caveat, d.Note, d.Advice} {
		if line != "" {
			label += "  " + text.Line(line) + "\n"
		}
	}
	return label
}

// Text is the report for people.
func (r Report) Text() string {
	var b strings.Builder
	b.WriteString(r.text())
	if r.Chunk != 0 {
		fmt.Fprintf(&b, "  k in chunks of %d, which are summed in %v; C is added last\n", r.Chunk, sumFormat(r.Out))
	}
	for _, reading := range r.Readings {
		b.WriteString(reading + "\n")
	}
	if r.Output != "" {
		holds := r.Type
		if strings.HasPrefix(holds, "uint") {
			holds = fmt.Sprintf("raw %v bits as %s", cmp.Or(r.Cast, r.Out), holds)
		}
		fmt.Fprintf(&b, "Wrote %s: %s, shape %v\n", text.Line(r.Output), holds, r.Shape)
	}
	adding := "adding"
	if r.Cast != 0 {
		adding += " and the cast to " + r.Cast.String()
	}
	switch {
	case r.Comparison == nil:
	case r.Second != nil:
		b.WriteString("\nAgainst " + r.Second.text() + r.Comparison.text())
	case r.Total == nil:
		b.WriteString("\nAgainst the exact product\n" + r.Comparison.text())
	default:
		b.WriteString("\nFrom rounding the inputs: their exact product after it, against that before it\n" + r.InputRounding.text())
		b.WriteString("\nFrom " + adding + ": D against the exact product of the rounded inputs\n" + r.Comparison.text())
		b.WriteString("\nTogether: D against the exact product of the inputs as given\n" + r.Total.text())
	}
	return b.String()
}

func (c *Comparison) text() string {
	var b strings.Builder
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
