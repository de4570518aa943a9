package vectors

import (
	"math/bits"
	"slices"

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
		// Or they are negative zeros, of each kind that a unit may treat differently.
		one, _ := Number(op.B(), 1, 0)
		oneA, _ := Number(op.In, 1, 0)
		subnormal, _ := Number(op.In, -1, Smallest(op.In))
		for _, zero := range [][2]uint64{{op.In.Negate(0), one}, {0, op.B().Negate(one)}, {subnormal, 0}, {oneA, op.B().Negate(0)}} {
			if v, ok := Vector(op, terms[:2]...); ok {
				a, b := slices.Repeat(zero[:1], op.K), slices.Repeat(zero[1:], op.K)
				a[place], b[place] = v.A[place], v.B[place]
				list.Vectors = append(list.Vectors, mma.Vector{A: a, B: b, C: v.C})
			}
		}
	}
	return list.Vectors
}

// NegativeZeros returns sums in which every product is a negative zero of one kind, or is flushed to one, beside each
// such c. A unit may take each kind for +0.
func NegativeZeros(op mma.Op) (all []mma.Vector) {
	kinds := func(f mma.Format) []uint64 {
		one, _ := Number(f, 1, 0)
		subnormal, _ := Number(f, 1, Smallest(f))
		return []uint64{0, subnormal, one}
	}
	for _, c := range kinds(op.Out)[:2] {
		for _, a := range kinds(op.In) {
			for _, b := range kinds(op.B()) {
				for _, pair := range [][2]uint64{{op.In.Negate(a), b}, {a, op.B().Negate(b)}} {
					all = append(all, mma.Vector{A: slices.Repeat(pair[:1], op.K), B: slices.Repeat(pair[1:], op.K), C: op.Out.Negate(c)})
				}
			}
		}
	}
	return all
}
