package twin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Model describes how one instruction computes d = a·b + c.
//
// Each block of the Order aligns its terms to the largest exponent among them, rounds away the bits that do not
// fit, adds what is left exactly, and rounds the sum. The short fields, from Exact to FromZero, give all blocks one
// rule, and keep products exact. Rules can say more; [Model.Staged] gives them for any model.
//
// Call [Model.Validate] on a model from outside the program.
type Model struct {
	In  mma.Format `json:"in"`
	Out mma.Format `json:"out"`
	mma.Variant
	// Order counts only the stored products of a sparse instruction.
	Order Order `json:"order"`

	// Rules, if set, stand in place of the short fields, which must then be zero. Models may share them, so change a copy.
	Rules *Rules `json:"rules,omitempty"`

	// Exact blocks lose nothing in alignment, so ExtraBits, Alignment, NormaliseProducts and Floor play no part.
	Exact bool `json:"exact,omitempty"`
	// ExtraBits is the width of an aligned term less binary32's 24 bits, or binary64's 53 for fp64 output.
	ExtraBits int `json:"extra_bits"`
	// Alignment rounds each term to that width.
	Alignment mma.Rounding `json:"alignment,omitempty"`
	// NormaliseProducts aligns by a product's true exponent, not by the sum of its operands' exponents.
	NormaliseProducts bool `json:"normalise_products,omitempty"`
	// Floor is the lowest exponent that a block aligns to. Zero means that there is none.
	Floor int `json:"floor,omitempty"`

	// Rounding rounds the sum of a block to ResultBits significant bits.
	Rounding   mma.Rounding `json:"rounding,omitempty"`
	ResultBits int          `json:"result_bits,omitempty"`
	// Join, if set, makes each block without products an IEEE 754 addition with this rounding.
	Join mma.Rounding `json:"join,omitempty"`
	// WideSums keeps the sum of every block in fp32, and then rounds the last to nearest even in a narrower Out.
	WideSums bool `json:"wide_sums,omitempty"`

	FlushInputs  bool     `json:"flush_inputs,omitempty"` // a subnormal a or b counts as zero
	FlushC       bool     `json:"flush_c,omitempty"`      // a subnormal c counts as zero
	FlushResults Flush    `json:"flush_results,omitempty"`
	Overflow     Overflow `json:"overflow,omitempty"`
	Zero         ZeroSign `json:"zero,omitempty"`
	// FromZero adds +0 in each block that holds only products, which shows in the sign of an IEEE 754 zero.
	FromZero bool `json:"from_zero,omitempty"`
	// NaN is the pattern of a NaN result. Zero means that the model does not say which NaN comes out.
	NaN uint64 `json:"nan,omitempty"`
}

// Flush says when a block's result is so small that it becomes zero. The zero value keeps subnormal results.
type Flush string

// The three tests for a tiny result. They differ only just below the smallest normal number.
const (
	FlushBeforeRounding Flush = "before_rounding" // the exact sum is below the normal range
	FlushAfterRounding  Flush = "after_rounding"  // so is the sum rounded with no limit on its exponent, as on x86
	FlushSubnormal      Flush = "if_subnormal"    // the result would have been a subnormal number
)

// Overflow says what a sum beyond the finite range becomes.
type Overflow string

// The rules for overflow.
const (
	OverflowInfinity Overflow = "infinity"       // an infinity, or a NaN in a format that has none, whatever the rounding
	OverflowIEEE     Overflow = "ieee"           // the largest finite number if the rounding points toward zero
	OverflowSaturate Overflow = "largest_finite" // the largest finite number, whatever the rounding
)

// ZeroSign says which sign a zero result has.
type ZeroSign string

// The rules for the sign of zero.
const (
	ZeroPositive  ZeroSign = "positive"             // always +0
	ZeroUnderflow ZeroSign = "underflow_keeps_sign" // +0, unless a negative sum was too small to keep
	ZeroIEEE      ZeroSign = "ieee"                 // as IEEE 754 addition gives it
)

// MaxExtraBits is the widest aligner that a model can have without being exact.
const MaxExtraBits = 64

// BaseBits is the width from which extra alignment bits count, for an output format.
func BaseBits(out mma.Format) int { return max(out.Precision(), mma.FP32.Precision()) }

// CanOutput reports whether a model can have f as its output format. That is any format with a NaN but tf32.
// If it has no infinity, a result that would be one is a NaN, or the largest number if the last rounding saturates.
func CanOutput(f mma.Format) bool { return f.Valid() && f.HasNaN() && f != mma.TF32 }

// fewestBits is the least that a rounding to a format may keep.
func fewestBits(f mma.Format) int {
	if f.Valid() {
		return min(2, f.Precision())
	}
	return 2
}

// SumFormat is the format in which the short fields hold the result of a block.
func (m Model) SumFormat() mma.Format {
	if m.WideSums {
		return mma.FP32
	}
	return m.Out
}

// K is the length of the model's vectors, the zeros of a sparse one included.
func (m Model) K() int {
	if m.Sparse != 0 {
		return 2 * m.Order.K()
	}
	return m.Order.K()
}

// Op is what the model computes, under the name of an instruction.
func (m Model) Op(instruction string) mma.Op {
	return mma.Op{Mode: mma.Mode{Instruction: instruction, In: m.In, Out: m.Out, K: m.K()}, Variant: m.Variant}
}

// Validate reports whether the model is a member of the family.
func (m Model) Validate() error {
	switch {
	case !m.In.Valid() || !CanOutput(m.Out):
		return errors.New("a twin needs an input format, and an output format that has a NaN and is not tf32")
	case m.Order.K() == 0:
		return errors.New("a twin needs an order of addition")
	case m.Variant != mma.Variant{} && m.Op("twin").Validate() != nil:
		return m.Op("twin").Validate()
	case m.Rules == nil:
		return cmp.Or(m.validateShort(), validateNaN(m.Out, m.NaN))
	case m != Model{In: m.In, Out: m.Out, Variant: m.Variant, Order: m.Order, Rules: m.Rules, NaN: m.NaN}:
		return errors.New("a twin has either rules for its stages or one rule for all blocks, not both")
	}
	return cmp.Or(m.Rules.validate(&m), validateNaN(m.Out, m.NaN))
}

func (m *Model) validateShort() error {
	rule := func(r mma.Rounding) bool { return r.String() != "" }
	switch {
	case !rule(m.Rounding), !m.Exact && !rule(m.Alignment), m.Join != 0 && !rule(m.Join):
		return errors.New("a twin needs a rounding for its blocks and, unless they are exact, for alignment")
	case m.ExtraBits <= -BaseBits(m.Out) || m.ExtraBits > MaxExtraBits:
		return fmt.Errorf("a twin has %d to %d extra bits, not %d", 1-BaseBits(m.Out), MaxExtraBits, m.ExtraBits)
	case m.WideSums && m.Out.Bits() > 16:
		return errors.New("wide sums need an output of at most 16 bits")
	case m.ResultBits < fewestBits(m.SumFormat()) || m.ResultBits > m.SumFormat().Precision():
		return fmt.Errorf("a %v result keeps %d to %d bits, not %d", m.SumFormat(), fewestBits(m.SumFormat()), m.SumFormat().Precision(), m.ResultBits)
	case m.Floor > 0 || m.Floor < 4*mma.FP64.MinExponent():
		return fmt.Errorf("the alignment floor %d is not a negative exponent of any product", m.Floor)
	case !slices.Contains([]Flush{"", FlushBeforeRounding, FlushAfterRounding, FlushSubnormal}, m.FlushResults),
		!slices.Contains([]Overflow{OverflowInfinity, OverflowIEEE, OverflowSaturate}, m.Overflow),
		!slices.Contains([]ZeroSign{ZeroPositive, ZeroUnderflow, ZeroIEEE}, m.Zero):
		return fmt.Errorf("unknown rule among flush %.20q, overflow %.20q and zero %.20q", m.FlushResults, m.Overflow, m.Zero)
	}
	return nil
}

// Agrees reports whether a unit's result is the one that the model gave. Two NaNs agree if the model does not say
// which NaN comes out.
func (m Model) Agrees(unit, model uint64) bool {
	return unit == model || m.NaN == 0 && m.Out.Decode(unit).Class == mma.NaN && m.Out.Decode(model).Class == mma.NaN
}
