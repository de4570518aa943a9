package report

import (
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/diagram"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Diff says why two devices differ. state, if set, is the --state that the commands in it need.
func Diff(c *lab.Comparison, state string) Report {
	d := diff{c, state}
	return Report{page: func(w *writer) page.Section { return w.fitting(func() page.Section { return d.page(w) }) }, json: d.json, csv: d.csv}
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
	slices.SortStableFunc(different, func(p, q lab.Pair) int { return strings.Compare(fmt.Sprint(q.Libraries), fmt.Sprint(p.Libraries)) })
	s.Add(d.headline(), slices.Concat(troubles([]*lab.Device{d.X.Device, d.Y.Device}), d.wrongSums(), d.advice(w)))
	if w.brief {
		return d.brief(w, s, different)
	}
	var alike tally[string, lab.Pair] // shapes of an instruction often tell the same story
	for _, p := range different {
		alike.add(fmt.Sprint(p.X.Op().Formats(), p.Witness, p.Reason, d.featureTable(p), d.ruleTable(p), p.X.Notes, p.Y.Notes, pairing(p)), p)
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
		s.Add(page.Titled("The other modes", d.others(w)))
	} else {
		s.Add(d.others(w))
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

// wrongSums says so if a device gets whole numbers wrong. The other has no such feature to set beside that.
func (d diff) wrongSums() (list page.List) {
	for i, s := range []lab.Source{d.X, d.Y} {
		for _, p := range d.Pairs {
			if r := d.sides(p)[i].result; wrongWholeNumbers(r) != "" {
				said := fmt.Sprintf("On %s, in %s, %s", s.Address, r.Op().Formats(), qualified(r, wrongWholeNumbers(r)))
				list = append(list, []page.Span{{Text: fullStop(said), Tone: page.Warn}})
				break
			}
		}
	}
	return list
}

// advice names, for each device, the formats in which its instructions differ, and the one that libraries use.
func (d diff) advice(w *writer) (list page.List) {
	for i, s := range []lab.Source{d.X, d.Y} {
		var formats tally[string, mma.Op]
		for _, r := range d.Rivals[i] {
			chosen := r.Chosen
			chosen.Instruction = ""
			formats.add(r.Flag, chosen)
		}
		for _, flag := range formats.keys {
			if w.brief && flag == "" && len(formats.keys) > 1 {
				continue
			}
			differ := "differ"
			if slices.ContainsFunc(d.Rivals[i], func(r lab.Rivals) bool { return r.Flag == flag && len(r.Unknown) > 0 }) {
				differ = "may differ"
			}
			item := page.Span{Text: fmt.Sprintf("On %s, instructions %s in %s. ", s.Address, differ, formatList(w, formats.of[flag]))}
			if flag == "" {
				item.Text += "Choose one with --instruction."
			} else {
				item.Text, item.Tone = item.Text+fmt.Sprintf("Libraries use %s (--instruction %[1]s), not the first one compared.", flag), page.Warn
			}
			list = append(list, []page.Span{item})
		}
	}
	return list
}

// formatList names the formats of some ops. A brief report names a few, and counts the rest.
func formatList(w *writer, ops []mma.Op) string {
	const few = 3
	var names []string
	for _, row := range mergeIf(true, ops, make([]bool, len(ops))) {
		if !slices.Contains(names, row.formats) {
			names = append(names, row.formats)
		}
	}
	if w.brief && len(names) > few {
		names = append(names[:few], "others")
	}
	return and(names)
}

// pairing says how two instructions were set side by side, if they are not the same.
func pairing(p lab.Pair) string {
	var said []string
	if p.Libraries {
		said = append(said, "These are the instructions that libraries use.")
	} else if p.X.Op() != p.Y.Op() {
		said = append(said, "They are paired by their formats.")
	}
	if p.X.K != p.Y.K {
		said = append(said, fmt.Sprintf("They take %d and %d products, so a vector is padded with zeros, or chained through c.", p.X.K, p.Y.K))
	}
	return strings.Join(said, " ")
}

func (d diff) others(w *writer) page.List {
	var all []mma.Op
	var reasons tally[string, mma.Op]
	for _, p := range d.Pairs {
		all = append(all, p.X.Op())
		reason := p.Reason
		if p.X.Op() != p.Y.Op() && w.brief {
			reason += ", against " + p.Y.Op().Family()
		} else if p.X.Op() != p.Y.Op() {
			reason += ", against " + p.Y.Instruction
		}
		switch p.Verdict {
		case lab.Same:
			reasons.add(reason, p.X.Op())
		case lab.Undecided:
			if len(p.Features) > 0 {
				reason += ". Their features do differ: " + weightiest(p)
			}
			reasons.add("undecided, since "+reason, p.X.Op())
		case lab.Different:
		}
	}
	var list page.List
	for _, reason := range reasons.keys {
		where := strings.Replace(w.describe(reasons.of[reason], all), "every mode", "every shared mode", 1)
		list = append(list, []page.Span{{Text: "In " + where + ":", Tone: page.Lead}, {Text: fullStop(reason)}})
	}
	for i, only := range [][]mma.Op{d.OnlyX, d.OnlyY} {
		if len(only) > 0 {
			names := nameModes(only, all)
			if w.brief && len(names) > shortList {
				names = fmt.Sprintf("%d modes, such as %v", len(only), only[0])
			}
			list = append(list, page.Cells("Only "+[]lab.Source{d.X, d.Y}[i].Label()+" has results in "+names+"."))
		}
	}
	if len(d.Untried) > 0 {
		list = append(list, page.Cells(fmt.Sprintf("%s of formats were not compared: name one, as in --in %s.",
			number.Count(len(d.Untried), "further mixed pair"), d.Untried[0].Inputs())))
	}
	return list
}

func (d diff) featureTable(p lab.Pair) page.Table {
	t := page.Table{Head: []string{"Feature", d.X.Label(), d.Y.Label()}}
	for _, name := range p.Features {
		t.Rows = append(t.Rows, page.Cells(title(name), stated(p.X, name), stated(p.Y, name)))
	}
	return t
}

// ruleTable stands apart from the features, of which a witness may show none.
func (d diff) ruleTable(p lab.Pair) page.Table {
	t := page.Table{Head: []string{"Rule that acts in the witness", d.X.Label(), d.Y.Label()}}
	for _, row := range ruleRows(p.X, p.Y, p.Rules) {
		t.Rows = append(t.Rows, page.Cells(row[:]...))
	}
	return t
}

func (d diff) difference(w *writer, p lab.Pair) page.Section {
	s := page.Titled(pairTitle(p), page.Para{Text: pairing(p), Tone: page.Quiet}, d.featureTable(p))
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
	s.Add(d.ruleTable(p), d.witness(p))
	for _, side := range d.sides(p) {
		if w.medium != plain {
			s.Add(page.Titled("How "+side.twinLabel()+" adds it", page.Bits(diagram.Chain(*side.result.Twin, p.Witness.ScaledVector))))
		}
	}
	s.Add(d.reproduce(w, p)...)
	return s
}

func (d diff) witness(p lab.Pair) page.Facts {
	facts := page.Facts{
		{"Witness", strings.Join(number.Terms(p.X.Op(), p.Witness.ScaledVector), ", ")},
		{"Exact value", number.Powers(number.Exact(p.X.Op(), p.Witness.ScaledVector))},
	}
	for _, side := range d.sides(p) {
		facts = append(facts, [2]string{side.twinLabel(), number.Pattern(p.X.Out, side.d)})
	}
	return facts
}

func (d diff) reproduce(w *writer, p lab.Pair) []page.Block {
	var commands page.Code
	for _, side := range d.sides(p) {
		commands = append(commands, d.command(side, p.Witness.ScaledVector, runtime.GOOS == "windows", w.medium == plain)...)
	}
	return []page.Block{page.Para{Text: "To reproduce it (add --explain to see the bits):", Tone: page.Quiet}, commands}
}
