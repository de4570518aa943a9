package paper

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// The paper's section "Normalisation Procedure & Order of Addition between Two Block FMAs".

// blockOrder gives 1, −1 and u/16 to c, T1 and T2 in turn. The small term survives only if it is added last.
func (p known) blockOrder() test {
	t := test{name: "order of c, T1 and T2", feature: "block_order"}
	places := []int{vectors.C, 0, max(p.Size, 0)}
	for last := range places {
		t.inputs = append(t.inputs, []vectors.Term{
			vectors.At(places[(last+1)%3], 1, 0), vectors.At(places[(last+2)%3], -1, 0), vectors.At(places[last], 1, -p.pout-3),
		})
	}
	t.read = func(d []float64) (string, []int) {
		if last := slices.Index(d, p.ulp(-4)); last >= 0 {
			return []string{"(T1+T2)+c", "(c+T2)+T1", "(c+T1)+T2"}[last], []int{0, 1, 2}
		}
		return "none of its outcomes", []int{0, 1, 2}
	}
	return t.assuming(p.Size < p.k && p.k <= 2*p.Size, "two blocks in an instruction")
}
