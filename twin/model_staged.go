package twin

import (
	"cmp"

	"github.com/tcprobe/tcprobe/mma"
)

// This file translates between a model's short fields, which give every block one rule, and its stages.

// Staged returns the rules of any model, with nothing in the stages and aligners that its order does not use.
func (m Model) Staged() Rules {
	var r Rules
	m.translate(&r)
	r.trim(m.Order)
	return r
}

func (m *Model) translate(r *Rules) {
	if m.Rules != nil {
		*r = *m.Rules
		return
	}
	rounder := func(f mma.Format, bits int, rule mma.Rounding) Rounder {
		return Rounder{Format: f, Bits: bits, Rounding: rule, Flush: m.FlushResults, Overflow: m.Overflow}
	}
	f := m.SumFormat()
	block := Stage{Result: rounder(f, m.ResultBits, m.Rounding)}
	*r = Rules{Zero: m.Zero, FromZero: m.FromZero}
	if !m.Exact {
		a := Aligner{Bits: BaseBits(m.Out) + m.ExtraBits, Rounding: m.Alignment}
		block.Products, block.Sums, block.Accumulator, block.Floor = a, a, a, m.Floor
		r.NormaliseProducts = m.NormaliseProducts
	}
	r.Fused, r.Group = block, block
	if m.Join != 0 {
		block = Stage{Result: rounder(f, f.Precision(), m.Join)}
	}
	r.Merge, r.Join = block, block
	if m.WideSums {
		r.Final = rounder(m.Out, m.Out.Precision(), mma.NearestEven)
	}
	if m.FlushInputs {
		r.Inputs = SubnormalsZero
	}
	if m.FlushC {
		r.C = SubnormalsZero
	}
}

// WithRules returns the model with other rules. It uses the short fields if they can say all that the rules do.
func (m Model) WithRules(r Rules) Model {
	r.trim(m.Order)
	staged := Model{In: m.In, Out: m.Out, Variant: m.Variant, Order: m.Order, NaN: m.NaN}

	block, short := cmp.Or(r.Fused, r.Group), staged
	short.Exact, short.Alignment, short.Floor = block.Products.Bits == 0, block.Products.Rounding, block.Floor
	if !short.Exact {
		short.ExtraBits = block.Products.Bits - BaseBits(m.Out)
	}
	short.Rounding, short.ResultBits = block.Result.Rounding, block.Result.Bits
	short.FlushResults, short.Overflow, short.WideSums = block.Result.Flush, block.Result.Overflow, r.Final != Rounder{}
	short.NormaliseProducts, short.FlushInputs, short.FlushC = r.NormaliseProducts, r.Inputs != "", r.C != ""
	short.Zero, short.FromZero = r.Zero, r.FromZero
	for _, short.Join = range []mma.Rounding{0, cmp.Or(r.Join, r.Merge).Result.Rounding} {
		if short.Validate() == nil && short.Staged() == r {
			return short
		}
	}
	staged.Rules = &r
	return staged
}

// Equal reports whether two models have the same formats, order and rules. The operator == compares pointers.
func (m Model) Equal(other Model) bool {
	return m.In == other.In && m.Out == other.Out && m.Variant == other.Variant && m.NaN == other.NaN &&
		m.Order.Equal(other.Order) && m.Staged() == other.Staged()
}

// Classic reports whether every release of tcprobe can read and run the model.
func (m Model) Classic() bool {
	return m.Rules == nil && m.Variant == mma.Variant{} && m.In <= mma.E2M1 && m.Out <= mma.BF16 &&
		m.Alignment != mma.ToOdd && m.Rounding != mma.ToOdd && m.Join != mma.ToOdd
}
