package twin

import (
	"cmp"
	"context"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
)

// MultiplyPlan computes each product as a library call with that plan would. D has the format of the plan's cast, if it
// has one. It counts the finite values that the cast made infinite. One that it cannot hold gives a [*CastError].
func (m Model) MultiplyPlan(ctx context.Context, plan Plan, products []Product, progress func(products int64)) (overflows int, err error) {
	if err := m.Validate(); err != nil {
		return 0, err
	}
	chain := func(ctx context.Context, p Product) error {
		return m.MultiplyScaled(ctx, p.D, p.A, p.B, p.C, p.SA, p.SB, progress)
	}
	single, double := planTile[float32]{model: &m, plan: &plan, chain: chain}, planTile[float64]{model: &m, plan: &plan, chain: chain}
	for i, p := range products {
		p.SA.Format, p.SB.Format = byteFormat, byteFormat
		if err := plan.Check(m, p.A.Columns); err != nil {
			return 0, err
		}
		if want := cmp.Or(plan.Cast, m.Out); p.D.Format != want {
			return 0, fmt.Errorf("matrix D is in %v, and the plan gives %v", p.D.Format, want)
		}
		var n int
		var refused *CastError
		switch {
		case plan.plain(m.Out):
			err = chain(ctx, p)
		case p.D.Rows == 0 || p.D.Columns == 0:
		case m.Out == mma.FP64:
			n, refused, err = double.compute(ctx, p)
		default:
			n, refused, err = single.compute(ctx, p)
		}
		if overflows += n; refused != nil {
			refused.Product, err = i, refused
		}
		if err != nil {
			return 0, err
		}
	}
	return overflows, nil
}
