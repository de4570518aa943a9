package staged

import (
	"cmp"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// move changes one thing in a design, or a few things that go together.
type move func(*design)

// mover lists the moves from one design. A move stays meaningful after others have been made.
type mover struct {
	*Search
	from  design
	used  [4][3]bool
	tier  tier
	moves [tiers][]move
}

// tier says how soon a move is tried. A later one waits until no earlier one gains.
type tier int

const (
	common tier = iota
	far         // another structure, or a width far from the present one
	rare
	tiers
)

func (s *Search) movesFrom(d design) [tiers][]move {
	m := mover{Search: s, from: d, used: s.order(d.structure).Uses()}
	m.structures()
	m.aligning()
	m.rounding()
	m.products()
	m.corners()
	return m.moves
}

// in gives the moves that follow a tier.
func (m *mover) in(t tier) *mover {
	m.tier = t
	return m
}

// within is the tier of a width that lies so far from the present one.
func within(distance int) tier {
	switch distance = max(distance, -distance); {
	case distance <= 3:
		return common
	case distance <= 10:
		return far
	}
	return rare
}

func (m *mover) list(change move) { m.moves[m.tier] = append(m.moves[m.tier], change) }

func (m *mover) add(change func(r *twin.Rules)) { m.list(func(d *design) { change(&d.rules) }) }

func (m *mover) structures() {
	to := func(s structure, how passing) {
		m.list(func(d *design) { d.restructure(s, m.order(d.structure).Uses(), how) })
	}
	m.in(common)
	for _, steps := range m.steps {
		in, n := m.from.inner, widest(steps)
		to(structure{steps, inner{}}, asBefore)
		if before := widest(m.from.steps); in.group == 0 && before > 1 && n > before && n%before == 0 {
			// Groups that are cut short look like steps, to a survey and to a climb.
			m.list(func(d *design) {
				d.restructure(structure{steps, inner{group: before, run: before}}, m.order(d.structure).Uses(), alignedWhole)
				join := &d.rules.Join
				join.Sums, join.Accumulator.Headroom = twin.Aligner{}, 0
				if join.Result.Bits == 0 {
					join.Result, d.rules.Final = d.rules.Final, twin.Rounder{}
				}
			})
		} else if in.group != 0 {
			if in.group < n {
				to(structure{steps, in}, asBefore)
			}
			if group := n * in.group / before; group > 1 { // as many groups as before
				if in.run == in.group || in.run > group {
					in.run = group
				}
				in.group = group
				to(structure{steps, in}, asBefore)
			}
		}
	}
	now := m.order(m.from.structure)
	steps := m.fused(m.from.steps)
	if m.from.inner == (inner{}) { // steps that hold groups already are regrouped as a whole
		steps = m.fused(shape.Merged(now, func(block int) bool {
			return !now.Accumulates(block) && m.from.rules.Stage(now, block).Result.Bits == 0
		}))
	}
	for _, in := range innersOf(widest(steps)) {
		for how := range passings {
			m.in(far)
			if how == asBefore && !in.chained || how == scaledWhole && in.merge == unmerged {
				m.in(common)
			}
			if how != scaledWhole || m.op.Scale != 0 && !in.chained {
				to(structure{steps, in}, how)
			}
		}
	}
}

// stageSets lists each stage that is used, and then all of them together.
func (m *mover) stageSets() (sets [][]int) {
	var all []int
	for n, used := range m.used {
		if used != [3]bool{} {
			sets, all = append(sets, []int{n}), append(all, n)
		}
	}
	if len(all) > 1 {
		sets = append(sets, all)
	}
	return sets
}

func (m *mover) onStages(set []int, change func(*twin.Stage)) {
	m.add(func(r *twin.Rules) {
		for _, n := range set {
			change(r.Stages()[n])
		}
	})
}

func (m *mover) aligning() {
	for _, set := range m.stageSets() {
		m.widths(set, 0, 1, 2)
		if len(set) > 1 {
			m.widths(set, 0, 1)
		}
		if used := m.used[set[0]]; len(set) == 1 && used[2] {
			m.widths(set, 0, 1)
			m.widths(set, 2)
			m.headrooms(set)
		}
		if used := m.used[set[0]]; len(set) == 1 && used[0] && used[1] {
			m.widths(set, 0)
			m.widths(set, 1)
		}
		m.adders(set)
	}
}

// widths gives some kinds of term another width, rounding or reach.
func (m *mover) widths(set []int, kinds ...int) {
	each := func(change func(*twin.Aligner)) {
		m.onStages(set, func(s *twin.Stage) {
			for _, k := range kinds {
				change(aligners(s)[k])
			}
		})
	}
	m.in(common)
	each(func(a *twin.Aligner) { *a = twin.Aligner{} })
	each(func(a *twin.Aligner) { a.Reach = 0 })
	base, now := twin.BaseBits(m.op.Out), 0
	for _, n := range set {
		for _, k := range kinds {
			if m.used[n][k] {
				now = cmp.Or(now, aligners(m.from.rules.Stages()[n])[k].Bits)
			}
		}
	}
	now = cmp.Or(now, base+2)
	for bits := 8; bits <= base+twin.MaxExtraBits; bits++ {
		m.in(min(within(bits-now), max(within(bits-base-4), far)))
		each(func(a *twin.Aligner) { a.Bits, a.Rounding = bits, cmp.Or(a.Rounding, mma.TowardZero) })
		for _, rule := range mma.Roundings() {
			if cuts := rule == mma.Down || rule == mma.TowardZero; bits == now || cuts && m.tier < rare {
				each(func(a *twin.Aligner) { a.Bits, a.Rounding = bits, rule })
			} else if bits == now-1 || bits == now+1 {
				m.in(far)
				each(func(a *twin.Aligner) { a.Bits, a.Rounding = bits, rule })
				m.in(common)
			}
		}
	}
	for beyond := -4; beyond <= 10; beyond++ {
		m.in(within(2 * beyond))
		each(func(a *twin.Aligner) { a.Reach = cmp.Or(a.Bits, base) + beyond })
	}
}

// headrooms changes how far below the accumulator terms are kept, or how far below the products.
func (m *mover) headrooms(set []int) {
	for headroom := -12; headroom <= 16; headroom++ {
		m.in(within(headroom - m.from.rules.Stages()[set[0]].Accumulator.Headroom))
		m.onStages(set, func(s *twin.Stage) { s.Accumulator.Headroom = headroom })
		for _, kinds := range []int{2, 3} { // without the accumulator's own width, and with it
			if headroom == 0 {
				m.in(common)
			}
			m.onStages(set, func(s *twin.Stage) {
				more, all := headroom-s.Accumulator.Headroom, aligners(s)
				for _, a := range all[:kinds] {
					if a.Bits != 0 {
						a.Bits -= more
					}
					if a.Reach != 0 {
						a.Reach -= more
					}
				}
				s.Accumulator.Headroom = headroom
			})
		}
	}
}

func (m *mover) adders(set []int) {
	m.in(common)
	for _, exponent := range []twin.SumExponent{"", twin.ExponentLargest, twin.ExponentScales} {
		if exponent != twin.ExponentScales || m.op.Scale != 0 {
			m.onStages(set, func(s *twin.Stage) { s.Exponent = exponent })
		}
	}
	m.onStages(set, func(s *twin.Stage) { s.ZerosAlign = !s.ZerosAlign })
	m.onStages(set, func(s *twin.Stage) { s.Complement = !s.Complement })
	m.in(far)
	for _, sticky := range []twin.Sticky{"", twin.StickyRounding, twin.StickyBelow, twin.StickyLast} {
		for wider := -1; wider <= 1; wider++ {
			for _, rule := range []mma.Rounding{0, mma.TowardZero} {
				m.onStages(set, func(s *twin.Stage) {
					s.Sticky = sticky
					for _, a := range aligners(s) {
						if a.Bits != 0 {
							a.Bits, a.Rounding = a.Bits+wider, cmp.Or(rule, a.Rounding)
						}
					}
				})
			}
		}
	}
	m.onStages(set, func(s *twin.Stage) { s.Wrap, s.CarryBits = "", 0 })
	for _, wrap := range []twin.Wrap{twin.WrapMagnitude, twin.WrapSigned, twin.WrapSaturate} {
		for carries := 1; 1<<carries <= 4*m.op.K; carries++ {
			m.onStages(set, func(s *twin.Stage) { s.Wrap, s.CarryBits = wrap, carries })
		}
	}
}

func (m *mover) rounding() {
	out := m.op.Out
	for _, set := range m.stageSets() {
		m.rounder(func(change func(*twin.Rounder)) { m.onStages(set, func(s *twin.Stage) { change(&s.Result) }) }, 8, twin.MaxRoundedBits)
	}
	// To round a sum as it is made is much like cutting it as it is read, and no single change leads from one to the other.
	m.in(common).add(func(r *twin.Rules) {
		if a := r.Join.Sums; a.Bits != 0 && r.Join.Accumulator.Bits == 0 {
			r.Group.Result, r.Join = twin.Rounder{Bits: a.Bits, Rounding: a.Rounding}, twin.Stage{Result: r.Join.Result}
		}
	})
	m.add(func(r *twin.Rules) { // and to cut it as it is read is much like a first rounding of the result
		if a, x := r.Join.Sums, &r.Join.Result; a.Bits > x.Bits && x.First == 0 && x.Format != 0 {
			r.Join.Sums, x.First, x.FirstBits, x.PositiveZero = twin.Aligner{}, a.Rounding, a.Bits, r.Zero == twin.ZeroPositive
		}
	})
	if m.from.rules.Final != (twin.Rounder{}) {
		m.rounder(func(change func(*twin.Rounder)) { m.add(func(r *twin.Rules) { change(&r.Final) }) }, 2, out.Precision())
		m.add(func(r *twin.Rules) {
			r.Fused.Result, r.Join.Result, r.Final, r.FinalOnly = r.Final, r.Final, twin.Rounder{}, false
		})
		m.add(func(r *twin.Rules) { r.FinalOnly = !r.FinalOnly })
		for _, only := range []bool{false, true} { // so too for the accumulator
			m.add(func(r *twin.Rules) {
				s := &r.Fused
				if a := s.Accumulator; a.Bits != 0 {
					if s.Products.Bits != 0 {
						s.Products.Bits += a.Headroom
					}
					s.Accumulator, s.Result, r.FinalOnly = s.Products, twin.Rounder{Bits: a.Bits + a.Headroom, Rounding: a.Rounding}, only
				}
			})
		}
		return
	}
	m.wideSums()
}

// wideSums keeps the accumulator wider than the output, and rounds to that at the end. Wide sums hide their blocks
// from the survey, so what looks like one block is also tried in steps of each size.
func (m *mover) wideSums() {
	wide := []twin.Rounder{{}, nearestEven(mma.FP32), nearestEven(mma.FP64)}
	for bits := m.op.Out.Precision(); bits <= twin.MaxRoundedBits; bits++ {
		wide = append(wide, twin.Rounder{Bits: bits, Rounding: mma.NearestEven}, twin.Rounder{Bits: bits, Rounding: mma.TowardZero})
	}
	var chains []twin.Order
	for n := 1; n < m.op.K && len(m.order(m.from.structure).Blocks()) == 1; n *= 2 {
		chains = append(chains, m.chainOf(n))
	}
	soon := rare
	if m.from.rules.Fused.Products.Bits == 0 {
		soon = common
	}
	for _, result := range wide {
		widen := func(d *design) {
			r, order := &d.rules, m.order(d.structure)
			r.Final = cmp.Or(r.Final, r.Stage(order, len(order.Blocks())-1).Result)
			r.Fused.Result, r.Join.Result = result, result
		}
		m.in(rare).list(widen)
		for _, steps := range chains {
			for _, only := range []bool{false, true} {
				m.in(soon).list(func(d *design) {
					widen(d)
					d.structure, d.rules.FinalOnly = structure{steps: steps}, only
				})
			}
		}
	}
}

// rounder lists the changes to a rounder, or to several at once.
func (m *mover) rounder(each func(change func(*twin.Rounder)), fewest, most int) {
	m.in(common)
	for bits := m.op.Out.Precision() + 1; m.from.rules.Final.Bits != 0 && bits <= most; bits++ { // the width of wide sums
		each(func(x *twin.Rounder) { x.Bits = bits })
	}
	each(func(x *twin.Rounder) { *x = twin.Rounder{} })
	each(func(x *twin.Rounder) { x.First, x.FirstBits, x.PositiveZero = 0, 0, false })
	each(func(x *twin.Rounder) { x.PositiveZero = !x.PositiveZero })
	for _, step := range []int{-1, 1} {
		each(func(x *twin.Rounder) { x.FirstBits += step })
	}
	each(func(x *twin.Rounder) { x.Format, x.Flush, x.Overflow = 0, "", "" })
	for _, f := range []mma.Format{mma.FP16, mma.BF16, mma.FP32, mma.FP64} {
		if m.in(rare); f == mma.FP32 || f == m.op.Out {
			m.in(common)
		}
		each(func(x *twin.Rounder) { x.Format, x.Overflow = f, cmp.Or(x.Overflow, twin.OverflowInfinity) })
		for _, rule := range mma.Roundings() {
			each(func(x *twin.Rounder) {
				*x = twin.Rounder{Format: f, Bits: f.Precision(), Rounding: rule, Flush: x.Flush, Overflow: cmp.Or(x.Overflow, twin.OverflowInfinity)}
			})
		}
	}
	for _, rule := range mma.Roundings() {
		m.in(common)
		each(func(x *twin.Rounder) { x.Rounding = rule })
		each(func(x *twin.Rounder) { x.First = rule })
		each(func(x *twin.Rounder) { x.First, x.FirstBits = rule, mma.FP32.Precision() })
		m.in(rare)
		each(func(x *twin.Rounder) { x.First, x.FirstBits = rule, mma.FP64.Precision() })
	}
	for bits := fewest; bits <= most; bits++ {
		for _, rule := range []mma.Rounding{0, mma.NearestEven, mma.TowardZero} {
			each(func(x *twin.Rounder) { x.Bits, x.Rounding = bits, cmp.Or(rule, x.Rounding) })
		}
	}
	for more := 1; more <= 24; more++ {
		for _, rule := range []mma.Rounding{mma.TowardZero, mma.Down, mma.Up, mma.NearestEven} {
			if m.in(rare); more <= 12 && rule == mma.Down {
				m.in(far)
			}
			each(func(x *twin.Rounder) { // it keeps the sign of zero as it was
				x.First, x.FirstBits, x.PositiveZero = rule, x.Bits+more, x.Format != 0 && m.from.rules.Zero == twin.ZeroPositive
			})
		}
	}
	m.limits(each)
}

func (m *mover) limits(each func(change func(*twin.Rounder))) {
	m.in(common)
	for _, flush := range []twin.Flush{"", twin.FlushBeforeRounding, twin.FlushAfterRounding, twin.FlushSubnormal} {
		each(func(x *twin.Rounder) {
			if x.Format != 0 {
				x.Flush = flush
			}
		})
	}
	for _, overflow := range []twin.Overflow{twin.OverflowInfinity, twin.OverflowIEEE, twin.OverflowSaturate} {
		each(func(x *twin.Rounder) {
			if x.Format != 0 {
				x.Overflow = overflow
			}
		})
	}
}

func (m *mover) products() {
	m.rounder(func(change func(*twin.Rounder)) { m.add(func(r *twin.Rules) { change(&r.Product) }) }, 2, min(m.op.In.Precision()+m.op.B().Precision(), twin.MaxRoundedBits))
	for _, f := range []mma.Format{m.op.Out, mma.FP32} {
		m.add(func(r *twin.Rules) {
			r.Product = twin.Rounder{Format: f, Flush: twin.FlushBeforeRounding, Overflow: twin.OverflowInfinity}
		})
	}
	for n, used := range m.used {
		if used != [3]bool{} {
			m.add(func(r *twin.Rules) { r.Product = r.Stages()[n].Result })
		}
	}
	m.add(func(r *twin.Rules) { r.NormaliseProducts = !r.NormaliseProducts })
	if m.op.Scale != 0 {
		m.add(func(r *twin.Rules) { r.ScaleSums = !r.ScaleSums })
	}
}

func (m *mover) corners() {
	m.limits(func(change func(*twin.Rounder)) {
		m.add(func(r *twin.Rules) {
			for _, x := range []*twin.Rounder{&r.Product, &r.Final, &r.Fused.Result, &r.Group.Result, &r.Merge.Result, &r.Join.Result} {
				change(x)
			}
		})
	})
	for _, rule := range []twin.Subnormals{"", twin.SubnormalsZero, twin.SubnormalsPositive} {
		m.add(func(r *twin.Rules) { r.Inputs = rule })
		m.add(func(r *twin.Rules) { r.C = rule })
		m.add(func(r *twin.Rules) { r.Inputs, r.C = rule, rule })
	}
	for _, zero := range []twin.ZeroSign{twin.ZeroPositive, twin.ZeroUnderflow, twin.ZeroIEEE} {
		m.add(func(r *twin.Rules) { r.Zero, r.FromZero = zero, false })
	}
	m.add(func(r *twin.Rules) { r.Zero, r.FromZero = twin.ZeroIEEE, true })
	for _, set := range m.stageSets() {
		m.in(common).onStages(set, func(s *twin.Stage) { s.Floor = 0 })
		m.onStages(set, func(s *twin.Stage) { s.Floor = m.op.Out.MinExponent() - s.Accumulator.Headroom }) // that of a zero c
		// A floor is likely where the aligner's last place meets that of the smallest result.
		stage := m.from.rules.Stages()[set[len(set)-1]]
		meets := m.op.Out.MinExponent() - max(stage.Accumulator.Bits-m.op.Out.Precision(), 2)
		for floor := m.op.Out.MinExponent() - 26; floor <= min(m.op.Out.MinExponent()+13, -1); floor++ {
			m.in(min(within(floor-meets), max(within(floor-m.op.Out.MinExponent()+2), far))).onStages(set, func(s *twin.Stage) { s.Floor = floor })
		}
	}
}
