// Package diagram draws how a twin adds one vector: each term aligned, what is cut off, and the final rounding.
package diagram

import (
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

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
	Kept   Kind = "kept" // a term that alignment rounded away from zero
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
		result := s.Format.Float(s.Result)
		switch {
		case len(s.Terms) == 0:
			blocks[i].Title = fmt.Sprintf("%s has no finite, non-zero term, and gives %s.", name, number.Pattern(s.Format, s.Result))
		case math.IsNaN(result), math.IsInf(result, 0) && !overflows(s):
			blocks[i].Title = fmt.Sprintf("%s holds an infinity or a NaN, and gives %s.", name, number.Pattern(s.Format, s.Result))
		case len(s.Terms) == 1 && s.Terms[0].Step >= 0 && s.Terms[0].Value.Cmp(big.NewFloat(result)) == 0:
			blocks[i].Title = fmt.Sprintf("%s has nothing to add, and passes on %s.", name, number.Pattern(s.Format, s.Result))
		default:
			blocks[i] = draw(name, s)
		}
	}
	return blocks
}

func overflows(s twin.Step) bool {
	return s.Sum.Sign() != 0 && top(s.Sum) >= s.Format.MaxExponent()
}

// top is the exponent of the highest 1 of x, and bottom that of the lowest.
func top(x *big.Float) int    { return x.MantExp(nil) - 1 }
func bottom(x *big.Float) int { return x.MantExp(nil) - int(x.MinPrec()) }

// Rule names a rounding rule in words that fit after "rounds".
func Rule(r mma.Rounding) string {
	switch r {
	case mma.NearestEven:
		return "to nearest, ties to even"
	case mma.NearestAway:
		return "to nearest, ties away from zero"
	default:
		return strings.ReplaceAll(r.String(), "_", " ")
	}
}

func draw(name string, s twin.Step) Block {
	b := Block{Title: name + " adds its terms exactly."}
	edge := math.MinInt
	if s.Alignment != 0 {
		edge = s.LastBit
		b.Title = fmt.Sprintf("%s aligns to 2^%d, keeps each term down to 2^%d, and rounds the rest %s.",
			name, s.Exponent, s.LastBit, Rule(s.Alignment))
	}
	b.Title += fmt.Sprintf(" It rounds the sum to %d bits, %s.", s.Bits, Rule(s.Rounding))
	for _, t := range s.Terms {
		b.Rows = append(b.Rows, termRows(t, edge)...)
	}
	b.Rows = append(b.Rows, sumRows(s)...)
	b.Columns = columns(b.Rows, edge)
	for i := range b.Rows {
		b.Rows[i].fill(b.Columns)
	}
	return b
}

func termRows(t twin.Term, edge int) []Row {
	row := Row{Kind: Term, Label: "c", value: t.Value, last: math.MaxInt, lostFrom: math.MinInt}
	if t.Product >= 0 {
		row.Label = fmt.Sprintf("a%d·b%[1]d", t.Product+1)
	} else if t.Step >= 0 {
		row.Label = fmt.Sprintf("block %d", t.Step+1)
	}
	kept := row
	switch new(big.Float).Abs(t.Kept).Cmp(new(big.Float).Abs(t.Value)) {
	case -1:
		row.lostFrom, row.Note = edge-1, "partly cut off"
		if t.Kept.Sign() == 0 {
			row.Note = "cut off"
		}
	case 1:
		row.lostFrom, row.Note = edge-1, "rounded"
		kept.Kind, kept.Label, kept.value = Kept, "kept as", t.Kept
		return []Row{row, kept}
	}
	return []Row{row}
}

func sumRows(s twin.Step) []Row {
	sum := Row{Kind: Sum, Label: "sum", value: s.Sum, last: math.MaxInt, lostFrom: math.MinInt}
	result := Row{Kind: Result, Label: "result", value: big.NewFloat(s.Format.Float(s.Result)), last: math.MaxInt, lostFrom: math.MinInt}
	result.Note = s.Format.Hex(s.Result)
	if s.Sum.Sign() != 0 {
		result.last = max(top(s.Sum), s.Format.MinExponent()) - s.Bits + 1
	}
	switch larger := new(big.Float).Abs(result.value).Cmp(new(big.Float).Abs(s.Sum)); {
	case s.Sum.Sign() == 0:
		sum.Note = "zero"
	case larger == 0:
		sum.Note = "fits"
	case result.value.IsInf(), top(s.Sum) > s.Format.MaxExponent():
		sum.Note = "overflows"
	case result.value.Sign() == 0:
		sum.lostFrom, sum.Note = top(s.Sum), "underflows"
	case larger < 0:
		sum.lostFrom, sum.Note = result.last-1, "low bits dropped"
	default:
		sum.lostFrom, sum.Note = result.last-1, "rounded"
	}
	if result.value.IsInf() || result.value.Sign() == 0 {
		result.Note = number.Pattern(s.Format, s.Result)
	}
	return []Row{sum, result}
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
