package call

import (
	"cmp"
	"context"
	"math/rand/v2"

	"github.com/tcprobe/tcprobe/twin"
)

// Compare reports whether two instructions give other bits under the first plan, and whether two plans do with the
// first instruction. It draws only ordinary values, for which every twin of a call is claimed.
func Compare(ctx context.Context, x, y twin.Model, planX, planY twin.Plan) (instruction, plan bool, err error) {
	shape := cmp.Or(planX.Shape, planY.Shape)
	out := cmp.Or(planX.Cast, x.Out)
	// Each plan has its edges at its own shape, and none holds for another k.
	plan = out != cmp.Or(planY.Cast, y.Out) || planY.Check(x, shape[1]) != nil
	if planX.Edges == nil && planY.Edges == nil {
		shape[0], shape[2] = 32, 32
	}
	b := &bench{ctx: ctx, Rand: rand.New(rand.NewPCG(0, 2))} //nolint:gosec // test data
	b.Library = Library{In: x.In, InB: x.Op("").B(), Out: out, M: shape[0], K: shape[1], N: shape[2], TakesC: planX.C != planY.C && out.Precision() <= min(x.Out.Precision(), y.Out.Precision())}
	b.whole = b.newSample(b.M, b.N)
	run := func(m twin.Model, p twin.Plan) twin.Matrix {
		d := twin.NewMatrix(out, b.M, b.N)
		p.Cast, p.Saturate, p.NaN = out, true, 0
		if _, e := m.MultiplyPlan(ctx, p, []twin.Product{{D: d, A: b.whole.a, B: b.whole.b, C: b.whole.c}}, nil); e != nil {
			err = e
		}
		return d
	}
	differ := func(p, q twin.Matrix) bool {
		for n := range b.M * b.N {
			if !closeEnough(out, out.Float(p.At(n/b.N, n%b.N)), out.Float(q.At(n/b.N, n%b.N))) {
				return true
			}
		}
		return false
	}
	for n := 0; n < b.affords(1<<24, 6, 60) && err == nil && (!instruction || !plan); n++ {
		b.fill(draw{kind: ordinaryKinds[n%len(ordinaryKinds)], rows: indexes(b.M), columns: indexes(b.N), withC: n%2 == 1})
		own := run(x, planX)
		instruction = instruction || differ(own, run(y, planX))
		plan = plan || differ(own, run(x, planY))
		b.clear()
	}
	return instruction, plan, err
}
