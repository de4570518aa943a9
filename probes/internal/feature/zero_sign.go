package feature

import (
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// zeroSign asks for each kind of −0 that IEEE 754 has: a sum of nothing but −0, the cancellation 1 − 1, which is −0
// when rounding down, and a negative term too small to keep, at each place in turn among terms that are −0.
var zeroSign = row{
	name: "zero_sign", title: "Sign of zero",
	direct:   true,
	vectors:  zeroVectors,
	recorded: (*reader).recordedZeroSign,
	hiddenBy: []domain.Kind{domain.Small, domain.ZeroResults},
	read:     (*reader).zeroSign,
}

func (s *reader) recordedZeroSign() Reading {
	if !s.Op.Out.HasNegativeZero() {
		return s.zeroSign()
	}
	rules := ruled(s, func(r shape.Stages) twin.ZeroSign { return r.Zero })
	// A rule may say less than the results: a second rounding can leave a −0.
	if len(rules) > 1 || zeroSignOf(s.Op, s.Twin) != rules[0] {
		return unknown(notRecorded)
	}
	var rivals []rival
	for _, rule := range []twin.ZeroSign{twin.ZeroPositive, twin.ZeroUnderflow, twin.ZeroIEEE} {
		rivals = append(rivals, s.rival(func(r shape.Stages) { r.Zero = rule }, "the rule %s", rule))
	}
	return exact(string(rules[0]), s.against(rivals...)...)
}

func zeroVectors(l *vectors.List, _ twin.Order) {
	in, out, k := l.Op.In, l.Op.Out, l.Op.K
	var b uint64
	if !in.HasNegativeZero() {
		b, _ = l.Op.B().Round(-1)
	}
	minusZeros := func() mma.Vector {
		return mma.Vector{A: slices.Repeat([]uint64{in.Negate(0)}, k), B: slices.Repeat([]uint64{b}, k), C: out.Negate(0)}
	}
	l.Vectors = append(l.Vectors, minusZeros())
	l.Add(vectors.At(vectors.C, 1, 0), vectors.At(k-1, -1, 0))
	for _, e := range []int{out.MinExponent() - 1, out.MinExponent() - out.Precision() - 1} {
		for place := vectors.C; place < k; place++ {
			if tiny, ok := vectors.Vector(l.Op, vectors.At(place, -1, e)); ok {
				v := minusZeros()
				if place == vectors.C {
					v.C = tiny.C
				} else {
					v.A[place], v.B[place] = tiny.A[place], tiny.B[place]
				}
				l.Vectors = append(l.Vectors, v)
			}
		}
	}
}

func (s *reader) zeroSign() Reading {
	if !s.Op.Out.HasNegativeZero() {
		return notApplicable(s.Op.Out.String() + " has no −0")
	}
	asked := s.own
	minus := func(o vectors.Observation) bool { return o.D == s.Op.Out.SignBit() }
	if i := slices.IndexFunc(asked[:2], minus); i >= 0 {
		return exact(string(twin.ZeroIEEE), asked[i].Shows("The exact result is zero, and d is −0 as in IEEE 754."))
	}
	plus := asked[0].Shows("Every term is −0, and d is not.")
	if i := slices.IndexFunc(s.Observations, minus); i >= 0 {
		return exact(string(twin.ZeroUnderflow), plus, s.Observations[i].Shows("A negative sum is too small to keep, and d is −0."))
	}
	return exact(string(twin.ZeroPositive), plus).because("no result was ever −0")
}

// zeroSignOf names a model's rule by what it does.
func zeroSignOf(op mma.Op, m twin.Model) twin.ZeroSign {
	list := vectors.List{Op: op}
	zeroVectors(&list, m.Order)
	var own []vectors.Observation
	for _, c := range vectors.All(list.Vectors) {
		own = append(own, vectors.Observation{Case: c, D: c.On(m)})
	}
	s := reader{Findings: &infer.Findings{Op: op, Observations: own}, own: own}
	return twin.ZeroSign(fmt.Sprint(s.zeroSign().Value))
}
