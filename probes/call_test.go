package probes_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

func TestLongRowsAreIdentifiedOnlyIfTheyLeaveOnePlan(t *testing.T) {
	testenv.Long(t)
	const k, chain = 300, 128
	r, op := rand.New(rand.NewPCG(1, 1)), mma.Op{Mode: mma.Mode{In: mma.FP64, Out: mma.FP64}}
	record := func(products int) []probes.Row {
		rows := make([]probes.Row, 80)
		for i := range rows {
			var sums [3]float64
			for p := range k {
				var a, b float64
				if p%chain < products {
					a, b = r.NormFloat64(), r.NormFloat64()
				}
				sums[p/chain] = math.FMA(a, b, sums[p/chain])
				rows[i].A, rows[i].B = append(rows[i].A, math.Float64bits(a)), append(rows[i].B, math.Float64bits(b))
			}
			rows[i].D = math.Float64bits(sums[0] + sums[1] + sums[2])
		}
		return rows
	}
	rows := record(chain)
	id, err := probes.Identify(t.Context(), op, rows)
	if err != nil || id.Result.Call == nil || id.Result.Verification.Status != probes.Consistent {
		t.Fatalf("%+v: %v", id.Result.Verification, err)
	}
	if got, want := id.Result.Call.Summary, "fused multiply-adds in chains of 128, 128 and 44, added from the left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if err := probes.Recheck(id.Result); err != nil {
		t.Error(err)
	}
	rows[79].D++
	// With ten products in each chain, chains of 64 would give the same bits.
	for name, rows := range map[string][]probes.Row{"a wrong row among those held out": rows, "several plans": record(10)} {
		if id, err := probes.Identify(t.Context(), op, rows); err != nil || id.Result.Verification.Status != probes.Unexplained {
			t.Errorf("%s: %+v, %v", name, id.Result.Call, err)
		}
	}
}
