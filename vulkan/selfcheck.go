package vulkan

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/tcprobe/tcprobe/mma"
)

// checkTiles is the number of different products in a self-check.
const checkTiles = 16

// selfCheck multiplies dense matrices of whole numbers, and says what is wrong with the results, if anything is. A row,
// column or k that meets the wrong partner changes some result by at least 1.
//
// No partial sum is too large for the output format, whatever the order. Even so RDNA 3 gets a sum with a negative
// term wrong in its last bits, so each result is first rounded to a whole number. For bf16 that unit then cuts the
// result short, which would turn the error into a whole 1, so there no term is negative.
func (p *program) selfCheck() (fault string, err error) {
	half := 1 << (min(p.Out.Precision(), mma.FP16.Precision()) - 1) // for the products, and again for c
	largest := min(max(int(math.Sqrt(float64(half/p.K))), 1), 4)    // e5m2 holds no more
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(m matrices, f mma.Format, tile, length, limit int) []int {
		values := make([]int, m.lines*length)
		for i := range values {
			if values[i] = random.IntN(limit + 1); p.Out != mma.BF16 && random.IntN(2) == 0 {
				values[i] = -values[i]
			}
			bits, _ := f.Round(float64(values[i]))
			m.put(tile, i/length, i%length, bits)
		}
		return values
	}
	var want [checkTiles][]int
	for tile := range want {
		a, b := draw(p.a, p.In, tile, p.K, largest), draw(p.b, p.B(), tile, p.K, largest)
		want[tile] = draw(p.c, p.Out, tile, p.n, half)
		for i := range want[tile] {
			for k := range p.K {
				want[tile][i] += a[i/p.n*p.K+k] * b[i%p.n*p.K+k]
			}
		}
	}
	p.prefill(checkTiles, sentinels[0])
	if err := p.launch(checkTiles); err != nil {
		return "", err
	}
	for tile := range want {
		for i, exact := range want[tile] {
			if got := p.Out.Float(p.d.get(tile, i/p.n, i%p.n)); math.Round(got) != float64(exact) {
				return fmt.Sprintf("failed its self-check: in a product of small whole numbers, row %d, column %d came out as %.6g, not %d. "+
					`The shader does not suit this GPU or driver: please report the output of "tcprobe doctor"`, i/p.n, i%p.n, got, exact), nil
			}
		}
	}
	return "", nil
}
