// Package diagram draws how a twin adds one vector: each term aligned, what is cut off, and the final rounding.
package diagram

import (
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Block is the picture of one addition. It has no rows if there is nothing to draw, and the title then says why.
type Block struct {
	Title   string
	Columns []Column
	Rows    []Row
}

// Column is one binary place, or a run of places that is left out because no row has a 1 there.
type Column struct {
	Exponent int
	Gap      bool
	Labelled bool // it is the first place, the first after a gap, or the last that alignment keeps
	Edge     bool // alignment keeps no place after this one
}

// Kind says what a row shows.
type Kind string

// The kinds of row.
const (
	Term   Kind = "term"
	Before Kind = "before" // a value that was changed before it was added, and that the next row replaces
	Kept   Kind = "kept"   // what was added in its place, or by the adder itself
	Sum    Kind = "sum"
	Result Kind = "result"
)

// Row is one number, as a sign and a magnitude.
type Row struct {
	Kind  Kind
	Label string
	Sign  string
	Cells []Cell // one for each column
	Note  string

	value    *big.Float
	last     int // the lowest place to write even if it is zero
	lostFrom int // this place and those below it are dropped
}

// Cell is one place of a row. Digit is "0", "1", or empty outside the number.
type Cell struct {
	Digit string
	Lost  bool
}

// Blocks returns a picture for each addition of the model. The model must be valid, and v must fit it.
func Blocks(m twin.Model, v mma.ScaledVector) []Block {
	steps := m.ExplainScaled(v)
	blocks := make([]Block, len(steps))
	for i, s := range steps {
		name := fmt.Sprintf("Block %d of %d", i+1, len(steps))
		result := number.Pattern(s.Format, s.Result)
		if !hasPattern(m, s) {
			result = number.Powers(s.Value)
		}
		switch {
		case s.Value == nil, s.Value.IsInf() && !overflows(s), slices.ContainsFunc(s.Terms, func(t twin.Term) bool { return t.Value.IsInf() }):
			blocks[i].Title = fmt.Sprintf("%s holds an infinity or a NaN, and gives %s.", name, result)
		case !slices.ContainsFunc(s.Terms, func(t twin.Term) bool { return t.Value.Sign() != 0 || t.Kept.Sign() != 0 || t.Unrounded != nil }):
			blocks[i].Title = fmt.Sprintf("%s has no finite, non-zero term, and gives %s.", name, result)
		case len(s.Terms) == 1 && s.Terms[0].Step >= 0 && s.Terms[0].Value.Cmp(s.Value) == 0:
			blocks[i].Title = fmt.Sprintf("%s has nothing to add, and passes on %s.", name, result)
		default:
			blocks[i] = draw(name, m, s)
		}
	}
	return blocks
}

// Chain is [Blocks] for a vector of any length, which may take several instructions.
func Chain(m twin.Model, v mma.ScaledVector) (blocks []Block) {
	links, c := m.Op("").Links(v), v.C
	for i, link := range links {
		if link.C = c; len(links) > 1 {
			blocks = append(blocks, Block{Title: fmt.Sprintf("Instruction %d of %d takes products %d to %d, and numbers them from 1.",
				i+1, len(links), i*m.K()+1, i*m.K()+len(link.A))})
		}
		blocks, c = append(blocks, Blocks(m, link)...), m.DotScaled(link)
	}
	return blocks
}

// hasPattern reports whether a step's result is a number of a format, and not only the nearest in fp64.
func hasPattern(m twin.Model, s twin.Step) bool { return s.Format != mma.FP64 || m.Out == mma.FP64 }

func overflows(s twin.Step) bool {
	return s.Sum.Sign() != 0 && top(s.Sum) >= s.Format.MaxExponent()
}

// top is the exponent of the highest 1 of x, and bottom that of the lowest.
func top(x *big.Float) int    { return x.MantExp(nil) - 1 }
func bottom(x *big.Float) int { return x.MantExp(nil) - int(x.MinPrec()) }

func draw(name string, m twin.Model, s twin.Step) Block {
	b := Block{Title: name + alignment(s) + rounding(m, s)}
	edge := math.MinInt
	if s.Alignment != 0 {
		edge = s.LastBit
	}
	for _, t := range s.Terms {
		b.Rows = append(b.Rows, termRows(t)...)
	}
	if s.Adjustment != nil && s.Adjustment.Sign() != 0 {
		note := "sticky bit"
		if top(s.Adjustment) > s.Exponent {
			note = "out of carry bits"
		}
		b.Rows = append(b.Rows, newRow(Kept, "adder", s.Adjustment, note))
	}
	b.Rows = append(b.Rows, sumRows(m, s)...)
	b.Columns = columns(b.Rows, edge)
	for i := range b.Rows {
		b.Rows[i].fill(b.Columns)
	}
	return b
}

func newRow(kind Kind, label string, value *big.Float, note string) Row {
	return Row{Kind: kind, Label: label, Note: note, value: value, last: math.MaxInt, lostFrom: math.MinInt}
}

func termRows(t twin.Term) (rows []Row) {
	label := "c"
	if t.Product >= 0 {
		label = fmt.Sprintf("a%d·b%[1]d", t.Product+1)
	} else if t.Step >= 0 {
		label = fmt.Sprintf("block %d", t.Step+1)
	}
	if t.Unrounded != nil && t.Unrounded.Cmp(t.Value) != 0 {
		rows, label = append(rows, newRow(Before, label, t.Unrounded, "rounded by itself")), "becomes"
	}
	row := newRow(Term, label, t.Value, "")
	switch {
	case t.Kept.Cmp(t.Value) == 0:
	case t.Alignment != 0 && t.Kept.Cmp(cut(t.Value, t.LastBit)) == 0:
		if row.lostFrom, row.Note = t.LastBit-1, "partly cut off"; t.Kept.Sign() == 0 {
			row.Note = "cut off"
		}
	default:
		if row.Kind, row.Note = Before, "dropped"; t.Alignment != 0 && t.Value.Cmp(cut(t.Value, t.LastBit)) != 0 {
			row.lostFrom, row.Note = t.LastBit-1, "rounded"
		} else if t.Kept.Sign() != 0 {
			row.Note = "inverted, not negated"
		}
		return append(rows, row, newRow(Kept, "kept as", t.Kept, ""))
	}
	return append(rows, row)
}

// cut drops the places of x below last.
func cut(x *big.Float, last int) *big.Float {
	n, _ := new(big.Float).SetMantExp(x, -last).Int(nil)
	kept := new(big.Float).SetInt(n)
	return kept.SetMantExp(kept, last)
}

func sumRows(m twin.Model, s twin.Step) []Row {
	sum, result := newRow(Sum, "sum", s.Sum, ""), newRow(Result, "result", s.Value, "")
	if hasPattern(m, s) {
		if result.Note = s.Format.Hex(s.Result); s.Value.IsInf() || s.Value.Sign() == 0 {
			result.Note = number.Pattern(s.Format, s.Result)
		}
	}
	if s.Sum.Sign() != 0 && s.Bits != 0 && !scalesSum(m, s) {
		result.last = max(top(s.Sum), s.Format.MinExponent()) - s.Bits + 1
	}
	switch larger := new(big.Float).Abs(s.Value).Cmp(new(big.Float).Abs(s.Sum)); {
	case s.Sum.Sign() == 0:
		sum.Note = "zero"
	case scalesSum(m, s):
		result.Label = "scaled"
	case larger == 0 && s.Bits == 0:
		sum.Note = "passed on"
		return []Row{sum}
	case larger == 0:
		sum.Note = "fits"
	case s.Value.IsInf(), top(s.Sum) > s.Format.MaxExponent():
		sum.Note = "overflows"
	case s.Value.Sign() == 0:
		sum.lostFrom, sum.Note = top(s.Sum), "underflows"
	case s.Bits == 0:
		sum.Note = "too long"
	case larger < 0:
		sum.lostFrom, sum.Note = result.last-1, "low bits dropped"
	default:
		sum.lostFrom, sum.Note = result.last-1, "rounded"
	}
	return []Row{sum, result}
}

// scalesSum reports whether block scales apply to the result of a step, and not to its terms.
func scalesSum(m twin.Model, s twin.Step) bool {
	return m.Rules != nil && m.Rules.ScaleSums && !slices.ContainsFunc(s.Terms, func(t twin.Term) bool { return t.Product < 0 })
}

func (r *Row) hasDigits() bool { return r.value.Sign() != 0 && !r.value.IsInf() }

// ones lists the places at which the row has a 1.
func (r *Row) ones() []int {
	if !r.hasDigits() {
		return nil
	}
	var places []int
	low := bottom(r.value)
	n, _ := new(big.Float).SetMantExp(r.value, -low).Int(nil)
	for i := range n.Abs(n).BitLen() {
		if n.Bit(i) == 1 {
			places = append(places, low+i)
		}
	}
	return places
}

// columns lists the places from the highest 1 to the lowest. It shortens runs of zeros only if the picture is wide.
func columns(rows []Row, edge int) []Column {
	const shortRun = 8
	var places []int
	if edge != math.MinInt {
		places = append(places, edge)
	}
	for _, r := range rows {
		places = append(places, r.ones()...)
		if r.hasDigits() && r.last != math.MaxInt {
			places = append(places, r.last)
		}
	}
	if len(places) == 0 {
		places = []int{0}
	}
	slices.Sort(places)
	places = slices.Compact(places)
	slices.Reverse(places)
	wide := places[0]-places[len(places)-1] >= bandWidth
	var cols []Column
	for i, p := range places {
		afterGap := i > 0 && wide && places[i-1]-p > shortRun
		if afterGap {
			cols = append(cols, Column{Exponent: p + 1, Gap: true})
		} else if i > 0 {
			for e := places[i-1] - 1; e > p; e-- {
				cols = append(cols, Column{Exponent: e})
			}
		}
		cols = append(cols, Column{Exponent: p, Labelled: i == 0 || afterGap || p == edge, Edge: p == edge})
	}
	return cols
}

func (r *Row) fill(cols []Column) {
	r.Sign, r.Cells = "+", make([]Cell, len(cols))
	if r.value.Signbit() {
		r.Sign = "-"
	}
	ones := r.ones()
	if ones == nil {
		return
	}
	for i, c := range cols {
		if c.Gap || c.Exponent > ones[len(ones)-1] || c.Exponent < min(ones[0], r.last) {
			continue
		}
		r.Cells[i] = Cell{"0", c.Exponent <= r.lostFrom}
		if _, found := slices.BinarySearch(ones, c.Exponent); found {
			r.Cells[i].Digit = "1"
		}
	}
}
