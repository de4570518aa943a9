package probes

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/direct"
	"github.com/tcprobe/tcprobe/probes/internal/domain"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// directed is what directed vectors show of a unit by themselves.
type directed struct {
	// features holds only those that have a value, or do not apply.
	features map[string]Feature
	causes   []direct.Cause
	// order is the zero value unless fresh vectors confirmed it. wide is set if sums have more bits than the output.
	order            twin.Order
	wide, stochastic bool
}

// plan runs the vectors of some tests, as one batch.
func (s *session) plan(order twin.Order, tests func(*direct.Plan)) {
	p := direct.NewPlan(s.op, order)
	tests(p)
	p.Answer(s.ask(p.Vectors()))
}

func (s *session) shown(all ...direct.Shown) (evidence []Evidence) {
	for _, x := range all {
		evidence = append(evidence, s.evidence(x.Observation, "%s", x.Why))
	}
	return evidence
}

// beyondEveryTwin reports whether the unit gives two answers to one vector, has shift counts that wrap, or is odd only
// in which subnormal operands it flushes. The staged search would then spend all its work in vain.
func (s *session) beyondEveryTwin() bool {
	p := direct.NewPlan(s.op, s.order)
	shifts, subnormals := p.Shifts(), p.Subnormals()
	p.Answer(s.answers(p.Vectors()))
	wrong := s.mismatches(s.observations)
	_, uniform, _ := subnormals()
	ordinary := slices.ContainsFunc(wrong, func(o fit.Observation) bool { return fit.Ordinary(s.op, o.Vector) })
	return shifts() != nil || !uniform && !ordinary || s.unstable(s.plainest(wrong)) != nil
}

// confirmOrder checks the order of the survey, on fresh vectors and on some that have run. Sums that are wider than its
// gap hide their roundings from it, so it is then repeated with the widest gap.
func (s *session) confirmOrder(known []fit.Observation) (order twin.Order, blocks direct.Blocks, hidden []direct.Shown) {
	check := func(order twin.Order, gap int) direct.Blocks {
		var read func() direct.Blocks
		var symmetry func() []direct.Shown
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
func (s *session) direct(known []fit.Observation) directed {
	var (
		sums, across, aligner func() direct.Rounding
		causes                func() []direct.Cause
		carries               func() direct.Carries
		wideSums              func() []direct.Shown
		subnormals            func() (bool, bool, direct.Shown)
	)
	s.plan(s.order, func(p *direct.Plan) { causes = p.Chance() })
	chance := causes()
	d := directed{features: map[string]Feature{}, stochastic: chance != nil}
	if d.stochastic {
		known = nil
	}
	order, blocks, hidden := s.confirmOrder(known)
	s.plan(order, func(p *direct.Plan) {
		sums, across, aligner, carries, wideSums = p.Sums(), p.SumsAcross(), p.Aligner(), p.Carries(), p.WideSums()
		causes, subnormals = p.Causes(d.stochastic), p.Subnormals()
	})
	d.causes = causes()
	distance := []domain.Kind{domain.Window}
	if wide := wideSums(); wide != nil {
		d.wide, d.causes = true, append(d.causes, direct.Cause{Text: fmt.Sprintf("inner sums are wider than %v", s.op.Out), Evidence: wide, Explains: distance})
	} else if hidden != nil {
		d.wide, d.causes = true, append(d.causes, direct.Cause{
			Text: "what looks like one block is added in steps: the order of its products changes the result", Evidence: hidden, Explains: distance,
		})
	}
	if counts, uniform, evidence := subnormals(); uniform {
		d.features[SubnormalIn] = exact(counts, s.shown(evidence)...)
	}
	if c := carries(); c.Wrap != "" {
		d.causes = append(d.causes, direct.Cause{Text: wrapText(c), Evidence: c.Evidence, Explains: []domain.Kind{domain.Carries}})
	}
	if blocks.Confirmed {
		d.order = order
		s.describeBlocks(&d, s.shown(blocks.Evidence...), carries())
		s.describeRoundings(&d, sums(), across(), aligner())
	}
	if s.voting {
		maps.DeleteFunc(d.features, func(_ string, f Feature) bool { return s.byChance(f.Evidence) })
		d.causes = slices.DeleteFunc(d.causes, func(c direct.Cause) bool { return s.byChance(s.shown(c.Evidence...)) })
	}
	d.causes = append(chance, d.causes...)
	return d
}

// byChance reports whether some evidence is not what an unstable unit usually answers.
func (s *session) byChance(evidence []Evidence) bool {
	const repeats = 64
	return slices.ContainsFunc(evidence, func(e Evidence) bool {
		again := s.try(slices.Repeat([]cases.Case{cases.Gather(s.whole, e.ScaledVector())}, repeats))
		return len(slices.DeleteFunc(again, func(o fit.Observation) bool { return Bits(o.D) == e.D })) > repeats/8
	})
}

func (s *session) describeBlocks(d *directed, evidence []Evidence, carries direct.Carries) {
	described := shape.Describe(d.order)
	d.features[BlockSize] = exact(described.Size, evidence...)
	d.features[ImmediateNormalisation] = exact(described.Immediate, evidence...)
	d.features[BlockOrder], d.features[Grouping] = exact(described.Sum, evidence...), exact(described.Grouping, evidence...)
	if described.Blocks == 1 {
		d.features[BlockOrder] = notApplicable(oneBlock)
	}
	if described.Size == 1 {
		d.features[Grouping] = notApplicable(oneProduct)
	}
	if f := s.carryVerdict(carries, described.Size); f.Value != nil && (!described.Immediate || carries.Wrap != "") {
		d.features[ExtraCarryBits] = f
	}
}

func (s *session) describeRoundings(d *directed, sums, across, aligner direct.Rounding) {
	// If the last block of a chain rounds otherwise, what looks like the others' rounding may be the next one's aligner.
	blocks := d.order.Blocks()
	chained := len(blocks[len(blocks)-1].Products) > 0
	if sums.Rule != 0 && !d.wide && (!chained || across.Rule == 0 || across.Rule == sums.Rule) {
		d.features[BlockRounding] = exact(sums.Rule.String(), s.shown(sums.Evidence...)...)
		d.features[ResultBits] = exact(sums.Bits, s.shown(sums.Evidence[0])...)
	}
	if across.Rule != 0 && !d.wide {
		d.features[MultiBlockRounding] = exact(across.Rule.String(), s.shown(across.Evidence...)...)
	}
	switch extra, evidence := aligner.Bits-twin.BaseBits(s.op.Out), s.shown(aligner.Evidence...); {
	case aligner.Bits == 0:
	case aligner.AtLeast:
		d.features[ExtraAlignmentBits] = atLeast(extra, "directed vectors show no more", evidence...)
	default:
		d.features[ExtraAlignmentBits], d.features[AlignmentRounding] = exact(extra, evidence...), exact(aligner.Rule.String(), evidence...)
	}
}
