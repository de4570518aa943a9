package report

import (
	"fmt"
	"io"
	"regexp"
	"runtime"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/diagram"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Diff says why two devices differ. state, if set, is the --state that the commands in it need.
func Diff(c *lab.Comparison, state string) Report {
	d := diff{c, state}
	return Report{page: d.page, json: d.json, csv: d.csv}
}

type diff struct {
	*lab.Comparison
	state string
}

// side is one device's half of a pair.
type side struct {
	lab.Source
	result *probes.Result
	d      uint64 // its result on the witness
}

func (d diff) sides(p lab.Pair) [2]side {
	sides := [2]side{{Source: d.X, result: p.X}, {Source: d.Y, result: p.Y}}
	if p.Witness != nil {
		sides[0].d, sides[1].d = p.Witness.X, p.Witness.Y
	}
	return sides
}

// twinLabel names what computed a side's result on the witness.
func (s side) twinLabel() string {
	if s.InCatalogue() {
		return s.Label()
	}
	return "the twin of " + s.Label()
}

func pairTitle(p lab.Pair) string {
	if p.X.Op() == p.Y.Op() {
		return p.X.Op().String()
	}
	return fmt.Sprintf("%s against %v", p.X.Instruction, p.Y.Op())
}

func (d diff) page(w *writer) page.Section {
	s := page.Section{Title: d.X.Label() + " against " + d.Y.Label()}
	different := d.With(lab.Different)
	s.Add(d.headline(), troubles([]*lab.Device{d.X.Device, d.Y.Device}))
	var alike tally[string, lab.Pair] // shapes of an instruction often tell the same story
	for _, p := range different {
		alike.add(fmt.Sprint(p.X.Op().Formats(), p.Witness, p.Reason, d.featureTable(p), p.X.Notes, p.Y.Notes), p)
	}
	for i, key := range alike.keys {
		part := d.difference(w, alike.of[key][0])
		for _, p := range alike.of[key][1:] {
			part.Title += "; also " + strings.TrimSuffix(pairTitle(p), " "+p.X.Op().Formats())
		}
		part.Folded = i > 0
		s.Add(part)
	}
	if len(different) > 0 {
		s.Add(page.Titled("The other modes", d.others()))
	} else {
		s.Add(d.others())
	}
	return s
}

func (d diff) headline() page.Para {
	different, undecided := len(d.With(lab.Different)), len(d.With(lab.Undecided))
	both := d.X.Marked(d.X.Name) + " and " + d.Y.Marked(d.Y.Name)
	if d.X.Name == d.Y.Name {
		both = "These two of one model, " + d.X.Name + ","
	}
	switch {
	case different > 0 && len(d.Pairs) == 1:
		return page.Para{Text: both + " differ in the one mode compared.", Tone: page.Bad}
	case different > 0:
		return page.Para{Text: fmt.Sprintf("%s differ in %d of the %d modes compared.", both, different, len(d.Pairs)), Tone: page.Bad}
	case undecided > 0:
		return page.Para{Text: "No difference was found, but " + number.Count(undecided, "mode") + " could not be decided.", Tone: page.Warn}
	}
	return page.Para{Text: "No difference was found in " + number.Count(len(d.Pairs), "mode") + ". That is not a proof.", Tone: page.Good}
}

func (d diff) others() page.List {
	var all []mma.Op
	var reasons tally[string, mma.Op]
	for _, p := range d.Pairs {
		all = append(all, p.X.Op())
		reason := p.Reason
		if p.X.Op() != p.Y.Op() {
			reason += ", against " + p.Y.Instruction
		}
		switch p.Verdict {
		case lab.Same:
			reasons.add(reason, p.X.Op())
		case lab.Undecided:
			reasons.add("undecided, since "+reason, p.X.Op())
		case lab.Different:
		}
	}
	var list page.List
	for _, reason := range reasons.keys {
		where := strings.Replace(describe(reasons.of[reason], all), "every mode", "every shared mode", 1)
		list = append(list, []page.Span{{Text: "In " + where + ":", Tone: page.Lead}, {Text: fullStop(reason)}})
	}
	for i, only := range [][]mma.Op{d.OnlyX, d.OnlyY} {
		if len(only) > 0 {
			list = append(list, page.Cells("Only "+[]lab.Source{d.X, d.Y}[i].Label()+" has results in "+nameModes(only, all)+"."))
		}
	}
	return list
}

func (d diff) featureTable(p lab.Pair) page.Table {
	t := page.Table{Head: []string{"Feature", d.X.Label(), d.Y.Label()}}
	for _, name := range p.Features {
		t.Rows = append(t.Rows, page.Cells(title(name), full(p.X.Features[name]), full(p.Y.Features[name])))
	}
	return t
}

func (d diff) difference(w *writer, p lab.Pair) page.Section {
	s := page.Titled(pairTitle(p), d.featureTable(p))
	if len(p.Features) == 0 {
		s.Add(page.Para{Text: "No feature that is known for both differs."})
	}
	var notes tally[string, string]
	for _, side := range d.sides(p) {
		for _, note := range side.result.Notes {
			notes.add(note, side.Label())
		}
	}
	for _, note := range notes.keys {
		s.Add(page.Para{Text: fullStop("On " + and(notes.of[note]) + ": " + note), Tone: page.Warn})
	}
	if p.Witness == nil {
		s.Add(page.Para{Text: fullStop(sentenceCase(p.Reason))})
		return s
	}
	op, out := p.X.Op(), p.X.Out
	facts := page.Facts{
		{"Witness", strings.Join(number.Terms(op, p.Witness.ScaledVector), ", ")},
		{"Exact value", number.Powers(number.Exact(op, p.Witness.ScaledVector))},
	}
	var commands page.Code
	var pictures []page.Block
	for _, side := range d.sides(p) {
		facts = append(facts, [2]string{side.twinLabel(), number.Pattern(out, side.d)})
		commands = append(commands, d.command(side, p.Witness.Vector, runtime.GOOS == "windows", w.medium == plain)...)
		if w.medium != plain {
			picture := page.Bits(diagram.Blocks(*side.result.Twin, p.Witness.ScaledVector))
			pictures = append(pictures, page.Titled("How "+side.twinLabel()+" adds it", picture))
		}
	}
	s.Add(facts)
	s.Add(pictures...)
	s.Add(page.Para{Text: "To reproduce it (add --explain to see the bits):", Tone: page.Quiet}, commands)
	return s
}

// command returns the shell command that computes the witness on one side: on one line, or else on two or more.
func (d diff) command(s side, v mma.Vector, powerShell, wrap bool) []string {
	mode := s.result.Op()
	var head, row []string
	for i, operands := range [][]uint64{v.A, v.B} {
		for j, bits := range operands {
			head, row = append(head, fmt.Sprintf("%c%d", 'a'+i, j+1)), append(row, mode.In.Hex(bits))
		}
	}
	header, values := strings.Join(append(head, "c"), ","), strings.Join(append(row, mode.Out.Hex(v.C)), ",")
	feed, more := fmt.Sprintf(`printf '%s\n%s\n' |`, header, values), ` \`
	if powerShell {
		feed, more = fmt.Sprintf(`'%s', '%s' |`, header, values), " `"
	}
	words := []string{"--device " + quote(s.Address, powerShell), "--in " + mode.In.String(), "--out " + mode.Out.String(),
		"--instruction " + quote(mode.Instruction, powerShell)}
	if d.state != "" && !s.InCatalogue() {
		words = append(words, "--state "+quote(d.state, powerShell))
	}
	lines := []string{feed, "  tcprobe dot -"}
	if !wrap {
		lines = []string{feed + " tcprobe dot -"}
	}
	for _, word := range words {
		if last := &lines[len(lines)-1]; wrap && len(*last)+len(word) > 95 {
			*last += more
			lines = append(lines, "    "+word)
		} else {
			*last += " " + word
		}
	}
	return lines
}

var bareWord = regexp.MustCompile(`^[A-Za-z0-9/][A-Za-z0-9_./:+-]*$`)

// quote makes s one word of a POSIX shell or of PowerShell, which also ends a string at a curly quote.
func quote(s string, powerShell bool) string {
	switch s = text.Line(s); {
	case bareWord.MatchString(s):
		return s
	case powerShell:
		return "'" + strings.NewReplacer("'", "''", "‘", "‘‘", "’", "’’", "‚", "‚‚", "‛", "‛‛").Replace(s) + "'"
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

type pairJSON struct {
	In           mma.Format              `json:"in"`
	Out          mma.Format              `json:"out"`
	Instructions [2]string               `json:"instructions"`
	Reason       string                  `json:"reason,omitempty"`
	Notes        []string                `json:"notes,omitempty"`
	Features     map[string][2]valueJSON `json:"features,omitempty"`
	Witness      *witnessJSON            `json:"witness"`
}

type valueJSON struct {
	Value       any              `json:"value"`
	Certainty   probes.Certainty `json:"certainty"`
	Unconfirmed bool             `json:"unconfirmed,omitempty"`
}

type witnessJSON struct {
	A        []string  `json:"a"`
	B        []string  `json:"b"`
	C        string    `json:"c"`
	Exact    string    `json:"exact"`
	Results  [2]string `json:"results"`
	Commands [2]string `json:"commands"`
}

func hexes[B ~uint64](f mma.Format, patterns []B) []string {
	texts := make([]string, len(patterns))
	for i, bits := range patterns {
		texts[i] = f.Hex(uint64(bits))
	}
	return texts
}

func (d diff) pairJSON(p lab.Pair) pairJSON {
	in, out := p.X.In, p.X.Out
	pair := pairJSON{In: in, Out: out, Reason: p.Reason, Features: map[string][2]valueJSON{}}
	if w := p.Witness; w != nil {
		pair.Witness = &witnessJSON{A: hexes(in, w.A), B: hexes(in, w.B), C: out.Hex(w.C), Exact: number.Decimal(number.Exact(p.X.Op(), w.ScaledVector))}
	}
	for i, s := range d.sides(p) {
		pair.Instructions[i] = s.result.Instruction
		for _, note := range s.result.Notes {
			pair.Notes = append(pair.Notes, s.Address+": "+note)
		}
		for _, name := range p.Features {
			f, values := s.result.Features[name], pair.Features[name]
			values[i] = valueJSON{f.Value, f.Certainty, f.Unconfirmed}
			pair.Features[name] = values
		}
		if p.Witness != nil {
			pair.Witness.Results[i] = out.Hex(s.d)
			pair.Witness.Commands[i] = d.command(s, p.Witness.Vector, runtime.GOOS == "windows", false)[0]
		}
	}
	return pair
}

func (d diff) json(_ *writer, out io.Writer) error {
	with := func(v lab.Verdict) []pairJSON {
		pairs := []pairJSON{}
		for _, p := range d.With(v) {
			pairs = append(pairs, d.pairJSON(p))
		}
		return pairs
	}
	return writeJSON(out, struct {
		Version     int         `json:"schema_version"`
		Compared    [2]nameJSON `json:"compared"`
		Differences []pairJSON  `json:"differences"`
		Same        []pairJSON  `json:"same"`
		Undecided   []pairJSON  `json:"undecided"`
		Unpaired    [2][]mma.Op `json:"unpaired"`
	}{
		SchemaVersion, [2]nameJSON{nameOf(d.X.Device), nameOf(d.Y.Device)},
		with(lab.Different), with(lab.Same), with(lab.Undecided), [2][]mma.Op{d.OnlyX, d.OnlyY},
	})
}

func (d diff) csv(_ *writer, s *sheet) {
	s.row(nameHead, modeHead, cells("verdict", "reason", "features", "a", "b", "c", "exact", "d"))
	for _, p := range d.Pairs {
		w := d.pairJSON(p).Witness
		if w == nil {
			w = &witnessJSON{}
		}
		for i, side := range d.sides(p) {
			s.row(nameCells(side.Device), modeCells(side.result.Op()), cells(p.Verdict, p.Reason, strings.Join(p.Features, " "),
				strings.Join(w.A, " "), strings.Join(w.B, " "), w.C, w.Exact, w.Results[i]))
		}
	}
}
