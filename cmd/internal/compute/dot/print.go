package dot

import (
	"bufio"
	"encoding/json"
	"fmt"
	"math"
	"strconv"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
)

// A printer writes one form of the output. Its writer keeps the first error for the next flush.
type printer interface {
	begin()
	row(result)
	end(Summary, error)
}

type textPrinter struct {
	out    *bufio.Writer
	target *Target
}

func (p *textPrinter) begin() {
	fmt.Fprintln(p.out, "#", text.Line(p.target.label+": "+p.target.Op.String()))
	lines := []string{p.target.Caveat, p.target.note}
	if p.target.Rivals.Misleads() { // that much belongs with the results
		lines = append(lines, p.target.Rivals.String())
	}
	for _, line := range lines {
		if line != "" {
			fmt.Fprintln(p.out, "#", text.Line(line))
		}
	}
}

func (p *textPrinter) row(r result) {
	f := p.target.Op.Out
	line := p.out.AvailableBuffer()
	if r.explanation != "" {
		line = fmt.Appendf(line, "\n# row %d\n", r.Line)
	}
	line = appendValue(append(appendBits(line, f, r.bits), ' '), f, r.bits)
	if r.mismatch {
		line = fmt.Appendf(line, "  # mismatch in row %d: d is %s %s", r.Line, f.Hex(r.D), appendValue(nil, f, r.D))
	}
	_, _ = p.out.Write(append(append(line, '\n'), r.explanation...))
}

func (p *textPrinter) end(s Summary, err error) {
	if err != nil {
		fmt.Fprintln(p.out, "# stopped by an error: these results are incomplete")
	} else if s.Compared > 0 {
		fmt.Fprintln(p.out, "#", s)
	}
}

type jsonPrinter struct {
	out       *bufio.Writer
	target    *Target
	separator string
}

func (p *jsonPrinter) begin() {
	t := p.target
	fmt.Fprintf(p.out, `{
  "device": %s,
  "simulated": %t,
  "instruction": %s,
  "in": "%v",
  "out": "%v",
  "k": %d,
`, quote(t.label), t.simulated, quote(t.Op.Instruction), t.Op.In, t.Op.Out, t.Op.K)
	for _, field := range [][2]string{
		{"in_b", t.Op.InB.String()}, {"sparse", t.Op.Sparse.String()}, {"scale", t.Op.Scale.String()},
		{"caveat", t.Caveat}, {"note", t.note}, {"advice", t.Rivals.String()},
	} {
		if field[1] != "" {
			fmt.Fprintf(p.out, "  %q: %s,\n", field[0], quote(field[1]))
		}
	}
	if t.Op.Scale != 0 {
		fmt.Fprintf(p.out, "  \"scale_block\": %d,\n", t.Op.ScaleBlock)
	}
	if t.Rivals.Misleads() {
		fmt.Fprintln(p.out, `  "libraries_differ": true,`)
	}
	fmt.Fprint(p.out, `  "results": [`)
}

func (p *jsonPrinter) row(r result) {
	f := p.target.Op.Out
	line := append(append(p.out.AvailableBuffer(), p.separator...), "\n    "+`{"bits": "`...)
	line = append(appendBits(line, f, r.bits), `", "value": "`...)
	line = append(appendValue(line, f, r.bits), '"')
	if r.mismatch {
		line = fmt.Appendf(line, `, "expected": "%s", "row": %d`, f.Hex(r.D), r.Line)
	}
	if r.explanation != "" {
		line = fmt.Appendf(line, `, "explanation": %s`, quote(r.explanation))
	}
	_, _ = p.out.Write(append(line, '}'))
	p.separator = ","
}

func (p *jsonPrinter) end(s Summary, err error) {
	if err != nil {
		fmt.Fprintf(p.out, "\n  ],\n  \"error\": %s\n}\n", quote(err.Error()))
		return
	}
	fmt.Fprintf(p.out, "\n  ],\n  \"compared\": %d,\n  \"mismatches\": %d\n}\n", s.Compared, s.Mismatches)
}

func quote(s string) []byte {
	quoted, _ := json.Marshal(text.Lines(s))
	return quoted
}

// appendBits is [mma.Format.Hex] without its allocations.
func appendBits(line []byte, f mma.Format, bits uint64) []byte {
	line = append(line, "0x"...)
	for shift := (f.Bits() - 1) / 4 * 4; shift >= 0; shift -= 4 {
		line = append(line, "0123456789abcdef"[bits>>shift&15])
	}
	return line
}

// appendValue writes the shortest decimal that gives the exact value when it is read as a binary64 number.
func appendValue(line []byte, f mma.Format, bits uint64) []byte {
	x, form := f.Float(bits), byte('g')
	if magnitude := math.Abs(x); magnitude >= 1 && magnitude <= 1<<53 {
		form = 'f'
	}
	return strconv.AppendFloat(line, x, form, -1, 64)
}
