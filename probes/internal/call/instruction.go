package call

import (
	"cmp"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// accumulators lists the formats in which the library may keep its sums.
func (l *Library) accumulators() []mma.Format {
	switch {
	case l.Out == mma.FP64 || l.In == mma.FP64:
		return []mma.Format{mma.FP64}
	case l.Out == mma.BF16 || l.In == mma.BF16:
		return []mma.Format{mma.FP32, mma.FP64, mma.FP16, mma.BF16}
	}
	return []mma.Format{mma.FP32, mma.FP64, mma.FP16}
}

func (l *Library) variant() (v mma.Variant) {
	if l.InB != l.In {
		v.InB = l.InB
	}
	return v
}

func order(blocks ...twin.Block) twin.Order {
	o, _ := twin.NewOrder(blocks) // Validate refuses the zero Order
	return o
}

// ieee is IEEE 754 arithmetic in some order.
func (l *Library) ieee(out mma.Format, o twin.Order) twin.Model {
	return twin.Model{
		In: l.In, Out: out, Variant: l.variant(), Order: o, Exact: true,
		Rounding: mma.NearestEven, ResultBits: out.Precision(), Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
}

var (
	oneProduct = order(twin.Block{C: true, Products: []int{0}})
	oddFirst   = order(twin.Block{C: true, Products: []int{1}}, twin.Block{Sums: []int{0}, Products: []int{0}})
)

// usualInstructions lists those of processors, and then those of the known GPUs.
func (l *Library) usualInstructions() (models []twin.Model) {
	for _, out := range l.accumulators() {
		fma := l.ieee(out, oneProduct)
		models = append(models, fma, l.ieee(out, oddFirst))
		for _, f := range []mma.Format{out, mma.FP32, l.In} {
			rules := fma.Staged()
			rules.Product = twin.Rounder{Format: f, Bits: f.Precision(), Rounding: mma.NearestEven, Overflow: twin.OverflowInfinity}
			models = append(models, fma.WithRules(rules))
		}
	}
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.All() {
			if e.Model.In == l.In && e.Model.Variant == l.variant() && slices.Contains(l.accumulators(), e.Model.Out) {
				models = append(models, e.Model)
			}
		}
	}
	return distinct(models)
}

func distinct(models []twin.Model) (kept []twin.Model) {
	for _, m := range models {
		if m.Validate() == nil && !slices.ContainsFunc(kept, m.Equal) {
			kept = append(kept, m)
		}
	}
	return kept
}

func (l *Library) allOtherInstructions() []twin.Model {
	return l.otherInstructions(l.accumulators(), mma.Roundings())
}

// otherInstructions lists blocks with one rule, in the sizes and widths that hardware might have.
func (l *Library) otherInstructions(accumulators []mma.Format, roundings []mma.Rounding) (models []twin.Model) {
	for _, out := range accumulators {
		for _, size := range []int{1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64} {
			products := indexes(size)
			withC, beforeC := order(twin.Block{C: true, Products: products}), order(twin.Block{Products: products}, twin.Block{Sums: []int{0}, C: true})
			for _, m := range []twin.Model{l.ieee(out, withC), l.ieee(out, beforeC)} {
				if !m.Order.Equal(withC) {
					m.Join = mma.NearestEven
				}
				for _, m.Rounding = range roundings {
					if models = append(models, m); out == mma.FP32 || out == mma.FP16 {
						models = append(models, aligned(m)...)
					}
				}
			}
		}
	}
	return slices.DeleteFunc(models, func(m twin.Model) bool { return m.Validate() != nil })
}

func aligned(m twin.Model) (models []twin.Model) {
	m.Exact, m.Zero = false, twin.ZeroPositive
	for m.ExtraBits = -14; m.ExtraBits <= 12; m.ExtraBits++ {
		for _, m.Alignment = range []mma.Rounding{mma.TowardZero, mma.NearestEven, mma.Down} {
			for _, m.NormaliseProducts = range []bool{false, true} {
				if models = append(models, m); twin.BaseBits(m.Out)+m.ExtraBits < m.ResultBits {
					short := m
					short.ResultBits = twin.BaseBits(m.Out) + m.ExtraBits
					models = append(models, short)
				}
			}
		}
	}
	return models
}

// changed returns the models that a change to the rules makes, with each of some values.
func changed[T any](m twin.Model, change func(*twin.Rules, T), values ...T) (models []twin.Model) {
	for _, value := range values {
		rules := m.Staged()
		change(&rules, value)
		if other := m.WithRules(rules); other.Validate() == nil && !other.Equal(m) {
			models = append(models, other)
		}
	}
	return models
}

func eachStage[T any](change func(*twin.Stage, T)) func(*twin.Rules, T) {
	return func(r *twin.Rules, value T) {
		for _, s := range r.Stages() {
			if *s != (twin.Stage{}) {
				change(s, value)
			}
		}
	}
}

func eachAligner[T any](change func(*twin.Aligner, T)) func(*twin.Rules, T) {
	return eachStage(func(s *twin.Stage, value T) {
		for _, a := range []*twin.Aligner{&s.Products, &s.Sums, &s.Accumulator} {
			if a.Bits != 0 {
				change(a, value)
			}
		}
	})
}

func eachResult[T any](change func(*twin.Rounder, T)) func(*twin.Rules, T) {
	return eachStage(func(s *twin.Stage, value T) {
		if s.Result.Bits != 0 {
			change(&s.Result, value)
		}
	})
}

// neighbours lists the models that are one rule away, in what ordinary values show.
func neighbours(m twin.Model) []twin.Model {
	return slices.Concat(
		changed(m, eachAligner(func(a *twin.Aligner, by int) { a.Bits += by }), -1, 1),
		changed(m, eachAligner(func(a *twin.Aligner, r mma.Rounding) { a.Rounding = r }), mma.Roundings()...),
		changed(m, eachResult(func(r *twin.Rounder, by int) { r.Bits += by }), -1, 1),
		changed(m, eachResult(func(r *twin.Rounder, rule mma.Rounding) { r.Rounding = rule }), mma.Roundings()...),
		changed(m, func(r *twin.Rules, on bool) { r.NormaliseProducts = on }, false, true),
	)
}

var subnormalRules = []twin.Subnormals{"", twin.SubnormalsZero, twin.SubnormalsPositive}

func inputNeighbours(m twin.Model) []twin.Model {
	return changed(m, func(r *twin.Rules, s twin.Subnormals) { r.Inputs = s }, subnormalRules...)
}

// cornerNeighbours lists those that differ only for zeros, and at the ends of the ranges.
func cornerNeighbours(m twin.Model) []twin.Model {
	flushes := []twin.Flush{"", twin.FlushAfterRounding, twin.FlushBeforeRounding, twin.FlushSubnormal}
	floors := []int{0}
	for below := range 12 {
		floors = append(floors, m.Out.MinExponent()-below)
	}
	return slices.Concat(
		inputNeighbours(m),
		changed(m, func(r *twin.Rules, s twin.Subnormals) { r.C = s }, subnormalRules...),
		changed(m, eachResult(func(r *twin.Rounder, f twin.Flush) { r.Flush = f }), flushes...),
		changed(m, eachResult(func(r *twin.Rounder, o twin.Overflow) { r.Overflow = o }), twin.OverflowInfinity, twin.OverflowIEEE, twin.OverflowSaturate),
		changed(m, func(r *twin.Rules, z twin.ZeroSign) { r.Zero = z }, twin.ZeroPositive, twin.ZeroUnderflow, twin.ZeroIEEE),
		changed(m, func(r *twin.Rules, on bool) { r.FromZero = on }, false, true),
		changed(m, eachStage(func(s *twin.Stage, floor int) {
			if cmp.Or(s.Products, s.Sums).Bits != 0 {
				s.Floor = floor
			}
		}), floors...),
	)
}

// screen holds results of dot products whose only products lie at the end of one chain. They test an instruction
// whatever the rest of the plan is, and need no kernel.
type screen struct {
	*Library
	alpha  scale
	offset int // of the products in their chain
	rows   []screenRow
}

type screenRow struct {
	a, b []uint64
	d    float64
}

func (s *search) newScreen(chain []int) *screen {
	const length, rows = 96, 1500
	x := &screen{Library: &s.Library, alpha: s.alpha, offset: max(len(chain)-length, 0)}
	positions := chain[x.offset:]
	samples := s.samples(s.regions[0], rows, draw{positions: positions}, cancelling, absorbing, cancellingNearby, absorbing, ties, normal, cancellingNearby, carries)
	for _, sample := range samples {
		lines := func(m twin.Matrix) [][]uint64 {
			all := make([][]uint64, m.Rows)
			for i := range all {
				for _, k := range positions {
					all[i] = append(all[i], m.At(i, k))
				}
			}
			return all
		}
		columns := lines(transposed(sample.b))
		for i, a := range lines(sample.a) {
			for j, b := range columns {
				x.rows = append(x.rows, screenRow{a, b, s.Out.Float(sample.d.At(i, j))})
			}
		}
	}
	s.Shuffle(len(x.rows), func(i, j int) { x.rows[i], x.rows[j] = x.rows[j], x.rows[i] })
	return x
}

// passes reports whether a model gives the first so many rows, with its sum stored in some format on the way out.
func (x *screen) passes(m twin.Model, rows int) bool {
	stores, misses := [...]mma.Format{m.Out, mma.BF16, mma.FP16, mma.FP32}, [4]int{}
	skipped := make([]uint64, x.offset%m.K())
	for n, row := range x.rows[:min(rows, len(x.rows))] {
		a, b, c := slices.Concat(skipped, row.a), slices.Concat(skipped, row.b), uint64(0)
		for from := 0; from < len(a); from += m.K() {
			to := min(from+m.K(), len(a))
			c = m.Dot(mma.Vector{A: a[from:to], B: b[from:to], C: c})
		}
		for i, f := range stores {
			if !closeEnough(x.Out, row.d, x.alpha.apply(x.Out, m.Out, nearest(f, m.Out.Float(c)))) {
				misses[i]++
			}
		}
		if slices.Min(misses[:]) > x.alpha.slack(n) {
			return false
		}
	}
	return true
}

// nearest rounds to a format. It saturates where the format has no infinity.
func nearest(f mma.Format, x float64) float64 {
	if pattern, ok := f.Round(x); ok || math.IsNaN(x) {
		return f.Float(pattern)
	}
	return math.Copysign(f.Float(f.Largest()), x)
}

// closeEnough compares results of ordinary operands. It leaves what happens beyond the normal range for later.
func closeEnough(f mma.Format, x, y float64) bool {
	tiny := func(x float64) bool { return math.Abs(x) <= math.Ldexp(1, f.MinExponent()) }
	huge := func(x float64) bool { return !(math.Abs(x) < f.Float(f.Largest())) }
	return x == y || tiny(x) && tiny(y) || huge(x) && huge(y)
}
