package report

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
)

// latexHead opens a document that needs only the packages of a minimal TeX installation.
const latexHead = `% Written by tcprobe, in the layout of Table I of Khattak and Mikaitis (HPEC 2025).
\documentclass{article}
\usepackage[landscape,margin=15mm]{geometry}
\usepackage{amssymb,array,longtable}
\setlength{\parindent}{0pt}
\setlength{\LTcapwidth}{\textwidth}
\begin{document}
`

const latexTableHead = `\begin{longtable}{c|>{\centering\arraybackslash}p{65mm}|c|c|c|c|c|c|c|c}
\caption{Numerical features of %s, with %s output}\\
\hline\hline
Input format & Device & \multicolumn{2}{c|}{Subnormal} & $n_{\mathrm{eab}}$ & $n_{\mathrm{ecb}}$ & I.Norm & $N_{\mathrm{FMA}}$ & RM-BFMA & RM-MBFMA \\
\cline{3-4}
 & & In & Out & & & & & & \\
\hline
\endhead
`

const latexKey = `$n_{\mathrm{eab}}$, $n_{\mathrm{ecb}}$: extra alignment and carry bits. I.Norm: immediate normalisation.
$N_{\mathrm{FMA}}$: block size. RM-BFMA, RM-MBFMA: rounding of a block and between blocks.`

var longNames = map[mma.Format]string{
	mma.FP64: "binary64", mma.FP32: "binary32", mma.FP16: "binary16", mma.BF16: "bfloat16", mma.TF32: "TensorFloat32",
}

func longName(f mma.Format) string {
	if name, ok := longNames[f]; ok {
		return name
	}
	return strings.ToUpper(f.String())
}

// inputName names an op's inputs, with any scales and sparsity.
func inputName(op mma.Op) string {
	name := longName(op.In)
	if op.InB != 0 {
		name += " × " + longName(op.InB)
	}
	if op.Scale != 0 {
		name += fmt.Sprintf(", %v/%d", op.Scale, op.ScaleBlock)
	}
	if op.Sparse != 0 {
		name += ", " + op.Sparse.String()
	}
	return name
}

// latex writes the paper's table for each family of instructions and output format, with each device's largest shape.
// Devices of one model whose rows are the same share one.
func latex(out io.Writer, devices []*lab.Device) error {
	type table struct {
		family string
		out    mma.Format
	}
	type result struct {
		device *lab.Device
		lab.Mode
	}
	var results []result
	for _, d := range devices {
		for _, m := range d.Modes {
			if m.K == largestK(d, m.Op()) {
				results = append(results, result{d, m})
			}
		}
	}
	slices.SortStableFunc(results, func(x, y result) int { return lab.CompareModes(x.Op(), y.Op()) })
	var tables tally[table, result]
	for _, r := range results {
		tables.add(table{r.Op().Family(), r.Out}, r)
	}
	w := bufio.NewWriter(out)
	fmt.Fprint(w, latexHead)
	for _, t := range tables.keys {
		var notes footnotes
		var rows tally[paperRow, *lab.Device]
		var shapes []string
		for _, r := range tables.of[t] {
			row := notes.row(r.Result)
			row.apart = r.device.Marked(r.device.Name)
			rows.add(row, r.device)
			if shape := fmt.Sprintf("%s for %s", r.Instruction, inputName(r.Op())); !slices.Contains(shapes, shape) {
				shapes = append(shapes, shape)
			}
		}
		fmt.Fprintf(w, latexTableHead, tex(t.family), longName(t.out))
		latexRows(w, rows)
		fmt.Fprintf(w, "\\hline\\hline\n\\end{longtable}\n{\\small %s\n%s\nInstructions: %s.\\par\n", latexKey, roundingKey, tex(and(shapes)))
		for _, note := range notes.lines() {
			fmt.Fprintf(w, "%s\\par\n", tex(note))
		}
		fmt.Fprint(w, "}\\bigskip\n")
	}
	if len(results) == 0 {
		fmt.Fprint(w, "No device has results.\\par\n")
	}
	for _, d := range devices {
		if d.Status != lab.OK {
			fmt.Fprintf(w, "{\\small %s\\par}\n", tex(fmt.Sprintf("%s, %s: %s: %s", d.Label(), d.Name, d.Status, fullStop(oneLine(d.Reason)))))
		}
		for _, text := range d.Unread() {
			fmt.Fprintf(w, "{\\small %s\\par}\n", tex(d.Label()+", left out: "+text))
		}
	}
	speedLaTeXTable(w, devices)
	fmt.Fprint(w, "\\end{document}\n")
	return w.Flush()
}

func latexRows(w io.Writer, rows tally[paperRow, *lab.Device]) {
	for i, row := range rows.keys {
		input := tex(inputName(row.mode))
		if i > 0 && inputName(rows.keys[i-1].mode) == inputName(row.mode) {
			input = ""
			fmt.Fprint(w, "\\cline{2-10}\n")
		} else if i > 0 {
			fmt.Fprint(w, "\\hline\n")
		}
		line := []string{input, tex(rowName(rows, row)) + superscript(row.notes)}
		for _, c := range row.cells {
			line = append(line, latexValue(c.value)+latexMarks(c))
		}
		fmt.Fprintf(w, "%s \\\\\n", strings.Join(line, " & "))
	}
}

// rowName names the devices of a row, as fully as it takes to tell it from the other rows of its input format.
func rowName(rows tally[paperRow, *lab.Device], row paperRow) string {
	name, devices := row.apart, rows.of[row]
	sibling := func(o paperRow) bool { return o != row && o.apart == row.apart && o.mode == row.mode }
	if len(devices) > 1 {
		name += fmt.Sprintf(", %d devices", len(devices))
	} else if slices.ContainsFunc(rows.keys, sibling) {
		name += ", " + devices[0].Address
	}
	if slices.ContainsFunc(rows.keys, func(o paperRow) bool { return inputName(o.mode) == inputName(row.mode) && o.mode != row.mode }) {
		name += ", " + row.mode.Instruction
	}
	return name
}

func latexValue(value string) string {
	switch {
	case value == "yes":
		return `$\checkmark$`
	case value == "no":
		return `$\times$`
	case strings.HasPrefix(value, "-"):
		return "$-$" + tex(value[1:])
	}
	return tex(value)
}

func latexMarks(c cell) string {
	var marks string
	if c.note > 0 {
		marks = fmt.Sprintf("[%d]", c.note)
	}
	marks += map[string]string{unconfirmedMark: "*", partialMark: `\dagger`, recordingMark: `\ddagger`}[c.mark]
	return superscript(marks)
}

func superscript(marks string) string {
	if marks == "" {
		return ""
	}
	return "$^{" + marks + "}$"
}

var (
	texSymbols = map[rune]string{
		'≥': `$\ge$`, '≤': `$\le$`, '→': `$\to$`, '×': `$\times$`, '·': `$\cdot$`, '−': `$-$`, '±': `$\pm$`, '†': `$\dagger$`, '‡': `$\ddagger$`, '∞': `$\infty$`,
		'…': `\dots{}`,
		'ß': `{\ss}`, 'ø': `{\o}`, 'Ø': `{\O}`, 'æ': `{\ae}`, 'Æ': `{\AE}`, 'ł': `{\l}`, 'Ł': `{\L}`,
		'[': `{[}`, ']': `{]}`, '*': `{*}`, '-': `{-}`, '\'': `{'}`, '`': "{`}", // no options, stars or ligatures
	}
	texAccents = map[rune]string{
		0x300: "\\`", 0x301: `\'`, 0x302: `\^`, 0x303: `\~`, 0x308: `\"`, 0x30a: `\r`, 0x30b: `\H`, 0x30c: `\v`, 0x327: `\c`,
	}
)

// tex makes s plain text for LaTeX's default fonts. A character that they lack is written as its code point.
func tex(s string) string {
	var b strings.Builder
	for _, r := range norm.NFC.String(text.Line(s)) {
		parts := []rune(norm.NFD.String(string(r)))
		switch {
		case texSymbols[r] != "":
			b.WriteString(texSymbols[r])
		case strings.ContainsRune(`\{}$&#^_%~<>|"`, r):
			fmt.Fprintf(&b, `{\ttfamily\char%d}`, r)
		case r < 0x7f:
			b.WriteRune(r)
		case len(parts) == 2 && parts[0] < 0x7f && texAccents[parts[1]] != "":
			fmt.Fprintf(&b, "%s{%c}", texAccents[parts[1]], parts[0])
		default:
			fmt.Fprintf(&b, "{[%U]}", r)
		}
	}
	return b.String()
}
