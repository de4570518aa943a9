package twin

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
)

// scalar computes one dot product at a time. It is the definition that every faster path is tested against.
// Its slices are scratch space.
type scalar struct {
	short      Model // the model that translated holds the rules of
	translated Rules

	// These describe the block at hand.
	stage       *Stage
	terms       []term // those that take part in alignment
	zeros       []term // the others, if the stage has a rule for them
	seen        state  // of the terms other than the accumulator
	accumulator term

	last     Stage
	sums     []term
	stored   []int // the positions of a sparse vector's products
	nanScale bool  // whether even a product of zeros may be a NaN
	digits   []int64
	trace    *trace // nil unless the caller wants each step
}

var scalars = sync.Pool{New: func() any { return new(scalar) }}

// Dot returns the result of one vector, which has at most K products. The model must be valid.
func (m Model) Dot(v mma.Vector) uint64 { return m.DotScaled(mma.ScaledVector{Vector: v}) }

// DotScaled is Dot with block scales. Those that v lacks are 1.
func (m Model) DotScaled(v mma.ScaledVector) uint64 {
	s, _ := scalars.Get().(*scalar)
	d := s.dot(&m, &v)
	scalars.Put(s)
	return d
}

func (s *scalar) rules(m *Model) *Rules {
	if m.Rules != nil {
		return m.Rules
	}
	if s.short != *m {
		s.short = *m
		m.translate(&s.translated)
	}
	return &s.translated
}

func (s *scalar) dot(m *Model, v *mma.ScaledVector) uint64 {
	r := s.rules(m)
	if m.Sparse != 0 {
		s.stored = m.Sparse.Stored(s.stored[:0], m.In, v.A, m.K())
	}
	if m.Scale != 0 {
		isNaN := func(scale uint64) bool { return scale&0x7f == 0x7f && m.Scale.Decode(scale).Class == mma.NaN }
		s.nanScale = slices.ContainsFunc(v.SA, isNaN) || slices.ContainsFunc(v.SB, isNaN)
	}
	s.sums = slices.Grow(s.sums[:0], len(m.Order.tree.blocks))[:len(m.Order.tree.blocks)]
	for i := range m.Order.tree.blocks {
		block := &m.Order.tree.blocks[i]
		s.begin(r.followed(m.Order, i, &s.last))
		for _, earlier := range block.Sums {
			*s.fresh() = s.sums[earlier]
			s.admit()
		}
		if block.C {
			s.fresh().read(m.Out, v.C, r.C)
			s.admit()
		} else if r.FromZero && len(block.Sums) == 0 {
			s.seen |= plusZero
		}
		scale := s.addProducts(m, r, block.Products, v)

		sum := &s.sums[i]
		s.block(r, sum)
		if s.stage.Exponent == ExponentScales && scale != noExponent {
			sum.exponent = scale
		}
		if r.ScaleSums && len(block.Products) > 0 {
			sum.multiply(m, v, s.position(m, block.Products[0]))
		}
		sum.from, sum.kind = sumSource(i), sumKind
		if m.Order.Accumulates(i) {
			sum.kind = accumulatorKind
		}
		s.trace.end(m, r, v.C, sum)
	}
	sum := &s.sums[len(s.sums)-1]
	if r.roundsAgain() {
		s.begin(&finalStage)
		*s.fresh() = *sum
		s.admit()
		s.trace.begin(&r.Final, s.terms)
		r.Final.finish(sum, r.Zero)
		s.trace.kept(s.terms)
		s.trace.end(m, r, v.C, sum)
	}
	return sum.pattern(m.Out, m, r, v.C)
}

// finalStage aligns nothing.
var finalStage Stage

func (s *scalar) begin(stage *Stage) {
	s.stage, s.terms, s.zeros, s.seen = stage, s.terms[:0], s.zeros[:0], 0
	s.accumulator.state, s.accumulator.negative = 0, false
}

// fresh makes room for one more term. Terms are built in place, since copying one that was just written stalls the
// processor.
func (s *scalar) fresh() *term {
	s.terms = append(s.terms, term{})
	return &s.terms[len(s.terms)-1]
}

// admit gives the block the term that was last made.
func (s *scalar) admit() {
	t := &s.terms[len(s.terms)-1]
	if t.kind == accumulatorKind {
		s.accumulator.state, s.accumulator.negative = t.state, t.negative
	} else {
		s.seen |= t.state
	}
	if t.state == 0 {
		return
	}
	if t.state <= minusZero && (s.stage.Complement || s.stage.ZerosAlign) {
		s.zeros = append(s.zeros, *t)
	}
	s.terms = s.terms[:len(s.terms)-1]
}

// decode takes an input apart, after any flushing.
func decode(f mma.Format, pattern uint64, rule Subnormals) mma.Number {
	n := f.Decode(pattern)
	if n.Class <= mma.Subnormal && rule != "" {
		n.Class, n.Significand, n.Negative = mma.Zero, 0, n.Negative && rule != SubnormalsPositive
	}
	return n
}

// read makes c of a fresh term.
func (t *term) read(f mma.Format, pattern uint64, rule Subnormals) {
	n := decode(f, pattern, rule)
	t.lo, t.scale, t.exponent, t.negative = n.Significand, n.Exponent-f.Precision()+1, n.Exponent, n.Negative
	t.kind, t.from = accumulatorKind, cSource
	switch n.Class {
	case mma.Zero:
		t.state = plusZero.signed(n.Negative)
	case mma.Inf:
		t.state = plusInf.signed(n.Negative)
	case mma.NaN:
		t.state = nanOfC
	}
}

// position is where in the vector the order's product p stands.
func (s *scalar) position(m *Model, p int) int {
	if m.Sparse != 0 {
		return s.stored[p]
	}
	return p
}

// addProducts adds products to the terms, and returns the largest exponent that scales gave any of them.
func (s *scalar) addProducts(m *Model, r *Rules, products []int, v *mma.ScaledVector) (scale int) {
	formatB := cmp.Or(m.InB, m.In)
	fractionBits := m.In.Precision() + formatB.Precision() - 2
	scales, rounds := m.Scale != 0 && !r.ScaleSums, r.Product.Format != 0 || r.Product.Bits != 0
	skipsZeros := (!scales || !s.nanScale) && !s.stage.Complement && !s.stage.ZerosAlign
	if scales {
		scale = noExponent
	}
	for _, p := range products {
		p = s.position(m, p)
		var x, y uint64
		if p < len(v.A) {
			x, y = v.A[p], v.B[p]
		} else if skipsZeros { // and so are all the rest
			s.seen |= plusZero
			break
		}
		if x|y == 0 && skipsZeros {
			s.seen |= plusZero
			continue
		}
		a, b := decode(m.In, x, r.Inputs), decode(formatB, y, r.Inputs)
		// The exponents add, so the significand of a product lies in [1, 4), or lower with a subnormal operand.
		t := s.fresh()
		t.exponent, t.negative, t.from = a.Exponent+b.Exponent, a.Negative != b.Negative, source(p)
		t.hi, t.lo = bits.Mul64(a.Significand, b.Significand)
		t.scale = t.exponent - fractionBits
		switch low, high := min(a.Class, b.Class), max(a.Class, b.Class); {
		case high == mma.NaN:
			t.state = nanOfOperand
		case high == mma.Inf && low == mma.Zero:
			t.state = invalid
		case high == mma.Inf:
			t.state = plusInf.signed(t.negative)
		case low == mma.Zero:
			t.state = plusZero.signed(t.negative)
		}
		if scales {
			if e := t.multiply(m, v, p); t.state == 0 {
				scale = max(scale, e)
			}
		}
		if t.state == 0 && r.NormaliseProducts {
			t.exponent = t.top() - 1
		}
		if t.state == 0 && rounds {
			s.trace.product(t)
			exponent := t.exponent
			if r.Product.round(t, r.Zero); !r.NormaliseProducts {
				t.exponent = exponent
			}
		}
		s.admit()
	}
	return scale
}

// multiply applies the two scales of a position to a term, exactly, and returns the sum of their exponents.
func (t *term) multiply(m *Model, v *mma.ScaledVector, position int) (exponent int) {
	for _, scales := range [...][]uint64{v.SA, v.SB} {
		i := position / m.ScaleBlock
		if i >= len(scales) {
			continue
		}
		n := m.Scale.Decode(scales[i])
		switch {
		case n.Class == mma.NaN:
			t.state = nanOfOperand
		case n.Class == mma.Zero && t.state&anyInf != 0:
			t.state = invalid
		case n.Class == mma.Zero && t.state == 0:
			t.state = plusZero.signed(t.negative)
		}
		carry, lo := bits.Mul64(t.lo, n.Significand)
		t.hi, t.lo = t.hi*n.Significand+carry, lo
		t.scale += n.Exponent - m.Scale.Precision() + 1
		exponent += n.Exponent
	}
	t.exponent += exponent
	return exponent
}

// pattern writes a term that a rounder has left in a format.
func (t *term) pattern(f mma.Format, m *Model, r *Rules, c uint64) uint64 {
	if t.state&anyInf != 0 && !f.HasInf() {
		finite := term{negative: t.negative, state: invalid}
		if last := r.last(m.Order); last.Overflow == OverflowSaturate && last.Format == f {
			finite = last.largest()
			finite.negative = t.negative
		}
		t = &finite
	}
	switch {
	case t.state&anyNaN != 0:
		quiet, _ := f.Round(math.NaN())
		switch {
		case f != m.Out || m.NaN == 0:
			return quiet
		case t.state == nanOfC:
			return c | quiet
		case t.state == nanOfOperand:
			return cmp.Or(r.OperandNaN, m.NaN)
		}
		return m.NaN
	case t.state&anyInf != 0:
		return f.Largest() + 1 + signOf(f, t.negative)
	case t.state != 0 || t.hi|t.lo == 0:
		return signOf(f, t.negative && f.HasNegativeZero())
	}
	exponent := max(t.top()-1, f.MinExponent())
	// Shifting right drops only the zero that a carry left behind.
	significand := t.lo << (t.scale - (exponent - f.Precision())) >> 1
	return f.Encode(mma.Number{Significand: significand, Exponent: exponent, Negative: t.negative})
}

func signOf(f mma.Format, negative bool) uint64 {
	if negative {
		return f.SignBit()
	}
	return 0
}
