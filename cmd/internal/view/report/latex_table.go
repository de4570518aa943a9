package report

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// floatHead needs no package. The device's column takes the width that the others leave, so that the table fits any class.
const floatHead = `%% Written by tcprobe, in the layout of Table I of Khattak and Mikaitis (HPEC 2025). Use it with \input.
%% It has each device's usual instruction and widest output. --instruction and --out choose others.
\begin{table*}[tp]
\centering\footnotesize
\caption{Numerical features of matrix multipliers, with %s output}
\label{tab:tcprobe}
\providecommand{\checkmark}{\surd}
\setlength{\tabcolsep}{3pt}
\def\device#1{\parbox[c]{\dimexpr\textwidth-%dem\relax}{\centering\strut#1\strut}}
\begin{tabular}{c|c|c|c|c|c|c|c|c|c}
\hline\hline
Input format & Device & \multicolumn{2}{c|}{Subnormal} & $n_{\mathrm{eab}}$ & $n_{\mathrm{ecb}}$ & I.Norm & $N_{\mathrm{FMA}}$ & RM-BFMA & RM-MBFMA \\
\cline{3-4}
 & & In & Out & & & & & & \\
\hline
`

// About as many lines of that size as a page holds, and characters as a line does.
const floatLines, floatColumns = 66, 140

// citedMode is a result with its device.
type citedMode struct {
	device *lab.Device
	lab.Mode
}

// usualModes returns, for each input format of a device, its usual instruction with the widest output. Mixed, scaled
// and sparse modes count only if it has no others.
func usualModes(d *lab.Device) (modes []citedMode) {
	ops := d.ModeList()
	if plain := slices.DeleteFunc(slices.Clone(ops), func(op mma.Op) bool { return !op.Plain() }); len(plain) > 0 {
		ops = plain
	}
	slices.SortStableFunc(ops, func(x, y mma.Op) int { return y.Out.Precision() - x.Out.Precision() })
	var inputs tally[string, mma.Op]
	for _, op := range ops {
		inputs.add(inputName(op), op)
	}
	for _, name := range inputs.keys {
		filter := inputs.of[name][0].Filter()
		filter.Instruction = ""
		op, err := filter.Pick(inputs.of[name])
		if m, ok := d.Mode(op); ok && err == nil {
			modes = append(modes, citedMode{d, m})
		}
	}
	return modes
}

// warnings lists what the columns would hide of a result.
func (m citedMode) warnings() (list []string) {
	if m.Verification.Status != probes.Verified {
		list = append(list, strings.TrimSuffix("not verified ("+string(m.Verification.Status)+"): "+m.Verification.Reason, ": "))
	}
	for _, say := range surprises {
		if s := say(m.Result); s != "" {
			list = append(list, qualified(m.Result, s))
		}
	}
	filter := m.Op().Filter()
	filter.Instruction = ""
	if t, err := (lab.Source{Device: m.device}).Twin(filter); err == nil && t.Op == m.Op() && t.Rivals.Misleads() {
		gives := "may give"
		if slices.Contains(t.Rivals.Differ, t.Rivals.Library) {
			gives = "gives"
		}
		list = append(list, fmt.Sprintf("libraries use %s, which %s other bits", t.Rivals.Library.Instruction, gives))
	}
	return list
}

// latexTable writes one float with a row for each device and input format. Devices of one model whose rows are the same
// share one.
func latexTable(out io.Writer, devices []*lab.Device) error {
	var modes []citedMode
	var outputs tally[mma.Format, citedMode]
	for _, d := range devices {
		modes = append(modes, usualModes(d)...)
	}
	if len(modes) == 0 {
		return errors.New("no device has results, so there is no table: probe one, or loosen --in, --out and --instruction")
	}
	formats := func(m citedMode) mma.Op {
		op := m.Op()
		op.Instruction, op.K = "", 0
		return op
	}
	slices.SortStableFunc(modes, func(x, y citedMode) int { return lab.CompareModes(formats(x), formats(y)) })
	var notes footnotes
	var rows tally[paperRow, citedMode]
	warned := map[*probes.Result][]string{}
	for _, m := range modes {
		if _, known := warned[m.Result]; !known {
			warned[m.Result] = m.warnings()
		}
		row := notes.row(m.Result)
		for _, warning := range warned[m.Result] {
			row.notes += fmt.Sprintf("[%d]", notes.number(fullStop(sentenceCase(warning))))
		}
		row.apart = m.device.Marked(m.device.Name)
		rows.add(row, m)
		outputs.add(m.Out, m)
	}
	usualOutput := slices.MaxFunc(outputs.keys, func(x, y mma.Format) int { return len(outputs.of[x]) - len(outputs.of[y]) })
	body, names, widest := floatRows(rows, usualOutput)
	below := slices.Concat(notes.lines(), provenance(rows, names), shortcomings(devices))
	lines := 8
	for _, name := range names {
		lines += 1 + len(name)/40
	}
	for _, note := range below {
		lines += 1 + len(note)/floatColumns
	}
	if lines > floatLines {
		return fmt.Errorf("a table of %d rows with its notes does not fit one page: name fewer devices, or one input format with --in; "+
			"--format latex has no such limit", len(names))
	}
	w := bufio.NewWriter(out)
	fmt.Fprintf(w, floatHead, tex(longName(usualOutput)), 36+(widest*6+9)/10)
	fmt.Fprintf(w, "%s\\hline\\hline\n\\end{tabular}\\par\\smallskip\n\\begin{minipage}{\\textwidth}\\raggedright\n%s\n%s\\par\n", body, latexKey, roundingKey)
	for _, note := range below {
		fmt.Fprintf(w, "%s\\par\n", texWithPowers(note))
	}
	fmt.Fprint(w, "\\end{minipage}\n\\end{table*}\n")
	return w.Flush()
}

// floatRows returns the body of the table, the name of each row, and the length of the longest line of the first column.
func floatRows(rows tally[paperRow, citedMode], usualOutput mma.Format) (body string, names []string, widest int) {
	var b strings.Builder
	previous, widest := "", len("Input format")
	for i, row := range rows.keys {
		input, name := inputName(row.mode), row.apart
		if row.mode.Out != usualOutput {
			input += ", to " + longName(row.mode.Out)
		}
		sibling := func(o paperRow) bool {
			return o != row && o.apart == row.apart && o.mode.Formats() == row.mode.Formats()
		}
		if n := len(rows.of[row]); n > 1 {
			name += fmt.Sprintf(", %d devices", n)
		} else if slices.ContainsFunc(rows.keys, sibling) {
			name += ", " + rows.of[row][0].device.Address
		}
		first := ""
		if input == previous {
			b.WriteString("\\cline{2-10}\n")
		} else {
			if i > 0 {
				b.WriteString("\\hline\n")
			}
			parts := strings.Split(input, ", ")
			for j, part := range parts {
				parts[j], widest = tex(part), max(widest, len([]rune(part)))
			}
			if first = parts[0]; len(parts) > 1 {
				first = `\begin{tabular}{@{}c@{}}` + strings.Join(parts, `\\`) + `\end{tabular}`
			}
		}
		line := []string{first, `\device{` + breakable(name) + superscript(row.notes) + "}"}
		for _, c := range row.cells {
			line = append(line, latexValue(c.value)+latexMarks(c))
		}
		fmt.Fprintf(&b, "%s \\\\\n", strings.Join(line, " & "))
		previous, names = input, append(names, name)
	}
	return b.String(), names, widest
}

var powerOfTwo = regexp.MustCompile(`\b2\^(-?\d+)`)

// texWithPowers is [tex] for a note, in which 2^-24 is set as mathematics.
func texWithPowers(note string) (set string) {
	powers := powerOfTwo.FindAllStringSubmatch(note, -1)
	for i, between := range powerOfTwo.Split(note, -1) {
		if set += tex(between); i < len(powers) {
			set += "$2^{" + powers[i][1] + "}$"
		}
	}
	return set
}

// breakable is [tex] for a narrow column, in which a long word may be broken.
func breakable(name string) string {
	const longest = 20
	words := strings.Split(name, " ")
	for i, word := range words {
		var pieces []string
		for piece := range slices.Chunk([]rune(norm.NFC.String(word)), longest) {
			pieces = append(pieces, tex(string(piece)))
		}
		words[i] = strings.Join(pieces, `\allowbreak{}`)
	}
	return strings.Join(words, " ")
}

// provenance says what ran, so that a reader can run it again.
func provenance(rows tally[paperRow, citedMode], names []string) []string {
	var runs tally[string, string]
	var versions tally[string, bool]
	for i, row := range rows.keys {
		m := rows.of[row][0]
		facts := []string{m.Instruction, number.Count(m.Verification.Vectors, "vector")}
		if m.Verification.Seed != 0 {
			facts = append(facts, fmt.Sprint("seed ", m.Verification.Seed))
		}
		if driver := m.Run.Device.Driver; driver != "" {
			facts = append(facts, "driver "+driver)
		}
		if len(rows.of[row]) > 1 {
			facts = append(facts, "on "+m.device.Address)
		}
		runs.add(names[i], fmt.Sprintf("%s (%s)", inputName(row.mode), strings.Join(facts, ", ")))
		for _, m := range rows.of[row] {
			versions.add(cmp.Or(m.Run.Version, "of an unknown version"), true)
		}
	}
	said := "Probed with tcprobe " + and(versions.keys) + "."
	for _, name := range runs.keys {
		said += fmt.Sprintf(" %s: %s.", name, strings.Join(runs.of[name], "; "))
	}
	if slices.ContainsFunc(rows.keys, func(row paperRow) bool { return rows.of[row][0].device.Simulated }) {
		return []string{"Simulated: a software model was probed, and not hardware.", said}
	}
	return []string{said}
}

// shortcomings names the devices that failed, whose results may be out of date, or of which some could not be read.
func shortcomings(devices []*lab.Device) (list []string) {
	var alike tally[string, string]
	for _, d := range devices {
		if d.Status != lab.OK {
			alike.add(fmt.Sprintf("%s: %s", d.Status, fullStop(oneLine(d.Reason))), d.Label())
		}
		for _, text := range d.Unread() {
			alike.add("left out: "+text, d.Label())
		}
	}
	for _, what := range alike.keys {
		who := alike.of[what]
		if len(who) > 3 {
			who = []string{number.Count(len(who), "device")}
		}
		list = append(list, and(who)+", "+what)
	}
	return list
}
