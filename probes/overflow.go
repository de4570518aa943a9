package probes

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// overflow adds the largest product that fits the output, or the largest that there is, to the largest finite c,
// with both signs. The last product is tried too, since a later block may add to a result that has saturated.
var overflow = feature{
	name: Overflow,
	vectors: func(l *cases.List, _ twin.Order) {
		in, out := l.Mode.In, l.Mode.Out
		largest := cases.At(cases.C, 1<<out.Precision()-1, out.MaxExponent()-out.Precision()+1)
		for _, place := range []int{0, l.Mode.K - 1} {
			for _, sign := range []int64{1, -1} {
				l.Add(cases.Negated(sign, largest, cases.At(place, 1, min(2*in.MaxExponent(), out.MaxExponent())))...)
			}
		}
	},
	read: func(s *session) Feature {
		rules := possible(s, overflowOf)
		if len(rules) > 1 {
			return unknown("no sum of %v products and c was found that overflows %v", s.mode.In, s.mode.Out)
		}
		if s.mayFollowRounding(rules[0]) {
			return unknown("every overflow gave %s, but the rounding is unknown, and IEEE 754's rule may give the same", rules[0])
		}
		var rivals []rival
		for _, r := range []twin.Overflow{twin.OverflowInfinity, twin.OverflowSaturate} {
			rivals = append(rivals, s.rival(func(m *twin.Model) { m.Overflow = r }, "overflow to %s", r))
		}
		return exact(string(rules[0]), s.against(Overflow, rivals...)...)
	},
}

// mayFollowRounding reports whether IEEE 754's rule, with a rounding that is not ruled out, would explain the unit
// and yet go by another name. The search varies each alone, so its models need not include that pair.
func (s *session) mayFollowRounding(name twin.Overflow) bool {
	roundings := func(m twin.Model) [2]mma.Rounding { return [2]mma.Rounding{m.Rounding, m.Join} }
	if len(possible(s, roundings)) == 1 {
		return false
	}
	observations := slices.Concat(s.asked[Overflow], s.asked[MultiBlockRounding], s.asked[BlockRounding], s.observations)
	for _, m := range s.models {
		joins := []mma.Rounding{0}
		if m.Overflow = twin.OverflowIEEE; m.Join != 0 {
			joins = fit.Roundings()
		}
		refutes := func(o fit.Observation) bool { return !m.Agrees(o.D, m.Dot(o.Vector)) }
		for _, m.Rounding = range fit.Roundings() {
			for _, m.Join = range joins {
				if overflowOf(m) != name && !slices.ContainsFunc(observations, refutes) {
					return true
				}
			}
		}
	}
	return false
}

// overflowOf names a model's rule by what it does. IEEE 754's rule always gives an infinity when rounding to nearest,
// and never when rounding toward zero.
func overflowOf(m twin.Model) twin.Overflow {
	nearest := func(r mma.Rounding) bool { return r == mma.NearestEven || r == mma.NearestAway }
	switch join := cmp.Or(m.Join, m.Rounding); {
	case m.Overflow != twin.OverflowIEEE:
		return m.Overflow
	case nearest(m.Rounding) && nearest(join):
		return twin.OverflowInfinity
	case m.Rounding == mma.TowardZero && join == mma.TowardZero && !m.WideSums:
		return twin.OverflowSaturate
	}
	return twin.OverflowIEEE
}
