package staged

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// plain returns a design of a structure in which every term is cut one place below the result's last.
func (s *Search) plain(of structure, how passing) design {
	cut := twin.Aligner{Bits: twin.BaseBits(s.op.Out) + 1, Rounding: mma.TowardZero}
	d := design{rules: twin.Rules{Zero: twin.ZeroPositive}}
	for _, stage := range d.rules.Stages() {
		*stage = twin.Stage{Products: cut, Sums: cut, Accumulator: cut, Result: nearestEven(s.op.Out)}
	}
	if d.structure = of; of.inner != (inner{}) {
		d.restructure(of, [4][3]bool{{true, true, true}}, how)
	}
	return d
}

// firstStarts lists the designs from which climbs set out: each of the plain ways to add a step.
func (s *Search) firstStarts() []design {
	steps := s.steps[0]
	size := widest(steps)
	grouped := func(group, run int, m merge) design {
		return s.plain(structure{steps, inner{group: group, run: run, merge: m}}, alignedWhole)
	}
	first, exact := s.plain(structure{steps: steps}, asBefore), s.plain(structure{steps: steps}, asBefore)
	if group := min(size, s.op.ScaleBlock); s.op.Scales() > 1 && group > 1 {
		first = s.plain(structure{steps, inner{group: group, run: group}}, scaledWhole)
	}
	for _, stage := range exact.rules.Stages() {
		*stage = twin.Stage{Result: stage.Result}
	}
	inverting := s.plain(structure{steps: s.chainOf(2)}, asBefore) // no survey can see the steps of such an adder
	inverting.rules.Fused.Complement = true
	all := []design{first, grouped(size, size, unmerged), inverting, exact}
	if size >= 4 {
		all = append(all, grouped(size/2, size/2, unmerged), grouped(size/2, 1, merged))
	}
	if size >= 8 {
		all = append(all, grouped(size/4, size/4, unmerged))
	}
	if single := mma.FP32.Precision(); s.op.Out.Precision() < single { // the result may be cut from an fp32 one
		for _, d := range all[:3] {
			for _, r := range []*twin.Rounder{&d.rules.Fused.Result, &d.rules.Join.Result} {
				r.First, r.FirstBits, r.Rounding = mma.NearestEven, single, mma.TowardZero
			}
			all = append(all, d)
		}
	}
	return all
}

// freshStarts returns plain designs with a structure that has come near, and with its groups merged or not. A climb
// that found the structure late may be held by rules that made up for a wrong one.
func (s *Search) freshStarts(near design) (all []design) {
	how := alignedWhole
	if near.rules.Group.Exponent == twin.ExponentScales {
		how = scaledWhole
	}
	for _, near.inner.merge = range []merge{near.inner.merge, merged - min(near.inner.merge, merged)} {
		if d := s.plain(near.structure, how); near.inner.group != 0 && !slices.Contains(s.starts, d) {
			all = append(all, d)
		}
	}
	return all
}

// chainOf returns the first of the steps whose blocks have at most n products.
func (s *Search) chainOf(n int) twin.Order {
	for _, o := range s.steps {
		if widest(o) <= n {
			return o
		}
	}
	return s.steps[0]
}
