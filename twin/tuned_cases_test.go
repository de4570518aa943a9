package twin

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// eachSet runs a test with the kernels of each instruction set.
func eachSet(t *testing.T, test func(*testing.T, *simd.Set)) {
	t.Helper()
	for _, name := range []string{"AVX-512", "AVX2"} {
		t.Run(name, func(t *testing.T) {
			sets := simd.Available()
			i := slices.IndexFunc(sets, func(s *simd.Set) bool { return s.Name == name })
			if i < 0 {
				t.Skip("this CPU lacks " + name)
			}
			test(t, sets[i])
		})
	}
}

// catalogueModels lists each model of the catalogue once.
func catalogueModels() (models []Model) {
	for _, gpu := range Catalogue() {
		for _, e := range gpu.Entries {
			if e.Model.Rules == nil && !slices.ContainsFunc(models, func(m Model) bool {
				same := m.Order.Equal(e.Model.Order)
				m.Order = e.Model.Order
				return same && m == e.Model
			}) {
				models = append(models, e.Model)
			}
		}
	}
	return models
}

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
	rule := func() mma.Rounding { return oneOf(r, mma.Roundings()[:5]...) }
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
	m.Floor = oneOf(r, 0, m.Out.MinExponent()-r.IntN(12), -1-r.IntN(30))
	m.NaN = oneOf(r, 0, m.Out.SignBit()-1)
	if m.ResultBits = m.SumFormat().Precision(); rarely() {
		m.ResultBits = 2 + r.IntN(m.ResultBits-1)
	}
	return m
}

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
	place := oneOf(r, 0, 0, 0, low+2, low-r.IntN(m.Out.Precision()+4), high-r.IntN(6), m.Floor, 2*m.In.MinExponent(), -70, 70)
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

// drawBatch changes its sources every few vectors.
func drawBatch(r *rand.Rand, m *Model, n int) mma.Batch {
	batch := mma.Batch{K: m.Order.K()}
	var in, c patternSource
	for i := range n {
		if i%8 == 0 {
			in, c = drawSources(r, m)
		}
		for range batch.K {
			batch.A, batch.B = append(batch.A, in.draw()), append(batch.B, in.draw())
		}
		batch.C = append(batch.C, c.draw())
	}
	return batch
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
