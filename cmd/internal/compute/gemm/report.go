package gemm

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
)

// Report is what the command prints.
type Report struct {
	gemm.Info        // the result's, so that it comes first
	Output    string `json:"output,omitempty"`
	gemm.Result
}

func describe(d *gemm.Info) string {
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
	b.WriteString(describe(&r.Info))
	if r.Plan != nil {
		fmt.Fprintf(&b, "  plan: %v\n", r.Plan)
	} else if r.Chunk != 0 {
		sums := mma.FP32
		if r.Out == mma.FP64 {
			sums = mma.FP64
		}
		fmt.Fprintf(&b, "  k in chunks of %d, which are summed in %v; C is added last\n", r.Chunk, sums)
	}
	for _, reading := range r.Readings {
		b.WriteString(reading + "\n")
	}
	if r.Output != "" {
		holds := r.NumPyType
		if strings.HasPrefix(holds, "uint") {
			holds = fmt.Sprintf("raw %v bits as %s", cmp.Or(r.Cast, r.Out), holds)
		}
		fmt.Fprintf(&b, "Wrote %s: %s, shape %v\n", text.Line(r.Output), holds, npy.Shape(r.Shape))
	}
	adding := "adding"
	if r.Cast != 0 {
		adding += " and the cast to " + r.Cast.String()
	}
	switch {
	case r.Comparison == nil:
	case r.Second != nil:
		b.WriteString("\nAgainst " + describe(r.Second) + table(r.Comparison))
	case r.Total == nil:
		b.WriteString("\nAgainst the exact product\n" + table(r.Comparison))
	default:
		b.WriteString("\nFrom rounding the inputs: their exact product after it, against that before it\n" + table(r.InputRounding))
		b.WriteString("\nFrom " + adding + ": D against the exact product of the rounded inputs\n" + table(r.Comparison))
		b.WriteString("\nTogether: D against the exact product of the inputs as given\n" + table(r.Total))
	}
	return b.String()
}

func table(c *gemm.Comparison) string {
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
			row("bias", "%+.3g of the magnitudes (positive is away from zero)", *c.Bias)
		}
		row("mean error", "%+.3g", c.MeanError)
	}
	row("worst element", "%v", c.Worst)
	return b.String()
}
