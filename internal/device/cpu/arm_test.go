package cpu

import (
	"math"
	"math/big"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

var armBF16 = []mma.Mode{
	{Instruction: "bfdot", In: mma.BF16, Out: mma.FP32, K: 2},
	{Instruction: "bfmmla", In: mma.BF16, Out: mma.FP32, K: 4},
}

// toOdd returns x×y + z in fp32 as Arm's bf16 instructions round it: to odd, with no subnormal number in or out.
func toOdd(x, y, z float64) float64 {
	x, y, z = flush(x), flush(y), flush(z)
	sum := exactFMA(x, y, z)
	if sum == nil {
		return x*y + z
	}
	d, _ := new(big.Float).SetMode(big.ToZero).SetPrec(24).Set(sum).Float64()
	if d = flush(d); d != 0 && sum.Cmp(big.NewFloat(d)) != 0 {
		d = math.Float64frombits(math.Float64bits(d) | 1<<(53-24))
	}
	return float64(float32(d))
}

func TestArmAddsPairsToOdd(t *testing.T) {
	minusZero := math.Copysign(0, -1)
	for _, mode := range armBF16 {
		t.Run(mode.Instruction, func(t *testing.T) {
			compare(t, mode, func(a, b []float64, c float64) float64 {
				for i := 0; i < len(a); i += 2 {
					c = toOdd(1, c, toOdd(1, toOdd(a[i], b[i], minusZero), toOdd(a[i+1], b[i+1], minusZero)))
				}
				return c
			})
		})
	}
}
