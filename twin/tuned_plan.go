package twin

import (
	"math"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// This file decides, from a model's fields alone, which kernels can stand in for the scalar twin.

// shortAndPlain reports whether the model has only rules that the kernels know.
func (m *Model) shortAndPlain() bool {
	return m.Rules == nil && m.Variant == mma.Variant{} && m.Alignment != mma.ToOdd && m.Rounding != mma.ToOdd && m.Join != mma.ToOdd
}

// fractionBits is the number of bits that an aligned term keeps below the largest exponent.
func (m *Model) fractionBits() int { return BaseBits(m.Out) - 1 + m.ExtraBits }

// floorExponent is the floor, or an exponent below that of any term.
func (m *Model) floorExponent() int {
	if m.Floor == 0 {
		return math.MinInt32
	}
	return m.Floor
}

func (m *Model) joins(b Block) bool { return len(b.Products) == 0 && m.Join != 0 }

// isChain reports whether the first block adds products to c, and each other adds products to the block before.
func (m *Model) isChain() bool {
	for i, b := range m.Order.Blocks() {
		if len(b.Products) == 0 || b.Terms() != len(b.Products)+1 || b.C != (i == 0) {
			return false
		}
	}
	return true
}

// fusedOrder returns the positions of the products in the order of their addition, if the model is a chain of
// IEEE 754 fused multiply-adds in fp64.
func (m *Model) fusedOrder() (positions []int) {
	ieee := m.Exact && m.Rounding == mma.NearestEven && m.ResultBits == mma.FP64.Precision() &&
		m.Overflow != OverflowSaturate && m.Zero == ZeroIEEE && !m.FlushInputs && !m.FlushC && m.FlushResults == ""
	if !ieee || !m.shortAndPlain() || !m.isChain() || len(m.Order.Blocks()) != m.Order.K() {
		return nil
	}
	for _, b := range m.Order.Blocks() {
		positions = append(positions, b.Products[0])
	}
	return positions
}

// chainKernel returns the float32 kernel, if the model follows NVIDIA's rule.
func (m *Model) chainKernel() (simd.Chain, bool) {
	// No fp32 sum is subnormal or overflows on the values that the kernel takes, but an fp16 sum may.
	rounds := m.Out == mma.FP32 && m.Rounding == mma.TowardZero ||
		m.Out == mma.FP16 && m.Rounding == mma.NearestEven && !m.WideSums &&
			!m.FlushC && m.FlushResults == "" && m.Overflow != OverflowSaturate
	aligns := !m.Exact && m.Alignment == mma.TowardZero && !m.NormaliseProducts && !m.FlushInputs
	if !rounds || !m.shortAndPlain() || !aligns || m.Zero == ZeroIEEE || !m.isChain() {
		return simd.Chain{}, false
	}
	rule := simd.ChainRule{
		In: m.In, Out: m.Out, Fraction: m.fractionBits(), Floor: m.floorExponent(),
		ResultBits: m.ResultBits, SignedZeroes: m.Zero == ZeroUnderflow,
	}
	for _, b := range m.Order.Blocks() {
		rule.Block = max(rule.Block, len(b.Products))
	}
	return simd.NewChain(rule)
}

// fitsRows reports whether the row kernels can compute the model.
func (m *Model) fitsRows() bool {
	if !m.shortAndPlain() || m.In == mma.FP64 || m.Out == mma.FP64 {
		return false
	}
	for _, b := range m.Order.Blocks() {
		rule := m.Rounding
		if m.joins(b) {
			rule = m.Join
		}
		// The kernels give a zero the sign that IEEE 754 gives it when it rounds to nearest, and no term is lost.
		if m.Exact || m.joins(b) {
			if b.Terms() > 2 || m.Zero == ZeroIEEE && rule == mma.Down {
				return false
			}
		} else if m.Zero == ZeroIEEE || m.fractionBits()+bits.Len(uint(4*b.Terms())) > mma.FP64.Precision() {
			return false
		}
	}
	return true
}

// rounder rounds a sum to that many bits of a format, with the model's rules for zeros, tiny sums and overflow.
func (m *Model) rounder(rule mma.Rounding, f mma.Format, kept int) simd.Rounder {
	r := simd.NewRounder(rule, f, kept)
	if m.Zero != ZeroIEEE {
		r.PositiveZeroSums()
	}
	if m.Zero == ZeroPositive {
		r.PositiveZeroResults()
	}
	if m.FlushResults == FlushBeforeRounding {
		r.FlushSums()
	} else if m.FlushResults != "" {
		r.FlushResults(m.FlushResults == FlushAfterRounding)
	}
	limit := func(negative bool) float64 {
		t := term{negative: negative}
		(&Rounder{Format: f, Bits: kept, Rounding: rule, Overflow: m.Overflow}).overflow(&t)
		return f.Float(t.pattern(f, m, nil, 0))
	}
	smallest, largest := limit(true), limit(false)
	if !math.IsInf(smallest, 0) || !math.IsInf(largest, 0) {
		r.Saturate(smallest, largest)
	}
	return r
}
