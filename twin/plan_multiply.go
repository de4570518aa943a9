package twin

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// CastError tells of a result that the plan's cast cannot hold, in a format with no infinity or no NaN.
type CastError struct {
	Product, Row, Column int
	Value                float64
	Format               mma.Format
}

func (e *CastError) Error() string {
	return fmt.Sprintf("cannot cast D[%d, %d], which is %v: the finite numbers of %v end at ±%v; scale the inputs, saturate, or cast to a wider format",
		e.Row, e.Column, e.Value, e.Format, e.Format.Float(e.Format.Largest()))
}

// MultiplyPlan is [Model.MultiplyStack] as a library call with that plan would do it. D has the format of the plan's
// cast, if it has one. It counts the finite values that the cast made infinite. The first that the cast cannot take
// gives a [*CastError].
func (m Model) MultiplyPlan(ctx context.Context, plan Plan, products []Product, progress func(products int64)) (overflows int, err error) {
	if plan.plain(m.Out) && plan.Validate() == nil {
		return 0, m.MultiplyStack(ctx, products, progress)
	}
	if err := plan.checkProducts(&m, products); err != nil {
		return 0, err
	}
	if plan.Edges != nil {
		return m.multiplyWithEdges(ctx, plan, products, progress)
	}
	var counting sync.Mutex
	var first *CastError
	compute := computeTile[float32]
	if m.Out == mma.FP64 {
		compute = computeTile[float64]
	}
	err = m.eachTile(ctx, simd.Best(), products, progress, func(w *worker, tile Product) error {
		n, refused, err := compute(ctx, w, &plan, tile)
		counting.Lock()
		defer counting.Unlock()
		if overflows += n; refused != nil {
			refused.Product, refused.Row, refused.Column = w.place.product, w.place.i+refused.Row, w.place.j+refused.Column
			if first == nil || cmp.Or(refused.Product-first.Product, refused.Row-first.Row, refused.Column-first.Column) < 0 {
				first = refused
			}
		}
		return err
	})
	if err == nil && first != nil {
		err = first
	}
	return overflows, err
}

func (p *Plan) checkProducts(m *Model, products []Product) error {
	if err := m.Validate(); err != nil {
		return err
	}
	for i, x := range products {
		if i == 0 || x.A.Columns != products[i-1].A.Columns {
			if err := p.Check(*m, x.A.Columns); err != nil {
				return err
			}
		}
		if want := cmp.Or(p.Cast, m.Out); x.D.Format != want {
			return fmt.Errorf("matrix D is in %v, and the plan gives %v", x.D.Format, want)
		} else if err := x.D.check(); err != nil {
			return fmt.Errorf("matrix D is malformed: %w", err)
		}
		x.D = Matrix{Format: m.Out, Rows: x.D.Rows, Columns: x.D.Columns, Data: anyElement[:]}
		if err := x.check(m); err != nil {
			return err
		}
	}
	return nil
}

// anyElement is the data of a matrix that stands only for its shape.
var anyElement [8]byte

// computeTile keeps its buffers with the worker.
func computeTile[T float32 | float64](ctx context.Context, w *worker, plan *Plan, tile Product) (int, *CastError, error) {
	t, ok := w.scratch.(*planTile[T])
	if !ok {
		t = &planTile[T]{worker: w}
		w.scratch = t
	}
	t.plan, t.Product = plan, tile
	defer func() { t.plan, t.Product = nil, Product{} }()
	return t.compute(ctx)
}
