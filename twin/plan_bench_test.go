package twin_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/twin"
)

// BenchmarkPlans gives the shortest time of a product with each plan, over that of one without. B is stored as (n, k).
func BenchmarkPlans(b *testing.B) {
	m := modelForPlans(b, "a100", "bf16", "fp32", "mma")
	filled := func(rows, k int) twin.Matrix {
		x, row := twin.NewMatrix(m.In, rows, k), make([]float64, k)
		for i := range rows {
			for j := range row {
				row[j] = rand.NormFloat64()
			}
			x.SetFloats(i, 0, row)
		}
		return x
	}
	for _, shape := range [][3]int{{1, 2048, 2048}, {128, 1024, 128}} {
		A, B := filled(shape[0], shape[1]), filled(shape[2], shape[1])
		B.Rows, B.Columns, B.RowStride, B.ColumnStride = B.Columns, B.Rows, 1, B.RowStride
		for name, text := range map[string]string{
			"cast": "cast=bf16", "chunks": "runs(128), c=last", "serial": "split(4, tile=64, sum=bf16), cast=bf16",
			"sliced": "split(2, tile=64, each=stripes(2, width=32), sum=bf16), cast=bf16",
			"dealt":  "stripes(3, width=64, each=runs(128), join=(2 0 1)), c=last, alpha=0.3, cast=bf16",
		} {
			b.Run(fmt.Sprintf("%dx%dx%d/%s", shape[0], shape[1], shape[2], name), func(b *testing.B) {
				plans, best := [2]twin.Plan{{}, planOf(b, text)}, [2]float64{math.Inf(1), math.Inf(1)}
				var products [2][]twin.Product
				for i, plan := range plans {
					products[i] = []twin.Product{{D: twin.NewMatrix(cmp.Or(plan.Cast, m.Out), A.Rows, B.Columns), A: A, B: B}}
				}
				for b.Loop() {
					for i, plan := range plans {
						start := time.Now()
						if _, err := m.MultiplyPlan(b.Context(), plan, products[i], nil); err != nil {
							b.Fatal(err)
						}
						best[i] = min(best[i], time.Since(start).Seconds())
					}
				}
				b.ReportMetric(best[1]/best[0], "times")
			})
		}
	}
}
