package gemm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tcprobe/tcprobe/internal/base/memory"
	"github.com/tcprobe/tcprobe/twin"
)

// worker computes D in bands of rows, and many small matrices at a time.
type worker struct {
	*Product
	*layout
	rows  int // in a band
	group int // bands that are computed at once

	second    []byte // room for the second twin's bands
	overflows int    // in the rounding to the result's format
	tallies   tallies
	idle      chan *exactProducts
	done      float64 // products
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

const (
	// bandBytes limits how much of D is held at a time, unless one row is larger.
	bandBytes = 32 << 20
	// A band of this many rows keeps the twin at full speed. Several let one be written while the next is computed.
	fastRows     = 512
	fewestBands  = 4
	smallestSpan = 1 << 20 // bytes that are worth a write of their own
	largestGroup = 1 << 12
)

// newWorker takes a D in memory, or nil for one that is written out.
func newWorker(p *Product, d *array) *worker {
	w := &worker{Product: p, layout: p.layout}
	if w.shape.Len() == 0 {
		return w
	}
	if d != nil {
		w.d = newView(d)
		w.asMatrices(&w.d)
	}
	if !p.whole() {
		w.fold()
	}
	w.rows, w.group = w.m, largestGroup
	if d == nil || p.options.Second != nil {
		size := w.m * w.n * width(p.result)
		bands := max((size+p.bandBytes-1)/p.bandBytes, min(fewestBands, w.m/fastRows))
		if p.whole() {
			bands = 1
		}
		w.rows, w.group = (w.m+bands-1)/bands, min(max(min(smallestSpan, p.bandBytes)/size, 1), largestGroup)
	}
	return w
}

func (w *worker) products() float64 { return float64(w.shape.Len()) * float64(w.k) }

func (w *worker) inputsRounded() bool {
	return w.layout.a.given != nil || w.layout.b.given != nil || w.layout.c.given != nil
}

func (w *worker) advance(products int64) {
	total := w.products()
	switch {
	case w.inputsRounded():
		total *= 3
	case w.options.Exact || w.options.Second != nil:
		total *= 2
	}
	if w.done += float64(products); total > 0 && w.options.Progress != nil {
		w.options.Progress(w.done / total)
	}
}

// band returns the rows from top on of one matrix of the stack. Its d is zero unless D is in memory.
func (w *worker) band(s, top int) band {
	l, index := w.layout, w.stack.Index(s, false)
	whole := operands{l.a.matrix(index), l.b.matrix(index), l.c.matrix(index), l.sa.matrix(index), l.sb.matrix(index)}
	x := band{operands: whole.part(top, 0, w.rows, w.n), d: part(l.d.matrix(index), top, 0, w.rows, w.n), first: (s*w.m + top) * w.n}
	if w.options.Exact {
		x.given = operands{l.a.asGiven(index), l.b.asGiven(index), l.c.asGiven(index), whole.sa, whole.sb}.part(top, 0, w.rows, w.n)
	}
	return x
}

func (w *worker) compute(ctx context.Context, out io.Writer) error {
	if w.shape.Len() == 0 {
		return ctx.Err()
	}
	count, each := w.stack.Len(), (w.m+w.rows-1)/w.rows
	spool := spool{out: out, size: min(w.group, count*each) * w.rows * w.n * width(w.result)}
	defer func() { _ = spool.wait() }()
	var bands []band
	for n := range count * each {
		if bands = append(bands, w.band(n/each, n%each*w.rows)); len(bands) < w.group && n+1 < count*each {
			continue
		}
		if out != nil {
			data, err := spool.next(w.size(bands))
			if err != nil {
				return err
			}
			w.place(bands, data)
		}
		if err := w.computeBands(ctx, bands); err != nil {
			return err
		}
		bands = bands[:0]
	}
	if out == nil {
		return nil
	}
	return cmp.Or(ctx.Err(), spool.flush())
}

func (w *worker) size(bands []band) (bytes int) {
	for i := range bands {
		bytes += bands[i].a.Rows * w.n * width(w.result)
	}
	return bytes
}

// place puts the bands' results in a buffer, one after another.
func (w *worker) place(bands []band, data []byte) {
	for i := range bands {
		size := w.size(bands[i : i+1])
		bands[i].d = twin.Matrix{Format: w.result, Rows: bands[i].a.Rows, Columns: w.n, RowStride: w.n, ColumnStride: 1, Data: data[:size]}
		data = data[size:]
	}
}

func (w *worker) computeBands(ctx context.Context, bands []band) error {
	overflows, err := w.multiply(ctx, w.twin, w.plan, bands)
	w.overflows += overflows
	switch {
	case err != nil:
	case w.options.Exact:
		for i := 0; i < len(bands) && err == nil; i++ {
			err = w.compareExact(ctx, bands[i])
		}
	case w.options.Second != nil:
		if size := w.size(bands); len(w.second) < size {
			w.second = memory.Allocate(size)
		}
		seconds := append([]band{}, bands...)
		w.place(seconds, w.second)
		_, err = w.multiply(ctx, w.options.Second, w.secondPlan, seconds)
		for i := 0; i < len(bands) && err == nil; i++ {
			w.compareSecond(bands[i], seconds[i].d)
		}
	}
	return err
}

// multiply fills the bands on a twin. It counts the values that the last rounding made infinite.
func (w *worker) multiply(ctx context.Context, t *Twin, plan twin.Plan, bands []band) (overflows int, err error) {
	products := make([]twin.Product, len(bands))
	for i := range bands {
		x := &bands[i]
		if products[i] = (twin.Product{D: x.d, A: x.a, B: x.b, SA: x.sa, SB: x.sb}); w.inputs.c != nil {
			products[i].C = x.c
		}
	}
	var progress func(int64)
	if w.options.Progress != nil {
		progress = w.advance
	}
	overflows, err = t.Model.MultiplyPlan(ctx, plan, products, progress)
	if e, ok := errors.AsType[*twin.CastError](err); ok {
		err = fmt.Errorf("cannot cast D%s, which is %v: %s; scale the inputs, cast to a wider format, or give a --plan with saturate",
			formatIndex(w.shape.Index(bands[e.Product].first+e.Row*w.n+e.Column, false)), e.Value, limits(e.Format))
	}
	return overflows, err
}
