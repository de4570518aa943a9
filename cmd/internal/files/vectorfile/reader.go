// Package vectorfile streams dot products from CSV files, as people and their programs save them.
// docs/dot.md describes the format. Where a file could mean two things, the reader stops and names the cell.
package vectorfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unsafe"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/rounding"
	"github.com/tcprobe/tcprobe/mma"
)

// Row is one dot product of a file.
type Row struct {
	mma.ScaledVector
	Line int // where it starts in the file, counting from 1

	D      uint64 // the expected result, if HasD
	HasD   bool
	AnyNaN bool // d is the word "nan", which stands for every NaN
}

// Reader reads the rows of one file.
type Reader struct {
	// Op gives the formats, the scales and the sparsity. It may be changed until the first Read, which takes a
	// ScaleBlock of 0 from the header. Its instruction and K play no part.
	Op mma.Op
	// RoundInputs is the rounding of a and b, if set. All else is rounded to nearest even.
	RoundInputs mma.Rounding

	name   string
	close  func()
	table  *table
	header header
	marks  marks
	rows   int
	quick  []slot // of each column
	// The operands of rows are cut from a slab, of which that many are in use.
	slab []uint64
	used int

	rounded, directed, toZero, toInfinity, withoutD tally
	operandBits, cBits                              widths
}

// tally counts the cells that earn one kind of warning, and describes the first.
type tally struct {
	count int
	first string
}

// Open reads a file as far as its header. The path "-" means stdin. The end of ctx interrupts this and every later
// read. The caller must call [Reader.Close].
func Open(ctx context.Context, path string, stdin io.Reader, op mma.Op) (*Reader, error) {
	if !op.In.Valid() || !op.Out.Valid() {
		return nil, errors.New("a vector file needs its formats: give --in and --out")
	}
	r := &Reader{name: path, Op: op}
	if path == "-" {
		r.name = "standard input"
	}
	var source io.Reader
	source, r.close = interruptible(ctx, path, stdin)
	plain, err := decode(source)
	if err == nil {
		r.table = newTable(plain)
		r.header, err = findHeader(r.table)
	}
	if err != nil {
		r.Close()
		return nil, fmt.Errorf("%s: %w", r.name, err)
	}
	r.table.start(r.header.separator, slices.Contains(r.header.used(), 0))
	return r, nil
}

// Shape returns the number of products that the header has columns for, and the number of scales for a.
func (r *Reader) Shape() (products, scales int) { return len(r.header.a), len(r.header.sa) }

// Close releases the file.
func (r *Reader) Close() { r.close() }

// Recycle lets later rows take the memory of those read so far.
func (r *Reader) Recycle() { r.used = 0 }

// room returns the next n operands of the slab, and leaves it to the caller to count them as used.
func (r *Reader) room(n int) []uint64 {
	if r.used+n > len(r.slab) {
		const most = 1 << 18
		r.slab, r.used = make([]uint64, max(n, min(4*len(r.slab), most))), 0
	}
	return r.slab[r.used : r.used+n : r.used+n]
}

// Read returns the next row, which the caller may keep until it calls Recycle. After the last it returns io.EOF.
// A file with no rows is an error, and some faults show only at the end of the file.
func (r *Reader) Read() (Row, error) {
	row, err := r.read()
	if errors.Is(err, io.EOF) {
		if r.rows == 0 {
			err = errors.New("it has a header but no rows: add one dot product a row")
		} else if err = r.marks.settle(r.header.separator); err == nil {
			return Row{}, io.EOF
		}
	}
	if err != nil {
		return Row{}, fmt.Errorf("%s: %w", r.name, err)
	}
	r.rows++
	return row, nil
}

func (r *Reader) read() (Row, error) {
	if r.rows == 0 {
		if err := r.checkScales(); err != nil {
			return Row{}, err
		}
		r.quick = r.slots()
	}
	for {
		line, err := r.table.firstLine()
		if err != nil {
			return Row{}, err
		}
		// The text is not copied, since quickRow keeps none of it.
		if row := (Row{}); r.quickRow(unsafe.String(unsafe.SliceData(line), len(line)), &row) {
			return row, nil
		}
		cells, err := r.table.record(line)
		if err != nil {
			return Row{}, err
		}
		if filled(cells) > 0 && !r.header.repeatedBy(cells) {
			return r.parse(cells)
		}
	}
}

func (r *Reader) parse(cells []string) (row Row, err error) {
	h := &r.header
	row.Line = r.table.first
	if err := h.checkWidth(cells, row.Line); err != nil {
		return row, err
	}
	k := len(h.a)
	for k > 1 && cells[h.a[k-1]] == "" && cells[h.b[k-1]] == "" {
		k--
	}
	operands := r.room(2 * k)
	r.used += 2 * k
	row.A, row.B = operands[:k:k], operands[k:]
	if err := r.operands(row.A, cells, h.a, r.Op.In); err != nil {
		return row, err
	}
	if err := cmp.Or(r.operands(row.B, cells, h.b, r.Op.B()), r.checkSparsity(cells, row.A)); err != nil {
		return row, err
	}
	if row.SA, err = r.scales(cells, h.sa, k); err != nil {
		return row, err
	}
	if row.SB, err = r.scales(cells, h.sb, k); err != nil {
		return row, err
	}
	if row.C, err = r.value(cells, h.c, r.Op.Out); err != nil || h.d < 0 {
		return row, err
	}
	if cells[h.d] == "" {
		if r.withoutD.count++; r.withoutD.count == 1 {
			r.withoutD.first = fmt.Sprint("row ", row.Line)
		}
		return row, nil
	}
	row.D, err = r.value(cells, h.d, r.Op.Out)
	row.HasD, row.AnyNaN = true, r.Op.Out.Decode(row.D).Class == mma.NaN && !isHex(cells[h.d])
	return row, err
}

func (r *Reader) operands(dst []uint64, cells []string, columns []int, f mma.Format) (err error) {
	for i := range dst {
		if dst[i], err = r.value(cells, columns[i], f); err != nil {
			return err
		}
	}
	return nil
}

func (r *Reader) cell(cells []string, column int) cell {
	return cell{r.table.first, r.header.names[column], cells[column]}
}

func (r *Reader) tally(c change, rule mma.Rounding) *tally {
	switch {
	case c == toZero:
		return &r.toZero
	case c == toInfinity:
		return &r.toInfinity
	case rule != mma.NearestEven:
		return &r.directed
	}
	return &r.rounded
}

func (r *Reader) rule(column int) mma.Rounding {
	if r.RoundInputs != 0 && column != r.header.c && column != r.header.d {
		return r.RoundInputs
	}
	return mma.NearestEven
}

func (r *Reader) value(cells []string, column int, f mma.Format) (uint64, error) {
	rule := r.rule(column)
	// Most cells are not the first of their kind, so nothing need be kept of them.
	var d decimal
	if n := d.scan(cells[column], 0); n > 0 && n == len(cells[column]) && r.marks.knows(d.mark, d.thousands) {
		if bits, change, ok := d.round(f, rule); ok && change == unchanged {
			return bits, nil
		} else if t := r.tally(change, rule); ok && t.count > 0 {
			t.count++
			return bits, nil
		}
	}
	return r.anyValue(r.cell(cells, column), column, f, rule)
}

func (r *Reader) anyValue(at cell, column int, f mma.Format, rule mma.Rounding) (uint64, error) {
	bits, change, err := parseValue(at.text, f, rule)
	if err != nil {
		return 0, fmt.Errorf("%v %w", at, err)
	}
	switch {
	case !isHex(at.text):
		if err := r.marks.observe(at); err != nil {
			return 0, err
		}
	case column == r.header.c:
		r.cBits.observe(at, f, bits)
	case column != r.header.d:
		r.operandBits.observe(at, f, bits)
	}
	if change != unchanged {
		t := r.tally(change, rule)
		if t.count++; t.count == 1 {
			t.first = fmt.Sprintf("%v became %v (%s) in %v", at, f.Float(bits), f.Hex(bits), f)
		}
	}
	return bits, nil
}

// cell is a value and its place.
type cell struct {
	row          int
	column, text string
}

func (c cell) String() string {
	return fmt.Sprintf("row %d, column %s: %s", c.row, c.column, quote(c.text))
}

func quote(s string) string {
	if runes := []rune(s); len(runes) > 50 {
		s = string(runes[:50]) + "…"
	}
	return fmt.Sprintf("%q", s)
}

// Warnings says what the reader has changed or left out so far, with one line for each kind.
func (r *Reader) Warnings() []string {
	var list []string
	add := func(t tally, noun, what string) {
		if t.count > 0 {
			list = append(list, fmt.Sprintf("%s: "+what+"; the first is %s", r.name, number.Count(t.count, noun), t.first))
		}
	}
	if names := r.header.ignored; len(names) > 0 {
		list = append(list, fmt.Sprintf("%s: ignored %s: %s", r.name, number.Count(len(names), "column"), listed(names)))
	}
	add(r.rounded, "value", "rounded %s to nearest even")
	add(r.directed, "value", "rounded %s "+rounding.Direction(r.RoundInputs))
	add(r.toZero, "value", "rounded %s to zero (underflow)")
	add(r.toInfinity, "value", "rounded %s to infinity (overflow)")
	add(r.withoutD, "row", "d is empty in %s")
	for _, doubt := range []string{
		r.marks.doubt(r.header.separator), r.operandBits.doubt(r.Op.In, "--in"), r.cBits.doubt(r.Op.Out, "--out"),
	} {
		if doubt != "" {
			list = append(list, r.name+": "+doubt)
		}
	}
	return list
}

func listed(names []string) string {
	const most = 5
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, "…")
	}
	return strings.Join(quoted, ", ")
}
