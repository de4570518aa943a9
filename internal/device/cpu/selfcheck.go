package cpu

import (
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
)

// selfCheck runs sums of small whole numbers, which every order of addition and every rounding gets right.
// A wrong answer therefore means that an operand was lost or paired with the wrong partner.
func selfCheck(in instruction) error {
	bits := func(f mma.Format, n int) uint64 {
		pattern, _ := f.Round(float64(n))
		return pattern
	}
	k := in.mode.K
	batch := mma.Batch{K: k}
	var want []uint64
	// Vector i < k has b only at position i, and so picks out one a. The last two have every product.
	for i := range k + 2 {
		sum := 7*i - 20
		batch.C = append(batch.C, bits(in.mode.Out, sum))
		for j := range k {
			a, b := j+2, 0
			if i == j || i >= k {
				b = 2*(i-j) - 3
			}
			sum += a * b
			batch.A, batch.B = append(batch.A, bits(in.mode.In, a)), append(batch.B, bits(in.mode.In, b))
		}
		want = append(want, bits(in.mode.Out, sum))
	}
	in.run(batch.C, batch.A, batch.B)
	for i, got := range batch.C {
		if got != want[i] {
			return fmt.Errorf("failed its self-check: an exact sum of small whole numbers gave %s, not %s; "+
				"please report this with the name of the CPU", in.mode.Out.Hex(got), in.mode.Out.Hex(want[i]))
		}
	}
	return nil
}
