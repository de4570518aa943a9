package vectorfile

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// slot says what the value of a column is.
type slot struct {
	format mma.Format
	rule   mma.Rounding
	index  int // in the row's a, b, c and d, one after another
}

// slots returns nil unless every column is read, and holds a plain value.
func (r *Reader) slots() []slot {
	h := &r.header
	used := slices.DeleteFunc(h.used(), func(column int) bool { return column < 0 })
	if len(used) != len(h.names) || len(h.sa) > 0 {
		return nil
	}
	slots := make([]slot, len(used))
	for i, column := range used {
		f := []mma.Format{r.Op.In, r.Op.B(), r.Op.Out}[min(i/len(h.a), 2)]
		slots[column] = slot{f, r.rule(column), i}
	}
	return slots
}

// quickRow reads a line of nothing but usual decimals, in one pass. Most rows are such, and tell nothing new about
// the file. It declines any other, and has then changed nothing.
func (r *Reader) quickRow(line string, row *Row) bool {
	if r.quick == nil {
		return false
	}
	k, separator := len(r.header.a), byte(r.header.separator)
	values := r.room(len(r.quick))
	var d decimal
	var nearest, directed int
	for i, s := range r.quick {
		n := d.scan(line, separator)
		if last := i == len(r.quick)-1; n == 0 || last != (n == len(line)) || !last && line[n] != separator {
			return false
		}
		bits, c, ok := d.round(s.format, s.rule)
		if !ok || !r.marks.knows(d.mark, d.thousands) {
			return false
		}
		if c == rounded && s.rule == mma.NearestEven {
			nearest++
		} else if c == rounded {
			directed++
		}
		values[s.index], line = bits, line[min(n+1, len(line)):]
		for line != "" && line[0] == ' ' {
			line = line[1:]
		}
	}
	if nearest > 0 && r.rounded.count == 0 || directed > 0 && r.directed.count == 0 || r.Op.Sparse.Breach(r.Op.In, values[:k]) >= 0 {
		return false
	}
	r.rounded.count, r.directed.count, r.used = r.rounded.count+nearest, r.directed.count+directed, r.used+len(values)
	row.A, row.B, row.C, row.Line = values[:k:k], values[k:2*k:2*k], values[2*k], r.table.first
	if row.HasD = r.header.d >= 0; row.HasD {
		row.D = values[2*k+1]
	}
	return true
}
