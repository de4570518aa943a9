package gemm

import (
	"context"
	"math"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/internal/base/fault"
	"github.com/tcprobe/tcprobe/internal/exact"
	"github.com/tcprobe/tcprobe/twin"
)

// compareSecond counts a band against the second twin's.
func (w *worker) compareSecond(x band, second twin.Matrix) {
	anyNaN := w.twin.Model.NaN == 0 || w.options.Second.Model.NaN == 0 // one of them does not say which NaN it gives
	var ours, theirs [1]float64
	for i := range x.d.Rows {
		for j := range x.d.Columns {
			x.d.Floats(ours[:], i, j)
			second.Floats(theirs[:], i, j)
			d, reference := ours[0], theirs[0]
			err := exact.NewNumber(d - reference)
			if !finite(err.Fraction) { // the difference of two fp64 numbers can overflow
				err = exact.NewNumber(d/2 - reference/2)
				err.Exponent++
			}
			same := x.d.At(i, j) == second.At(i, j) || anyNaN && math.IsNaN(d) && math.IsNaN(reference)
			w.tallies.adding.add(&x, i, j, exact.NewNumber(d), exact.NewNumber(reference), err, same)
		}
	}
}

// exactProducts are those of a tile's inputs after their rounding, and before it.
type exactProducts struct{ rounded, given exact.Product }

// compareExact merges the tallies of its tiles in order, so that the figures do not depend on which ends first.
func (w *worker) compareExact(ctx context.Context, x band) error {
	across := (x.d.Columns + exact.Side - 1) / exact.Side
	tiles := make([]tallies, (x.d.Rows+exact.Side-1)/exact.Side*across)
	if w.idle == nil {
		w.idle = make(chan *exactProducts, runtime.GOMAXPROCS(0))
		for range cap(w.idle) {
			w.idle <- new(exactProducts)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	var reporting sync.Mutex
	for n := 0; n < len(tiles) && ctx.Err() == nil; n++ {
		products := <-w.idle
		group.Go(func() (err error) {
			defer fault.Catch(&err)
			defer func() { w.idle <- products }()
			err = w.compareTile(ctx, &tiles[n], products, &x, n/across*exact.Side, n%across*exact.Side)
			reporting.Lock()
			defer reporting.Unlock()
			w.advance(int64(tiles[n].adding.Elements+tiles[n].total.Elements) * int64(w.k))
			return err
		})
	}
	err := group.Wait()
	for n := range tiles {
		w.tallies.merge(&tiles[n])
	}
	return err
}

// compareTile counts the tile whose corner is (top, left).
func (w *worker) compareTile(ctx context.Context, t *tallies, p *exactProducts, x *band, top, left int) error {
	rounded, given := x.part(top, left, exact.Side, exact.Side), x.given.part(top, left, exact.Side, exact.Side)
	compute := func(p *exact.Product, o operands) error {
		return p.Compute(ctx, o.a, o.b, exact.Scales{Format: w.twin.Model.Scale, Block: w.twin.Model.ScaleBlock, A: o.sa, B: o.sb})
	}
	both := w.inputsRounded()
	err := compute(&p.rounded, rounded)
	if err == nil && both {
		err = compute(&p.given, given)
	}
	if err != nil {
		return err
	}
	n := rounded.b.Columns
	cs, givenCs, ds := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range rounded.a.Rows {
		rounded.c.Floats(cs, i, 0)
		given.c.Floats(givenCs, i, 0)
		x.d.Floats(ds, top+i, left)
		for j, value := range ds {
			count := func(t *tally, d, reference, err exact.Number) {
				same := finite(d.Fraction) && err.Fraction == 0
				if !finite(reference.Fraction) {
					same = d.Fraction == reference.Fraction || math.IsNaN(d.Fraction) && math.IsNaN(reference.Fraction)
				}
				t.add(x, top+i, left+j, d, reference, err, same)
			}
			d := exact.NewNumber(value)
			after, err := p.rounded.At(i, j, cs[j], value)
			count(&t.adding, d, after, err)
			if both {
				before, err := p.given.At(i, j, givenCs[j], value)
				count(&t.total, d, before, err)
				count(&t.inputs, after, before, p.given.ErrorOf(&p.rounded, i, j, givenCs[j], cs[j]))
			}
		}
	}
	t.inputs.worst.format = 0
	return nil
}
