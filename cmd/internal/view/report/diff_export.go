package report

import (
	"io"
	"runtime"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

type pairJSON struct {
	In  mma.Format `json:"in"`
	Out mma.Format `json:"out"`
	mma.Variant
	Instructions [2]string               `json:"instructions"`
	K            [2]int                  `json:"k"`
	Libraries    bool                    `json:"libraries,omitempty"`
	Reason       string                  `json:"reason,omitempty"`
	Notes        []string                `json:"notes,omitempty"`
	Features     map[string][2]valueJSON `json:"features,omitempty"`
	Witness      *witnessJSON            `json:"witness"`
}

type valueJSON struct {
	Value       any              `json:"value"`
	Certainty   probes.Certainty `json:"certainty"`
	Basis       probes.Basis     `json:"basis,omitempty"`
	Unconfirmed bool             `json:"unconfirmed,omitempty"`
	HoldsFor    string           `json:"holds_for,omitempty"`
}

type witnessJSON struct {
	A        []string   `json:"a"`
	B        []string   `json:"b"`
	C        string     `json:"c"`
	SA       []string   `json:"sa,omitempty"`
	SB       []string   `json:"sb,omitempty"`
	Exact    string     `json:"exact"`
	Results  [2]string  `json:"results"`
	Commands [2]string  `json:"commands"`
	Rules    []ruleJSON `json:"rules"`
}

func hexes[B ~uint64](f mma.Format, patterns []B) []string {
	texts := make([]string, len(patterns))
	for i, bits := range patterns {
		texts[i] = f.Hex(uint64(bits))
	}
	return texts
}

func scaleHexes(scales []uint64) []string { return hexes(mma.E4M3, scales) } // any format of 8 bits will do

type rivalsJSON struct {
	mma.Op
	Differ  []string `json:"differ,omitempty"`
	Unknown []string `json:"unknown,omitempty"`
	Library string   `json:"library,omitempty"`
}

func (d diff) rivalsJSON() (sides [2][]rivalsJSON) {
	names := func(ops []mma.Op) (names []string) {
		for _, op := range ops {
			names = append(names, op.Instruction)
		}
		return names
	}
	for i, rivals := range d.Rivals {
		sides[i] = []rivalsJSON{}
		for _, r := range rivals {
			sides[i] = append(sides[i], rivalsJSON{r.Chosen, names(r.Differ), names(r.Unknown), r.Library.Instruction})
		}
	}
	return sides
}

func (d diff) pairJSON(p lab.Pair) pairJSON {
	in, out := p.X.In, p.X.Out
	pair := pairJSON{In: in, Out: out, Variant: p.X.Variant, Libraries: p.Libraries, Reason: p.Reason, Features: map[string][2]valueJSON{}}
	if w := p.Witness; w != nil {
		pair.Witness = &witnessJSON{A: hexes(in, w.A), B: hexes(p.X.Op().B(), w.B), C: out.Hex(w.C), SA: scaleHexes(w.SA), SB: scaleHexes(w.SB),
			Exact: number.Decimal(number.Exact(p.X.Op(), w.ScaledVector)), Rules: rulesJSON(p)}
	}
	for i, s := range d.sides(p) {
		pair.Instructions[i], pair.K[i] = s.result.Instruction, s.result.K
		features, holdsFor := lab.Stated(s.result)
		for _, note := range s.result.Notes {
			pair.Notes = append(pair.Notes, s.Address+": "+note)
		}
		for _, name := range p.Features {
			f, values := features[name], pair.Features[name]
			values[i] = valueJSON{f.Value, f.Certainty, f.Basis, mark(s.result, f) != "", holdsFor}
			pair.Features[name] = values
		}
		if p.Witness != nil {
			pair.Witness.Results[i] = out.Hex(s.d)
			pair.Witness.Commands[i] = d.command(s, p.Witness.ScaledVector, runtime.GOOS == "windows", false)[0]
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
		Version     int             `json:"schema_version"`
		Compared    [2]nameJSON     `json:"compared"`
		Differences []pairJSON      `json:"differences"`
		Same        []pairJSON      `json:"same"`
		Undecided   []pairJSON      `json:"undecided"`
		Unpaired    [2][]mma.Op     `json:"unpaired"`
		Untried     []mma.Op        `json:"untried,omitempty"`
		Rivals      [2][]rivalsJSON `json:"rivals"`
	}{
		SchemaVersion, [2]nameJSON{nameOf(d.X.Device), nameOf(d.Y.Device)},
		with(lab.Different), with(lab.Same), with(lab.Undecided), [2][]mma.Op{d.OnlyX, d.OnlyY}, d.Untried, d.rivalsJSON(),
	})
}

func (d diff) csv(_ *writer, s *sheet) {
	s.row(nameHead, modeHead, cells("verdict", "reason", "features", "a", "b", "c", "exact", "d", "sa", "sb"), variantHead,
		cells("rules"))
	for _, p := range d.Pairs {
		w := d.pairJSON(p).Witness
		if w == nil {
			w = &witnessJSON{}
		}
		for i, side := range d.sides(p) {
			var rules []string
			for _, r := range p.Rules {
				rules = append(rules, r.Names[i])
			}
			s.row(nameCells(side.Device), modeCells(side.result.Op()), cells(p.Verdict, p.Reason, strings.Join(p.Features, " "),
				strings.Join(w.A, " "), strings.Join(w.B, " "), w.C, w.Exact, w.Results[i], strings.Join(w.SA, " "), strings.Join(w.SB, " ")),
				variantCells(side.result.Op()), cells(strings.Join(rules, " ")))
		}
	}
}
