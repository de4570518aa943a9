package infer

import (
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// plan starts directed tests of a unit that adds in some order.
func (s *Search) plan(order twin.Order) *direct.Plan { return direct.NewPlan(s.op, order, s.answers) }

// beyondEveryTwin reports whether the unit gives two answers to one vector, has shift counts that wrap, or is odd only
// in which subnormal operands it flushes. The staged search would then spend all its work in vain.
func (s *Search) beyondEveryTwin() bool {
	wrong, p := vectors.Mismatches(s.twin, s.observations), s.plan(s.order)
	ordinary := slices.ContainsFunc(wrong, func(o vectors.Observation) bool { return fit.Ordinary(s.op, o.Vector) })
	if s.dependence == nil {
		s.dependence = s.secondAnswer(s.plainest(wrong))
	}
	return s.dependence != nil || p.Shifts() != nil || !ordinary && !p.Subnormals().Uniform
}

// direct runs the directed tests. known are results that the unit has given, and repeats is set if it repeats them.
//
// Sums that are wider than the survey's gap hide their roundings from it, so if fresh vectors show that, it is repeated
// with the widest gap.
func (s *Search) direct(known []vectors.Observation, repeats bool) *direct.Readings {
	var samples []vectors.Case
	if repeats {
		// What the twin gets wrong is the likeliest to depend on the order, so it is tried in several.
		for _, o := range slices.Repeat(s.plainest(vectors.Mismatches(s.twin, known)), 16) {
			samples = append(samples, o.Case)
		}
		attack := vectors.NewAttack(s.op, searchSeed, s.twin)
		for i := range 3000 {
			if samples = append(samples, attack.Next()); i < len(known) {
				samples = append(samples, known[i].Case)
			}
		}
	}
	p := s.plan(s.order)
	blocks := p.Blocks(surveyGap(s.op), samples)
	if !repeats && blocks.Confirmed { // one answer by chance is enough to move a product to another block
		again, _ := s.findOrders()
		blocks.Confirmed = again[0].Equal(s.order)
	}
	if lowest, highest := surveyRange(s.op); blocks.Hidden != nil && highest-lowest > surveyGap(s.op) {
		orders, _ := s.surveyByCancellation(highest, lowest)
		if wider := s.plan(orders[0]).Blocks(highest-lowest, samples); wider.Confirmed {
			p, blocks.Confirmed, blocks.Evidence = s.plan(orders[0]), true, wider.Evidence
		}
	}
	return p.Read(blocks, repeats)
}
