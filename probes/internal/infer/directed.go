package infer

import (
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/infer/direct"
	"github.com/tcprobe/tcprobe/probes/internal/infer/domain"
	"github.com/tcprobe/tcprobe/probes/internal/infer/fit"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// plan runs the vectors of some tests, as one batch.
func (s *Search) plan(order twin.Order, tests func(*direct.Plan)) {
	p := direct.NewPlan(s.op, order)
	tests(p)
	p.Answer(s.ask(p.Vectors()))
}

// beyondEveryTwin reports whether the unit gives two answers to one vector, has shift counts that wrap, or is odd only
// in which subnormal operands it flushes. The staged search would then spend all its work in vain.
func (s *Search) beyondEveryTwin() bool {
	p := direct.NewPlan(s.op, s.order)
	shifts, subnormals := p.Shifts(), p.Subnormals()
	p.Answer(s.answers(p.Vectors()))
	wrong := vectors.Mismatches(s.twin, s.observations)
	_, uniform, _ := subnormals()
	ordinary := slices.ContainsFunc(wrong, func(o vectors.Observation) bool { return fit.Ordinary(s.op, o.Vector) })
	return shifts() != nil || !uniform && !ordinary || s.unstable(s.plainest(wrong)) != nil
}

// confirmOrder checks the order of the survey, on fresh vectors and on some that have run. Sums that are wider than its
// gap hide their roundings from it, so it is then repeated with the widest gap.
func (s *Search) confirmOrder(known []vectors.Observation) (order twin.Order, blocks direct.Blocks, hidden []vectors.Shown) {
	check := func(order twin.Order, gap int) direct.Blocks {
		var read func() direct.Blocks
		var symmetry func() []vectors.Shown
		s.plan(order, func(p *direct.Plan) { read, symmetry = p.Blocks(gap), p.Symmetry(known) })
		blocks := read()
		if shown := symmetry(); shown != nil {
			blocks.Confirmed, blocks.Hidden = false, shown
		}
		return blocks
	}
	blocks = check(s.order, surveyGap(s.op))
	if lowest, highest := surveyRange(s.op); blocks.Hidden != nil && highest-lowest > surveyGap(s.op) {
		orders, _ := s.surveyByCancellation(highest, lowest)
		if wider := check(orders[0], highest-lowest); wider.Confirmed {
			return orders[0], wider, blocks.Hidden
		}
	}
	return s.order, blocks, blocks.Hidden
}

// direct runs the directed tests. known are results that the unit has given.
func (s *Search) direct(known []vectors.Observation) *direct.Readings {
	var (
		sums, across, aligner func() direct.Rounding
		causes                func() []direct.Cause
		carries               func() direct.Carries
		wideSums              func() []vectors.Shown
		subnormals            func() (bool, bool, vectors.Shown)
	)
	s.plan(s.order, func(p *direct.Plan) { causes = p.Chance() })
	chance := causes()
	d := &direct.Readings{Stochastic: chance != nil}
	if d.Stochastic {
		known = nil
	}
	order, blocks, hidden := s.confirmOrder(known)
	s.plan(order, func(p *direct.Plan) {
		sums, across, aligner, carries, wideSums = p.Sums(), p.SumsAcross(), p.Aligner(), p.Carries(), p.WideSums()
		causes, subnormals = p.Causes(d.Stochastic), p.Subnormals()
	})
	d.Causes, d.Carries = causes(), carries()
	distance := []domain.Kind{domain.Window}
	if wide := wideSums(); wide != nil {
		d.Wide, d.Causes = true, append(d.Causes, direct.Cause{Text: fmt.Sprintf("inner sums are wider than %v", s.op.Out), Evidence: wide, Explains: distance})
	} else if hidden != nil {
		d.Wide, d.Causes = true, append(d.Causes, direct.Cause{
			Text: "what looks like one block is added in steps: the order of its products changes the result", Evidence: hidden, Explains: distance,
		})
	}
	d.Subnormals.Count, d.Subnormals.Uniform, d.Subnormals.Evidence = subnormals()
	if d.Carries.Wrap != "" {
		d.Causes = append(d.Causes, direct.Cause{Text: d.Carries.Text(), Evidence: d.Carries.Evidence, Explains: []domain.Kind{domain.Carries}})
	}
	if blocks.Confirmed {
		d.Order, d.Blocks, d.Aligner = order, blocks.Evidence, aligner()
		if !d.Wide {
			d.Sums, d.Across = sums(), across()
		}
		// If the last block of a chain rounds otherwise, what looks like the others' rounding may be the next one's aligner.
		if all := order.Blocks(); len(all[len(all)-1].Products) > 0 && d.Across.Rule != 0 && d.Across.Rule != d.Sums.Rule {
			d.Sums = direct.Rounding{}
		}
	}
	if s.voting {
		d.Drop(s.byChance)
	}
	d.Causes = append(chance, d.Causes...)
	return d
}

// byChance reports whether some evidence is not what an unstable unit usually answers.
func (s *Search) byChance(evidence []vectors.Shown) bool {
	const repeats = 64
	return slices.ContainsFunc(evidence, func(e vectors.Shown) bool {
		again := s.try(slices.Repeat([]vectors.Case{e.Case}, repeats))
		return len(slices.DeleteFunc(again, func(o vectors.Observation) bool { return o.D == e.D })) > repeats/8
	})
}
