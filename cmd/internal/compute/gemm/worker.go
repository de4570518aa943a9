package gemm

import (
	"cmp"
	"context"
	"io"
	"runtime"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// worker computes D, a band of rows at a time.
type worker struct {
	*Job
	*layout
	result mma.Format // of D
	rows   int        // in a band
	batch  int        // bytes of D that are written at a time

	raw, sums, second []byte // room for a band of the twin's results, of their sums, and of the second model's D
	overflows         int    // in the rounding to the result's format
	tallies           tallies
	idle              chan *exactProducts
	done              float64 // products
}

// operands are the inputs of one product.
type operands struct{ a, b, c, sa, sb twin.Matrix }

// part returns the operands of up to that many rows and columns of the product, from (i, j).
func (o operands) part(i, j, rows, columns int) operands {
	return operands{
		part(o.a, i, 0, rows, o.a.Columns), part(o.b, 0, j, o.b.Rows, columns), part(o.c, i, j, rows, columns),
		part(o.sa, i, 0, rows, o.sa.Columns), part(o.sb, 0, j, o.sb.Rows, columns),
	}
}

// band is some rows of one matrix of the product.
type band struct {
	operands
	given operands // before any rounding
	d     twin.Matrix
	first int // the number of elements of D before it
}

// A band of this many rows keeps the twin at full speed. Several let one be written while the next is computed.
const (
	fastRows     = 512
	fewestBands  = 4
	smallestSpan = 1 << 20 // bytes that are worth a write of their own
)

func newWorker(j *Job, l *layout, bandBytes int) *worker {
	w := &worker{Job: j, layout: l, result: cmp.Or(j.Cast, j.Model.Out)}
	if l.shape.Len() == 0 {
		return w
	}
	// Beside D's two buffers there may be three more of a band's size. Together they stay below twice D.
	rowBytes := l.n * w.bandWidth()
	bands := max((l.m*rowBytes+bandBytes-1)/bandBytes, min(fewestBands, l.m/fastRows))
	if whole := l.shape.Len() * w.bandWidth(); whole > bandBytes/4 {
		bands = max(bands, (l.m*rowBytes-1)/max(l.shape.Len()*width(w.result)/2, 1)+1)
	}
	w.rows = (l.m + bands - 1) / bands
	w.batch = max(w.rows*l.n*width(w.result), min(smallestSpan, bandBytes, l.shape.Len()*width(w.result)))
	return w
}

// bandWidth is the number of bytes that an element of a band takes in all its buffers, with one of D's.
func (w *worker) bandWidth() int {
	n := width(w.result)
	if w.Second != nil {
		n *= 2
	}
	if w.Chunk != 0 || w.result != w.Model.Out {
		n += width(w.Model.Out)
	}
	if w.Chunk != 0 {
		n += width(sumFormat(w.Model.Out))
	}
	return n
}

func (w *worker) memory() int64 {
	return int64(w.rows)*int64(w.n)*int64(w.bandWidth()) + 2*int64(w.batch)
}

func (w *worker) products() float64 { return float64(w.shape.Len()) * float64(w.k) }

func (w *worker) inputsRounded() bool {
	return w.a.given != nil || w.b.given != nil || w.c.given != nil
}

func (w *worker) advance(products int64) {
	total := w.products()
	switch {
	case w.inputsRounded():
		total *= 3
	case w.Exact || w.Second != nil:
		total *= 2
	}
	if w.done += float64(products); total > 0 {
		w.Progress(w.done / total)
	}
}

// room returns a matrix of a band's shape in a buffer, which it makes on first use.
func (w *worker) room(buffer *[]byte, f mma.Format, rows int) twin.Matrix {
	if *buffer == nil {
		*buffer = allocate(w.rows * w.n * width(f))
	}
	return twin.Matrix{Format: f, Rows: rows, Columns: w.n, RowStride: w.n, ColumnStride: 1, Data: (*buffer)[:rows*w.n*width(f)]}
}

func (w *worker) compute(ctx context.Context, out io.Writer) error {
	if w.shape.Len() == 0 {
		return ctx.Err()
	}
	spool := spool{out: out, size: w.batch}
	defer func() { _ = spool.wait() }()
	for s := range w.stack.Len() {
		index := w.stack.Index(s, false)
		whole := operands{w.a.matrix(index), w.b.matrix(index), w.c.matrix(index), w.sa.matrix(index), w.sb.matrix(index)}
		given := operands{w.a.asGiven(index), w.b.asGiven(index), w.c.asGiven(index), whole.sa, whole.sb}
		for top := 0; top < w.m; top += w.rows {
			x := band{operands: whole.part(top, 0, w.rows, w.n), given: given.part(top, 0, w.rows, w.n), first: (s*w.m + top) * w.n}
			data, err := spool.next(x.a.Rows * w.n * width(w.result))
			if err != nil {
				return err
			}
			x.d = w.room(&data, w.result, x.a.Rows)
			if err := w.computeBand(ctx, x); err != nil {
				return err
			}
			if w.m > w.rows && len(data) >= smallestSpan {
				runtime.GC() // so that the next band's tiles take the place of this one's; there are few pointers to follow
			}
		}
	}
	return cmp.Or(ctx.Err(), spool.flush())
}

func (w *worker) computeBand(ctx context.Context, x band) error {
	overflows, err := w.multiply(ctx, &w.Model, x.d, x)
	w.overflows += overflows
	switch {
	case err != nil:
		return err
	case w.Exact:
		return w.compareExact(ctx, x)
	case w.Second != nil:
		return w.compareSecond(ctx, x)
	}
	return nil
}

// multiply sets d to a band of the product on a model. It counts the values that the last rounding made infinite.
func (w *worker) multiply(ctx context.Context, m *twin.Model, d twin.Matrix, x band) (overflows int, err error) {
	raw := d
	switch {
	case w.Chunk != 0:
		raw, err = w.sumChunks(ctx, m, x)
	case d.Format != m.Out:
		raw = w.room(&w.raw, m.Out, d.Rows)
		fallthrough
	default:
		err = m.MultiplyScaled(ctx, raw, x.a, x.b, x.c, x.sa, x.sb, w.advance)
	}
	if err != nil || w.Chunk == 0 && d.Format == m.Out {
		return 0, err
	}
	return w.cast(d, raw, x.first)
}
