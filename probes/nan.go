package probes

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// nanPattern passes in NaNs of both signs and with different payloads, and makes new ones from ∞ × 0 and ∞ − ∞.
var nanPattern = feature{
	name:   NaN,
	direct: true,
	vectors: func(l *cases.List, _ twin.Order) {
		fa, fb, out := l.Op.In, l.Op.B(), l.Op.Out
		quiet, _ := out.Round(math.NaN())
		for _, c := range []uint64{quiet, quiet | out.SignBit() | 1, out.SignBit() - 1, out.Largest() + 2} {
			l.Vectors = append(l.Vectors, mma.Vector{C: c})
		}
		oneA, _ := fa.Round(1)
		oneB, _ := fb.Round(1)
		product := func(a, b, c uint64) { l.Vectors = append(l.Vectors, mma.Vector{A: []uint64{a}, B: []uint64{b}, C: c}) }
		if nan, ok := fa.Round(math.NaN()); ok {
			product(nan, oneB, 0)
		}
		if nan, ok := fb.Round(math.NaN()); ok {
			product(oneA, nan|fb.SignBit(), 0)
		}
		minusInf, _ := out.Round(math.Inf(-1))
		if inf, ok := fa.Round(math.Inf(1)); ok {
			product(inf, 0, 0)
			product(inf, oneB, minusInf)
		} else if inf, ok := fb.Round(math.Inf(1)); ok {
			product(0, inf, 0)
			product(oneA, inf, minusInf)
		}
	},
	read: func(s *session) Feature {
		switch nans := s.nans(); len(nans) {
		case 0:
			return unknown("the unit never gave a NaN")
		case 1:
			return exact(s.op.Out.Hex(nans[0].D), s.evidence(nans[0], "Every NaN result had this pattern, whatever went in."))
		default:
			return exact("varies", s.evidence(nans[0], "d is a NaN."), s.evidence(nans[1], "d is another NaN.")).
				because("the twin does not say which NaN comes out, so verification counts all NaNs as equal")
		}
	},
}

// nans returns one observation for each of the first two NaNs that the unit gave.
func (s *session) nans() (found []fit.Observation) {
	for _, o := range slices.Concat(s.asked[NaN], s.observations) {
		if s.op.Out.Decode(o.D).Class == mma.NaN && (len(found) == 0 || len(found) == 1 && found[0].D != o.D) {
			found = append(found, o)
		}
	}
	return found
}
