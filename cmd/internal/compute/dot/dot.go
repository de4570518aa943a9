// Package dot runs the rows of a vector file on a device or a twin, and prints the results as they come.
package dot

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/mma"
)

// These bound the rows held at one time, and with them the memory, however long the file is.
const (
	chunkRows     = 1 << 14
	chunkProducts = 1 << 16
)

// Options says what to print.
type Options struct {
	JSON    bool
	Explain bool // draw the bits of each row
	// Progress, if set, is told the number of rows done.
	Progress func(rows int)
}

// Summary counts what a run found.
type Summary struct {
	Rows, Compared, Mismatches int
	FirstMismatch              int // its row in the file
	Unexplained                int // rows on which the device and its twin differ
}

// String says how the comparison with the column d came out.
func (s Summary) String() string {
	if s.Mismatches == 0 {
		return number.Count(s.Compared, "row") + " compared with d: no mismatch"
	}
	return fmt.Sprintf("%s compared with d: %s, the first in row %d",
		number.Count(s.Compared, "row"), number.Count(s.Mismatches, "mismatch"), s.FirstMismatch)
}

// result is what became of one row.
type result struct {
	*vectorfile.Row
	bits        uint64
	mismatch    bool
	explanation string
}

// Run computes every row and closes the target. If it fails before the first results, it has printed nothing.
// If it fails later, the output ends by saying so.
func Run(ctx context.Context, target *Target, file *vectorfile.Reader, w io.Writer, options Options) (Summary, error) {
	target.Fit(file.Shape())
	file.Op = target.Op
	out := bufio.NewWriterSize(w, 64<<10)
	j := job{target: target, options: options, out: out, printer: &textPrinter{out: out, target: target}}
	if options.JSON {
		j.printer = &jsonPrinter{out: out, target: target}
	}
	err := cmp.Or(j.all(ctx, file), target.Close())
	if j.Rows > 0 {
		j.printer.end(j.Summary, err)
	}
	return j.Summary, cmp.Or(err, j.flush())
}

type job struct {
	Summary
	target  *Target
	options Options
	out     *bufio.Writer
	printer printer
	vectors []mma.ScaledVector
}

func (j *job) all(ctx context.Context, file *vectorfile.Reader) error {
	var rows []vectorfile.Row
	for more := true; more; {
		rows = rows[:0]
		file.Recycle()
		for products := 0; len(rows) < chunkRows && products < chunkProducts; {
			row, err := file.Read()
			if more = !errors.Is(err, io.EOF); !more {
				break
			} else if err != nil {
				return err
			}
			rows, products = append(rows, row), products+max(len(row.A), j.target.Op.K)
		}
		if err := j.chunk(ctx, rows); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) chunk(ctx context.Context, rows []vectorfile.Row) error {
	t := j.target
	if j.options.Explain {
		if err := t.learn(ctx); err != nil {
			return err
		}
	}
	j.vectors = j.vectors[:0]
	for i := range rows {
		j.vectors = append(j.vectors, rows[i].ScaledVector)
	}
	d, err := device.Chain(ctx, t.unit, t.Op, j.vectors)
	if err != nil {
		return err
	}
	var r result
	for i, bits := range d {
		r = result{Row: &rows[i], bits: bits}
		j.compare(&r)
		if j.options.Explain {
			if err := cmp.Or(ctx.Err(), j.explain(&r)); err != nil {
				return err
			}
		}
		if j.Rows++; j.Rows == 1 {
			j.printer.begin()
		}
		j.printer.row(r)
	}
	if j.options.Progress != nil {
		j.options.Progress(j.Rows)
	}
	return j.flush()
}

func (j *job) compare(r *result) {
	if !r.HasD {
		return
	}
	j.Compared++
	t := j.target
	// A twin that does not know which NaN its device gives cannot contradict one.
	if r.bits == r.D || r.AnyNaN && t.Op.Out.Decode(r.bits).Class == mma.NaN || t.isTwin && t.model.Agrees(r.D, r.bits) {
		return
	}
	r.mismatch = true
	j.Mismatches++
	j.FirstMismatch = cmp.Or(j.FirstMismatch, r.Line)
}

func (j *job) flush() error {
	if err := j.out.Flush(); err != nil {
		return fmt.Errorf("cannot write the results: %w", err)
	}
	return nil
}
