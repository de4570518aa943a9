package twin

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// eachSet runs a test with each instruction set that this CPU has. Without AVX-512, pairs of vectors stand in.
func eachSet(t *testing.T, test func(*testing.T, *simd.Set)) {
	t.Helper()
	if simd.Best() == nil {
		t.Skip("this CPU has no kernels")
	}
	sets := simd.Available()
	if len(sets) == 1 && sets[0].Name == "AVX2" {
		sets = append(sets, sets[0].Doubled())
	}
	for _, set := range sets {
		t.Run(set.Name, func(t *testing.T) { test(t, set) })
	}
}

// catalogueModels lists each model of the catalogue once, with Intel's and Arm's. Of the many pairs of mixed formats
// it has two.
var catalogueModels = sync.OnceValue(func() []Model {
	op := func(in mma.Format, k int) mma.Op { return mma.Op{Mode: mma.Mode{In: in, Out: mma.FP32, K: k}} }
	models := []Model{amx(op(mma.BF16, 32)), amx(op(mma.FP16, 32)), bfdot(op(mma.BF16, 4))}
	for _, gpu := range Catalogue() {
		for _, e := range gpu.All() {
			m := e.Model
			telling := m.InB == 0 || m.In == mma.E4M3FNUZ || m.In == mma.E5M2 && (m.InB == mma.E4M3 || m.InB == mma.E2M1)
			if telling && !slices.ContainsFunc(models, m.Equal) {
				models = append(models, m)
			}
		}
	}
	return models
})

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// drawOrder makes a chain of shuffled products, or any tree. Pairs limits each block to two terms.
func drawOrder(r *rand.Rand, chained, pairs bool) Order {
	products := r.Perm(oneOf(r, 1, 2, 3, 4, 8, 13, 16, 32, 70))
	var blocks []Block
	var unused []int
	for c := true; c || len(products) > 0 || len(unused) > 1; {
		b, room := Block{}, 2
		if !pairs {
			room = 2 + r.IntN(20)
		}
		if c && (chained || r.IntN(3) == 0) {
			b.C, room = true, room-1
		}
		sums := min(len(unused), room, r.IntN(3))
		if chained {
			sums = len(unused)
		}
		taken := min(len(products), room-sums)
		if !chained {
			taken = r.IntN(taken + 1)
		}
		b.Sums, b.Products = slices.Clone(unused[:sums]), products[:taken]
		if taken == 0 && b.Terms() < 2 {
			continue
		}
		c, products, unused = c && !b.C, products[taken:], append(unused[sums:], len(blocks))
		blocks = append(blocks, b)
	}
	order, err := NewOrder(blocks)
	if err != nil {
		panic(err)
	}
	return order
}

// drawModel draws from the whole family, or starts from NVIDIA's rule or an fp64 chain and changes little.
func drawModel(r *rand.Rand) Model {
	rule := func() mma.Rounding { return oneOf(r, mma.Roundings()...) }
	rarely := func() bool { return r.IntN(5) == 0 }
	m := Model{
		In: oneOf(r, mma.Formats()...), Out: oneOf(r, mma.FP32, mma.FP32, mma.FP16, mma.BF16), Exact: rarely(),
		ExtraBits: oneOf(r, -23, -12, -10, -1, 0, 1, 2, 3, 8, 22, 24, 26), Alignment: rule(), Rounding: rule(),
		NormaliseProducts: rarely(), FlushInputs: rarely(), FlushC: rarely(), FromZero: rarely(),
		FlushResults: oneOf(r, "", "", "", FlushBeforeRounding, FlushAfterRounding, FlushSubnormal),
		Overflow:     oneOf(r, OverflowInfinity, OverflowIEEE, OverflowSaturate),
		Zero:         oneOf(r, ZeroPositive, ZeroUnderflow, ZeroIEEE),
		Join:         oneOf(r, 0, rule()),
	}
	m.Order = drawOrder(r, rarely(), m.Exact && !rarely())
	m.WideSums = m.Out.Bits() == 16 && rarely()
	switch r.IntN(8) {
	case 0, 1, 2:
		m.Order, m.Exact, m.Alignment, m.Rounding = drawOrder(r, true, false), false, mma.TowardZero, mma.TowardZero
		if m.Out == mma.FP16 {
			m.Rounding, m.FlushResults = mma.NearestEven, ""
		}
	case 3:
		m = Model{
			In: oneOf(r, mma.FP64, mma.FP64, m.In), Out: mma.FP64, Order: drawOrder(r, true, true), Exact: true,
			Rounding: oneOf(r, mma.NearestEven, mma.NearestEven, m.Rounding), Overflow: m.Overflow, Zero: ZeroIEEE,
		}
	}
	if m.Out == mma.FP64 && r.IntN(2) == 0 {
		m.In, m.Out, m.Order = mma.FP32, mma.FP32, drawOrder(r, !rarely(), true)
	}
	m.Floor = oneOf(r, 0, m.Out.MinExponent()-r.IntN(12), -1-r.IntN(30))
	m.NaN = oneOf(r, 0, m.Out.SignBit()-1)
	if m.ResultBits = m.SumFormat().Precision(); rarely() {
		m.ResultBits = 2 + r.IntN(m.ResultBits-1)
	}
	return m
}

// drawVariant gives some models a second format, scales or sparsity.
func drawVariant(r *rand.Rand, m Model) Model {
	v := m
	if r.IntN(4) == 0 {
		v.InB = oneOf(r, mma.Formats()[1:]...)
	}
	if r.IntN(8) == 0 {
		v.Sparse = oneOf(r, mma.OneOfTwo, mma.TwoOfFour, mma.TwoPairsOfFour)
	}
	if r.IntN(6) == 0 {
		v.Scale, v.ScaleBlock = oneOf(r, mma.UE8M0, mma.UE4M3), oneOf(r, v.K(), max(v.K()/2, 1), 4)
	}
	if v.Validate() != nil {
		return m
	}
	return v
}

// drawStaged changes a few rules of a known unit, or many, and perhaps its order.
func drawStaged(r *rand.Rand) Model {
	for {
		m := oneOf(r, catalogueModels()...)
		if m.Rules == nil && r.IntN(5) != 0 {
			continue
		}
		rules := m.Staged()
		if r.IntN(4) == 0 {
			m.Order, m.Variant = drawOrder(r, false, false), mma.Variant{}
			s := cmp.Or(rules.Join, rules.Fused)
			s.Products, s.Sums = cmp.Or(s.Products, s.Sums), cmp.Or(s.Sums, s.Products)
			rules.Fused, rules.Join, rules.Merge = s, s, cmp.Or(rules.Merge, s)
		}
		for range oneOf(r, 1, 2, 4, 12) {
			mutate(r, &rules)
		}
		if m = m.WithRules(rules); m.Validate() == nil {
			return m
		}
	}
}

func mutate(r *rand.Rand, rules *Rules) {
	s := rules.Stages()[r.IntN(4)]
	if *s == (Stage{}) { // most likely not in use
		s = rules.Stages()[r.IntN(4)]
	}
	a, rounder := s.aligners()[r.IntN(3)], oneOf(r, &s.Result, &s.Result, &rules.Product, &rules.Final)
	rule, flip := oneOf(r, mma.Roundings()...), r.IntN(2) == 0
	oneOf(r,
		func() { a.Bits, a.Rounding = oneOf(r, 1, 3, 9, 17, 23, 26, 28, 40, 52, 70), cmp.Or(a.Rounding, rule) },
		func() { a.Rounding = rule },
		func() { *a = Aligner{} },
		func() { a.Headroom = oneOf(r, 0, 1, 3, 9, -1) },
		func() { a.Reach = oneOf(r, 0, 2, 20, 30) },
		func() { s.Floor = oneOf(r, 0, -3, -14, -20, -126, -130) },
		func() { s.Complement = flip },
		func() { s.ZerosAlign = flip },
		func() { s.Sticky = oneOf(r, StickyRounding, StickyBelow, StickyLast) },
		func() { s.Wrap, s.CarryBits = oneOf(r, WrapMagnitude, WrapSigned, WrapSaturate), r.IntN(4) },
		func() { s.Exponent = oneOf(r, "", ExponentLargest, ExponentScales) },
		func() {
			*rounder = oneOf(r, Rounder{}, nearestEven(mma.FP32), nearestEven(mma.FP16), nearestEven(mma.BF16), Rounder{Bits: 30, Rounding: rule})
		},
		func() { rounder.Rounding = rule },
		func() { rounder.Bits = oneOf(r, 2, 8, 11, 22, 23, 24) },
		func() { rounder.First, rounder.FirstBits = rule, oneOf(r, 12, 22, 24, 32) },
		func() { rounder.First, rounder.FirstBits, rounder.PositiveZero = rule, 32, flip },
		func() { rounder.Flush = oneOf(r, "", FlushBeforeRounding, FlushAfterRounding, FlushSubnormal) },
		func() { rounder.Overflow = oneOf(r, OverflowInfinity, OverflowIEEE, OverflowSaturate) },
		func() { rules.Inputs = oneOf(r, "", SubnormalsZero, SubnormalsPositive) },
		func() { rules.C = oneOf(r, "", SubnormalsZero, SubnormalsPositive) },
		func() { rules.Zero = oneOf(r, ZeroPositive, ZeroUnderflow, ZeroIEEE) },
		func() { rules.FromZero = flip },
		func() { rules.QuietC = flip },
		func() { // wide sums, of which the last may go straight to the output
			rules.Final, rules.FinalOnly = cmp.Or(rules.Final, rules.Fused.Result), flip
			rules.Fused.Result = oneOf(r, Rounder{}, nearestEven(mma.FP32), nearestEven(mma.FP64), Rounder{Bits: 30, Rounding: rule})
		},
		func() { rules.NormaliseProducts = flip },
		func() { rules.ScaleSums = flip },
	)()
}

// drawAny draws from either form of model.
func drawAny(r *rand.Rand) *Model { return new(drawVariant(r, oneOf(r, drawModel, drawStaged)(r))) }

// source of bit patterns: numbers within a few binades of a centre, with some zeros, specials and random patterns.
type patternSource struct {
	*rand.Rand
	format         mma.Format
	centre, spread int
	kept           int     // significant bits, of which few make ties and cancellation
	negative       float64 // each of these three is a share of all draws
	zeros, wild    float64
}

func (s patternSource) draw() uint64 {
	f := s.format
	signed := func(pattern uint64) uint64 { return pattern }
	if s.Float64() < s.negative {
		signed = f.Negate
	}
	switch x := s.Float64(); {
	case x < s.zeros:
		return signed(0)
	case x < s.zeros+s.wild:
		inf, _ := f.Round(math.Inf(1))
		nan, _ := f.Round(math.NaN())
		tiniest := f.Encode(mma.Number{Significand: 1, Exponent: f.MinExponent()})
		return signed(oneOf(s.Rand, inf, nan, f.Largest(), tiniest, s.Uint64()>>(64-f.Bits()), s.Uint64()>>(64-f.Bits())))
	}
	significand := 1 + math.Ldexp(float64(s.Uint64N(1<<(s.kept-1))), 1-s.kept)
	if s.spread == 0 && s.negative == 0 { // the largest sums that a block can have
		significand = 2 - math.Ldexp(1, 1-f.Precision())
	}
	pattern, ok := f.Round(math.Ldexp(significand, min(s.centre-s.IntN(s.spread+1), f.MaxExponent())))
	if !ok {
		pattern = f.Largest()
	}
	return signed(pattern)
}

// drawSources aims the products and c at one place: near 1, at either end of the output's range, at the floor, or
// at the edges of what the float32 kernel takes.
func drawSources(r *rand.Rand, m *Model) (in, c patternSource) {
	low, high := m.Out.MinExponent(), m.Out.MaxExponent()
	place := oneOf(r, 0, 0, 0, low+2, low-r.IntN(m.Out.Precision()+4), high-r.IntN(6), m.Floor, 2*m.In.MinExponent(), -80, -68, -60, -44, 50, 94)
	in = patternSource{
		Rand: r, format: m.In, centre: place / 2, spread: oneOf(r, 0, 1, 3, 8, 16, 60),
		kept: oneOf(r, 1, 2, m.In.Precision(), m.In.Precision()), negative: oneOf(r, 0, 0.5, 0.5, 0.5, 1),
		zeros: oneOf(r, 0, 0, 0.2, 0.9, 1), wild: oneOf(r, 0, 0, 0, 0.002, 0.05),
	}
	c = in
	c.format, c.centre = m.Out, place+oneOf(r, 0, 0, 2, 12, 26, -20, -60)
	c.kept, c.zeros = oneOf(r, 1, m.Out.Precision()), oneOf(r, 0, 0, 0.3, 1)
	return in, c
}

// as returns a like source for another format.
func (s patternSource) as(f mma.Format) patternSource {
	s.format, s.kept = f, min(s.kept, f.Precision())
	return s
}

// scale draws a block scale near 1, or any pattern.
func (s patternSource) scale(f mma.Scale) uint64 {
	if s.Float64() < 4*s.wild {
		return oneOf(s.Rand, 0, 0xff, s.Uint64N(256))
	}
	return min(f.One()+s.Uint64N(uint64(2*s.spread+1))-uint64(min(s.spread, 50)), 0xfe)
}

// thin makes zeros of enough of a row for it to be sparse.
func (s patternSource) thin(sparsity mma.Sparsity, k int, clear func(position int)) {
	for from := 0; sparsity != 0 && from < k; from += sparsity.Group() {
		runs := s.Perm(sparsity.Group() / sparsity.Run())
		for p := from; p < min(from+sparsity.Group(), k); p++ {
			if 2*runs[(p-from)/sparsity.Run()] < len(runs) {
				clear(p)
			}
		}
	}
}

// drawBatch changes its sources every few vectors.
func drawBatch(r *rand.Rand, m *Model, n int) (batch mma.ScaledBatch) {
	op := m.Op("")
	batch.K = op.K
	var a, b, c patternSource
	for i := range n {
		if i%8 == 0 {
			a, c = drawSources(r, m)
			b = a.as(op.B())
		}
		for range op.K {
			batch.A, batch.B = append(batch.A, a.draw()), append(batch.B, b.draw())
		}
		a.thin(m.Sparse, op.K, func(p int) { batch.A[i*op.K+p] = 0 })
		for range op.Scales() {
			batch.SA, batch.SB = append(batch.SA, a.scale(m.Scale)), append(batch.SB, a.scale(m.Scale))
		}
		batch.C = append(batch.C, c.draw())
	}
	return batch
}

func drawProduct(m *Model, in, c patternSource, rows, depth, columns int) Product {
	p := Product{
		D: NewMatrix(c.format, rows, columns), A: drawMatrix(in, rows, depth), B: drawMatrix(in.as(m.Op("").B()), depth, columns),
		C: drawMatrix(c, rows, columns),
	}
	for i := range rows {
		in.thin(m.Sparse, depth, func(j int) { p.A.Set(i, j, 0) })
	}
	if m.Scale != 0 {
		p.SA, p.SB = NewMatrix(byteFormat, rows, ceilDiv(depth, m.ScaleBlock)), NewMatrix(byteFormat, ceilDiv(depth, m.ScaleBlock), columns)
		for _, scales := range [][]byte{p.SA.Data, p.SB.Data} {
			for i := range scales {
				scales[i] = byte(in.scale(m.Scale))
			}
		}
	}
	return p
}

func drawMatrix(s patternSource, rows, columns int) Matrix {
	m := NewMatrix(s.format, rows, columns)
	if s.IntN(2) == 0 {
		m.RowStride, m.ColumnStride = 1, rows
	}
	for i := range rows {
		for j := range columns {
			m.Set(i, j, s.draw())
		}
	}
	return m
}
