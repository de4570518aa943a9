package feature

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// overflow adds the largest product that fits the output, or the largest that there is, to the largest finite c,
// with both signs. The last product is tried too, since a later block may add to a result that has saturated.
var overflow = row{
	name: "overflow", title: "Overflow",
	vectors: func(l *vectors.List, _ twin.Order) {
		out := l.Op.Out
		_, highest := vectors.Exponents(l.Op)
		largest := vectors.At(vectors.C, int64(out.Decode(out.Largest()).Significand), out.MaxExponent()-out.Precision()+1)
		for _, place := range []int{0, l.Op.K - 1} {
			for _, sign := range []int64{1, -1} {
				l.Add(vectors.Negated(sign, largest, vectors.At(place, 1, min(highest, out.MaxExponent())))...)
			}
		}
	},
	value:    func(m twin.Model) any { return overflowOf(m) },
	hiddenBy: []domain.Kind{domain.Large},
	read: func(s *reader) Reading {
		rules := possible(s, overflowOf)
		if len(rules) > 1 {
			return unknown("no sum of %v products and c was found that overflows %v", s.Op.Inputs(), s.Op.Out)
		}
		if s.mayFollowRounding(rules[0]) {
			return unknown("every overflow gave %s, but the rounding is unknown, and IEEE 754's rule may give the same", rules[0])
		}
		var rivals []rival
		for _, rule := range []twin.Overflow{twin.OverflowInfinity, twin.OverflowSaturate} {
			rivals = append(rivals, s.rival(func(r shape.Stages) { overflowTo(r, rule) }, "overflow to %s", rule))
		}
		f := exact(string(rules[0]), s.against(rivals...)...)
		if !s.Op.Out.HasInf() && rules[0] != twin.OverflowSaturate {
			f.Reason = s.Op.Out.String() + " has no infinity, so its NaN comes out in place of one"
		}
		return f
	},
}

// mayFollowRounding reports whether IEEE 754's rule, with a rounding that is not ruled out, would explain the unit
// and yet go by another name. The search varies each alone, so its models need not include that pair.
func (s *reader) mayFollowRounding(name twin.Overflow) bool {
	if len(ruled(s, func(r shape.Stages) [2]mma.Rounding { return [2]mma.Rounding{r.Block.Rounding, r.Across.Rounding} })) == 1 {
		return false
	}
	observations := slices.Concat(s.own, s.Observations)
	for _, m := range s.Twins {
		for _, block := range mma.Roundings() {
			for _, across := range mma.Roundings() {
				r := shape.StagesOf(m)
				overflowTo(r, twin.OverflowIEEE)
				r.Reround(r.Across, func(x *twin.Rounder) { x.Rounding = across })
				r.Reround(r.Block, func(x *twin.Rounder) { x.Rounding = block })
				other := m.WithRules(*r.Rules)
				if r.Across.Rounding == across && overflowOf(other) != name &&
					!slices.ContainsFunc(observations, func(o vectors.Observation) bool { return !o.Fits(other) }) {
					return true
				}
			}
		}
	}
	return false
}

func overflowTo(s shape.Stages, rule twin.Overflow) {
	for _, r := range s.Rounders() {
		r.Overflow = rule
	}
}

// overflowOf names a model's rule by what it does. IEEE 754's rule always gives an infinity when rounding to nearest,
// and never when rounding toward zero.
func overflowOf(m twin.Model) twin.Overflow {
	r := shape.StagesOf(m)
	all := func(rules ...mma.Rounding) bool {
		return !slices.ContainsFunc(r.Rounders(), func(x *twin.Rounder) bool { return !slices.Contains(rules, x.Rounding) })
	}
	switch {
	case r.Last.Overflow != twin.OverflowIEEE:
		return r.Last.Overflow
	case all(mma.NearestEven, mma.NearestAway):
		return twin.OverflowInfinity
	case all(mma.TowardZero, mma.ToOdd):
		return twin.OverflowSaturate
	}
	return twin.OverflowIEEE
}
