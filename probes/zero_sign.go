package probes

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// zeroSign asks for each kind of −0 that IEEE 754 has: a sum of nothing but −0, the cancellation 1 − 1, which is −0
// when rounding down, and a negative term too small to keep, at each place in turn among terms that are −0.
var zeroSign = feature{
	name:   ZeroSign,
	direct: true,
	vectors: func(l *cases.List, _ twin.Order) {
		in, out, k := l.Op.In, l.Op.Out, l.Op.K
		var b uint64
		if !in.HasNegativeZero() {
			b, _ = l.Op.B().Round(-1)
		}
		minusZeros := func() mma.Vector {
			return mma.Vector{A: slices.Repeat([]uint64{in.Negate(0)}, k), B: slices.Repeat([]uint64{b}, k), C: out.SignBit()}
		}
		l.Vectors = append(l.Vectors, minusZeros())
		l.Add(cases.At(cases.C, 1, 0), cases.At(k-1, -1, 0))
		for _, e := range []int{out.MinExponent() - 1, out.MinExponent() - out.Precision() - 1} {
			for place := cases.C; place < k; place++ {
				if tiny, ok := cases.Vector(l.Op, cases.At(place, -1, e)); ok {
					v := minusZeros()
					if place == cases.C {
						v.C = tiny.C
					} else {
						v.A[place], v.B[place] = tiny.A[place], tiny.B[place]
					}
					l.Vectors = append(l.Vectors, v)
				}
			}
		}
	},
	read: func(s *session) Feature {
		asked := s.asked[ZeroSign]
		minus := func(o fit.Observation) bool { return o.D == s.op.Out.SignBit() }
		if i := slices.IndexFunc(asked[:2], minus); i >= 0 {
			return exact(string(twin.ZeroIEEE), s.evidence(asked[i], "The exact result is zero, and d is −0 as in IEEE 754."))
		}
		plus := s.evidence(asked[0], "Every term is −0, and d is not.")
		if i := slices.IndexFunc(s.observations, minus); i >= 0 {
			return exact(string(twin.ZeroUnderflow), plus, s.evidence(s.observations[i], "A negative sum is too small to keep, and d is −0."))
		}
		return exact(string(twin.ZeroPositive), plus).because("no result was ever −0")
	},
}
