package feature

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// nanPattern passes in NaNs of both signs and with different payloads, and makes new ones from ∞ × 0 and ∞ − ∞.
var nanPattern = row{
	name: "nan", title: "NaN",
	direct: true,
	vectors: func(l *vectors.List, _ twin.Order) {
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
	recorded: (*reader).recordedNaN,
	read: func(s *reader) Reading {
		switch nans := vectors.DistinctNaNs(s.Op.Out, slices.Concat(s.own, s.Observations)); len(nans) {
		case 0:
			return unknown("the unit never gave a NaN")
		case 1:
			return exact(s.Op.Out.Hex(nans[0].D), nans[0].Shows("Every NaN result had this pattern, whatever went in."))
		default:
			return exact("varies", nans[0].Shows("d is a NaN."), nans[1].Shows("d is another NaN.")).
				because("the twin does not say which NaN comes out, so verification counts all NaNs as equal")
		}
	},
}

// recordedNaN cannot say that a pattern is the only one: a recording may lack the inputs that give another.
func (s *reader) recordedNaN() Reading {
	nans := vectors.DistinctNaNs(s.Op.Out, slices.Concat(s.own, s.Observations))
	switch {
	case len(nans) == 0 || s.Recording.AnyNaN:
		return unknown(notRecorded)
	case len(nans) == 1:
		return unknown("every NaN in the rows is %s, but other inputs may give another", s.Op.Out.Hex(nans[0].D))
	}
	return exact("varies", nans[0].Shows("d is a NaN."), nans[1].Shows("d is another NaN."))
}
