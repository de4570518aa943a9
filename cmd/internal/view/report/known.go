package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// likeness is a mode of a device, and the mode of a known GPU that has its fingerprint.
type likeness struct {
	mode mma.Op
	lab.Match
}

// knownGPUs names the GPUs of the catalogue that give the device's bits, and what their models rest on.
func (w *writer) knownGPUs(d *lab.Device) []page.Block {
	if len(d.Modes) == 0 {
		return nil
	}
	w.findKnown(d)
	var gpus tally[string, likeness]
	var anyNaN []mma.Op
	vectors := 0
	unmatched := w.gather(d, func(m lab.Mode) page.Span {
		matches := w.known(m.Result)
		for _, match := range matches {
			gpus.add(match.GPU, likeness{m.Op(), match})
			if vectors = cmp.Or(m.Fingerprint.Vectors, m.Verification.Vectors); match.AnyNaN && !slices.Contains(anyNaN, m.Op()) {
				anyNaN = append(anyNaN, m.Op())
			}
		}
		if len(matches) == 0 {
			return page.Span{Text: lab.WhyUnknown(m.Result)}
		}
		if match := matches[0]; match.Driver != "" {
			return page.Span{Text: fmt.Sprintf("it matches %s of the %s: %s", match.Mode.Instruction, match.Name(), match.How)}
		} else if match.Note != "" && !slices.Contains(m.Notes, match.Note) {
			return page.Span{Text: fmt.Sprintf("it matches %s of the %s, whose model has a note (%s)", match.Mode.Instruction, match.GPU, match.Note)}
		}
		return page.Span{}
	})
	t := page.Table{Head: []string{"GPU", "Same on " + number.Count(vectors, "vector") + " in", "Its model rests on"}}
	var partial [][]page.Span
	catalogue := slices.Clone(twin.Catalogue())
	slices.SortStableFunc(catalogue, func(x, y twin.GPU) int { return len(gpus.of[y.Name]) - len(gpus.of[x.Name]) })
	for _, g := range catalogue {
		if same := gpus.of[g.Name]; same != nil {
			if row, whole := knownRow(d, g, same); whole {
				t.Rows = append(t.Rows, row)
			} else {
				partial = append(partial, row)
			}
		}
	}
	t.Rows = append(t.Rows, partial...)
	t.Notes = []string{"Each GPU here is a model in tcprobe's catalogue. Captures are results that others recorded on that GPU."}
	if anyNaN != nil {
		t.Notes[0] += " All NaNs count as one in " + describe(anyNaN, d.ModeList()) + "."
	}
	if d.Simulated {
		t.Notes[0] += " This device is simulated, so a match is no evidence about any hardware."
	}
	return []page.Block{t, unmatched}
}

var basisWords = map[twin.Basis]string{twin.Captures: "captures", twin.Publication: "a publication", twin.Disassembly: "disassembly", twin.Analogy: "analogy"}

// knownRow describes one GPU. whole is set if it matches in each mode that it shares with the device.
func knownRow(d *lab.Device, g twin.GPU, same []likeness) (row []page.Span, whole bool) {
	var modes []mma.Op
	var bases tally[twin.Basis, mma.Op]
	var others []string
	name := g.Name
	for _, s := range same {
		if s.Driver != "" {
			name = s.Name()
		}
		modes = append(modes, s.mode)
		bases.add(s.Basis, s.mode)
		if s.Mode != s.mode.Mode && !slices.Contains(others, s.Mode.Instruction) {
			others = append(others, s.Mode.Instruction)
		}
	}
	shared := without(d.ModeList(), func(m mma.Op) bool { _, ok := g.EntryOp(m); return !ok })
	where := page.Span{Text: "only " + describe(modes, d.ModeList())}
	switch whole = others == nil && len(modes) == len(shared); {
	case others != nil:
		where.Text = describe(modes, d.ModeList()) + ", against its " + strings.Join(others, ", ")
	case whole && len(modes) == 2:
		where = page.Span{Text: "the 2 modes that both have", Tone: page.Good}
	case whole && len(modes) > 1:
		where = page.Span{Text: fmt.Sprintf("all %d modes that both have", len(modes)), Tone: page.Good}
	case whole:
		where = page.Span{Text: modes[0].String(), Tone: page.Good}
	}
	var rests []string
	for _, basis := range []twin.Basis{twin.Captures, twin.Publication, twin.Disassembly, twin.Analogy} {
		if n := len(bases.of[basis]); n == len(modes) {
			rests = append(rests, basisWords[basis])
		} else if n > 0 {
			rests = append(rests, fmt.Sprintf("%s (%d)", basisWords[basis], n))
		}
	}
	return []page.Span{{Text: name}, where, {Text: strings.Join(rests, ", ")}}, whole
}
