package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// screen is the number of lines that text should fit, for each device.
const screen = 50

// shortList is the most bytes that a brief report spends on naming modes.
const shortList = 60

// fitting returns the whole of a section, unless that is text that would not fit a screen. It then builds it again as
// a brief one.
func (w *writer) fitting(build func() page.Section) page.Section {
	s := build()
	if !w.abridge || page.Lines(s) <= screen {
		return s
	}
	w.brief = true
	defer func() { w.brief = false }()
	return build()
}

func fullHint(what string) page.Para {
	return page.Para{Text: "Add --full for " + what + ".", Tone: page.Quiet}
}

// briefDevice leads with the verdict and with what would surprise a user, and then gives one row to modes that behave alike.
func (w *writer) briefDevice(d *lab.Device, findings []lab.Finding) page.Section {
	s := page.Section{Title: d.Address + ": " + d.Name, Marks: d.Marks()}
	if d.Agent != "" || !d.Simulated {
		s.Add(page.Para{Text: identityLine(d), Tone: page.Quiet})
	}
	s.Add(cautions(d)...)
	answer := slices.Concat(w.findingList(findings), w.verdicts(d), w.headlines(d), w.recordingFits(d), w.notRunList(d))
	if !slices.ContainsFunc(d.Modes, func(m lab.Mode) bool { return m.Partial != nil && len(m.Partial.Causes) > 0 }) {
		examples := counterexamples(d)
		answer = append(answer, examples[:min(len(examples), 1)]...)
	}
	s.Add(answer, w.paperTable(entriesOf(d), ""), fullHint("every mode and feature, or --evidence for the vectors behind them too"))
	return s
}

func entriesOf(d *lab.Device) (entries []entry) {
	for _, m := range d.Modes {
		entries = append(entries, entry{Result: m.Result})
	}
	return entries
}

// headlines says what the table does not, and would surprise a user. It ends with the known GPUs that give the same bits.
func (w *writer) headlines(d *lab.Device) page.List {
	list := w.gather(d, func(m lab.Mode) page.Span {
		if len(d.Modes) == 1 {
			return page.Span{Text: story(m.Result, slices.Concat(surprises, sentences))}
		}
		return page.Span{Text: story(m.Result, surprises)}
	})
	if names := w.lookalikes(d); names != nil {
		return append(list, page.Cells("Same on "+number.Count(d.Modes[0].Fingerprint.Vectors, "vector")+
			", in each mode that both have, as tcprobe's model of the "+and(names)+"."))
	}
	if !w.brief || strings.HasPrefix(d.ID, "sim:") {
		return list
	}
	const most = 3
	matches := w.gather(d, func(m lab.Mode) page.Span {
		var names []string
		for _, match := range w.known(m.Result) {
			names = append(names, match.Name())
		}
		if names == nil || m.Verification.Status == probes.Consistent {
			return page.Span{Text: lab.Permuted(w.ctx, m.Result)}
		}
		return page.Span{Text: "same on " + number.Count(m.Fingerprint.Vectors, "vector") + " as tcprobe's model of the " + and(names)}
	})
	return append(list, matches[:min(len(matches), most)]...)
}

// boundByLength holds the features in which a shorter shape differs from a longer one that adds by the same rules.
var boundByLength = []string{
	probes.BlockSize, probes.ExtraCarryBits, probes.MultiBlockRounding, probes.BlockOrder, probes.Grouping, probes.Monotonic,
	probes.SparseBlock,
}

// withoutShorterShapes leaves out each entry that differs from the longest shape of its family only as its length demands.
func withoutShorterShapes(entries []entry) []entry {
	return slices.DeleteFunc(slices.Clone(entries), func(short entry) bool {
		return slices.ContainsFunc(entries, func(long entry) bool {
			if long.K <= short.K || long.who != short.who || !sameFamily(long.Op(), short.Op()) ||
				caveat(long.Result) != caveat(short.Result) || !slices.Equal(long.Notes, short.Notes) {
				return false
			}
			size, _ := lab.Feature(short.Result, probes.BlockSize).Int()
			whole, _ := lab.Feature(long.Result, probes.BlockSize).Int()
			return size == min(whole, short.Op().Products()) && !slices.ContainsFunc(lab.DifferingFeatures(short.Result, long.Result),
				func(name string) bool { return !slices.Contains(boundByLength, name) })
		})
	})
}

// describe is the function of that name, but in a brief report it counts the modes if it cannot name them in a line.
func (w *writer) describe(some, all []mma.Op) string {
	words := describe(some, all)
	if w.brief && len(words) > shortList && len(some) > 1 {
		if 2*len(some) > len(all) {
			return fmt.Sprintf("%d of %d modes", len(some), len(all))
		}
		return fmt.Sprintf("%d modes, such as %v", len(some), some[0])
	}
	return words
}
