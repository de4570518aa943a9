package vectors

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// The products of a narrow format all lie close together, so only c can be far below the rest. These vectors put it there.

func productsAmong(places []int) []int {
	return slices.DeleteFunc(slices.Clone(places), func(place int) bool { return place == C })
}

// TiesBrokenByC returns sums of products, the largest at the first of some places, that lie halfway between two results.
// Beside them is the smallest c, which tips the tie in a unit that has a sticky bit. A format may need many large
// products to reach so low a place.
func TiesBrokenByC(op mma.Op, places []int) []mma.Vector {
	list, at := List{Op: op}, productsAmong(places)
	_, highest := Exponents(op)
	for n := 1; n < len(at) && len(list.Vectors) == 0; n *= 2 {
		top := min(highest, op.Out.MaxExponent()-2-lead(int64(n)))
		for _, m := range []int64{2, 3} {
			var large []Term
			for _, place := range at[:n] {
				large = append(large, Term{At: place, M: m, N: m, E: top - 2})
			}
			for _, halves := range []int64{1, 3} {
				half := Term{At: at[n], M: halves, N: 1, E: lead(int64(n)*m*m) + top - 2 - op.Out.Precision(), Tiny: true}
				for _, signs := range [][2]int64{{1, 1}, {1, -1}, {-1, 1}, {-1, -1}} {
					list.Add(append(Negated(signs[0], append(large, half)...), At(C, signs[1], Smallest(op.Out)))...)
				}
			}
		}
	}
	return list.Vectors
}

// NearTiesInC returns a product of 1 at a place, with a c of half a last place and one lower bit, for each that c can hold.
// An adder of only two terms shows the width of its aligner in no other way.
func NearTiesInC(op mma.Op, place int) []mma.Vector {
	list, precision := List{Op: op}, op.Out.Precision()
	for low := 1; low < precision; low++ {
		list.AddScaled(At(place, 1, 0), At(C, 1<<low+1, -precision-low))
		list.AddScaled(At(place, 1, 0), At(C, -(1<<low+1), -precision-1-low))
	}
	return list.Vectors
}

// CancellingInTwoOrders returns X + X − X − X at the two ends of some places, with a c at each distance below X. level has the same
// terms as X − X + X − X. A unit that adds them in steps may cut more from c in the first.
func CancellingInTwoOrders(op mma.Op, places []int) (rising, level []mma.Vector) {
	at, precision := productsAmong(places), op.Out.Precision()
	_, highest := Exponents(op)
	top, n := min(highest, op.Out.MaxExponent()-2), len(at)
	for last := max(top-twin.MaxBits, Smallest(op.Out)); last < top-precision && n >= 4; last += precision/3 | 1 {
		c := At(C, (1<<precision-1)/3|1, last) // with ones and zeros in turn, so that every rounding changes it
		with := func(second int64) (mma.Vector, bool) {
			return Vector(op, c, At(at[0], 1, top), At(at[1], second, top), At(at[n-2], -second, top), At(at[n-1], -1, top))
		}
		if v, ok := with(1); ok {
			w, _ := with(-1)
			rising, level = append(rising, v), append(level, w)
		}
	}
	return rising, level
}
