package probes

import (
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
		out := l.Op.Out
		_, highest := cases.Exponents(l.Op)
		largest := cases.At(cases.C, 1<<out.Precision()-1, out.MaxExponent()-out.Precision()+1)
		for _, place := range []int{0, l.Op.K - 1} {
			for _, sign := range []int64{1, -1} {
				l.Add(cases.Negated(sign, largest, cases.At(place, 1, min(highest, out.MaxExponent())))...)
			}
		}
	},
	read: func(s *session) Feature {
		rules := possible(s, overflowOf)
		if len(rules) > 1 {
			return unknown("no sum of %v products and c was found that overflows %v", s.op.Inputs(), s.op.Out)
		}
		if s.mayFollowRounding(rules[0]) {
			return unknown("every overflow gave %s, but the rounding is unknown, and IEEE 754's rule may give the same", rules[0])
		}
		var rivals []rival
		for _, rule := range []twin.Overflow{twin.OverflowInfinity, twin.OverflowSaturate} {
			rivals = append(rivals, s.rival(func(r stages) { r.overflowTo(rule) }, "overflow to %s", rule))
		}
		return exact(string(rules[0]), s.against(Overflow, rivals...)...)
	},
}

// mayFollowRounding reports whether IEEE 754's rule, with a rounding that is not ruled out, would explain the unit
// and yet go by another name. The search varies each alone, so its models need not include that pair.
func (s *session) mayFollowRounding(name twin.Overflow) bool {
	if len(ruled(s, func(r stages) [2]mma.Rounding { return [2]mma.Rounding{r.block.Rounding, r.across.Rounding} })) == 1 {
		return false
	}
	observations := slices.Concat(s.asked[Overflow], s.asked[MultiBlockRounding], s.asked[BlockRounding], s.observations)
	for _, m := range s.models {
		for _, block := range mma.Roundings() {
			for _, across := range mma.Roundings() {
				r := stagesOf(m)
				r.overflowTo(twin.OverflowIEEE)
				r.reround(r.across, func(x *twin.Rounder) { x.Rounding = across })
				r.reround(r.block, func(x *twin.Rounder) { x.Rounding = block })
				other := m.WithRules(*r.Rules)
				if r.across.Rounding == across && overflowOf(other) != name &&
					!slices.ContainsFunc(observations, func(o fit.Observation) bool { return !o.Fits(other) }) {
					return true
				}
			}
		}
	}
	return false
}

func (s stages) overflowTo(rule twin.Overflow) {
	for _, r := range s.rounders() {
		r.Overflow = rule
	}
}

// overflowOf names a model's rule by what it does. IEEE 754's rule always gives an infinity when rounding to nearest,
// and never when rounding toward zero.
func overflowOf(m twin.Model) twin.Overflow {
	r := stagesOf(m)
	all := func(rules ...mma.Rounding) bool {
		return !slices.ContainsFunc(r.rounders(), func(x *twin.Rounder) bool { return !slices.Contains(rules, x.Rounding) })
	}
	switch {
	case r.last.Overflow != twin.OverflowIEEE:
		return r.last.Overflow
	case all(mma.NearestEven, mma.NearestAway):
		return twin.OverflowInfinity
	case all(mma.TowardZero, mma.ToOdd):
		return twin.OverflowSaturate
	}
	return twin.OverflowIEEE
}
