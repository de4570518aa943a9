package cases

import (
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
)

// Underflowing returns, for each place, a normal c and a product there that nearly cancels it. That leaves a negative
// sum below the normal range, and the other products are negative and too small to bring it back. A unit that flushes
// such sums then adds −0 to −0, which about one random vector in 100,000 makes it do.
func Underflowing(op mma.Op) []mma.Vector {
	list, emin := List{Op: op}, op.Out.MinExponent()
	for place := range op.K {
		terms := []Term{At(C, -9, emin-1), At(place, 1, emin+2)}
		for other := range op.K {
			if other != place {
				terms = append(terms, At(other, -1, emin-2-bits.Len(uint(op.K))))
			}
		}
		list.Add(terms...)
	}
	return list.Vectors
}
