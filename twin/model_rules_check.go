package twin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

const (
	// MaxBits is the widest aligner that is not exact.
	MaxBits = 120
	// MaxRoundedBits is the most that a rounder keeps.
	MaxRoundedBits = 64
	// maxCarryBits is more than any block can use.
	maxCarryBits = 32
)

// validate checks the rules of a model whose other fields are valid.
func (r *Rules) validate(m *Model) error {
	var errs []error
	for n, used := range m.Order.Uses() {
		if used == [3]bool{} {
			continue
		}
		if err := r.Stages()[n].validate(used); err != nil {
			errs = append(errs, fmt.Errorf("stage %s: %w", [...]string{"fused", "group", "merge", "join"}[n], err))
		}
	}
	last := r.last(m.Order)
	if last.Format != m.Out || last.Bits == 0 || last.Bits > m.Out.Precision() {
		errs = append(errs, fmt.Errorf("the last block's result, or else the final rounding, must have the format %v and 2 to %d bits", m.Out, m.Out.Precision()))
	}
	if stages := m.Order.tree.stages; r.FinalOnly && (r.Final == Rounder{} || slices.Index(stages, stages[len(stages)-1]) == len(stages)-1) {
		errs = append(errs, errors.New("the final rounding can stand in for the last block's only if there is one, and an earlier block has the same stage"))
	}
	if (r.OperandNaN != 0 || r.QuietC) && m.NaN == 0 {
		errs = append(errs, errors.New("rules for particular NaNs need the pattern of the usual one"))
	}
	return cmp.Or(append(errs,
		r.Product.validate("product"), r.Final.validate("final"), r.validateScales(m), validateNaN(m.Out, r.OperandNaN),
		among("inputs", r.Inputs, "", SubnormalsZero, SubnormalsPositive),
		among("c", r.C, "", SubnormalsZero, SubnormalsPositive),
		among("zero", r.Zero, ZeroPositive, ZeroUnderflow, ZeroIEEE))...)
}

func (r *Rules) validateScales(m *Model) error {
	if !r.ScaleSums {
		return nil
	}
	stored := m.ScaleBlock * m.Order.K() / m.K()
	for i, b := range m.Order.Blocks() {
		if n := len(b.Products); n > 0 && (stored == 0 || m.Order.Accumulates(i) || len(b.Sums) > 0 || b.Products[0]/stored != b.Products[n-1]/stored) {
			return errors.New("scales can apply to sums only if each block with products adds nothing else, and has one pair of scales")
		}
	}
	return nil
}

// validate checks a stage that adds some kinds of term.
func (s *Stage) validate(used [3]bool) error {
	aligns := false
	for k, a := range s.aligners() {
		name := [...]string{"products", "sums", "accumulator"}[k]
		switch {
		case a.Bits < 0 || a.Bits > MaxBits || (a.Bits == 0) != (a.Rounding == 0) || a.Rounding != 0 && a.Rounding.String() == "":
			return fmt.Errorf("the aligner of %s needs 1 to %d bits and a rounding, or neither", name, MaxBits)
		case a.Headroom < -MaxBits || a.Headroom > MaxBits || a.Reach < 0 || a.Reach > 2*MaxBits:
			return fmt.Errorf("the aligner of %s needs a headroom within ±%d and a reach of 0 to %d", name, MaxBits, 2*MaxBits)
		}
		aligns = aligns || used[k] && a.Bits != 0
	}
	switch {
	case s.Floor > 0 || s.Floor < 4*mma.FP64.MinExponent():
		return fmt.Errorf("the alignment floor %d is not a negative exponent of any product", s.Floor)
	case s.CarryBits < 0 || s.CarryBits > maxCarryBits || s.CarryBits != 0 && s.Wrap == "":
		return fmt.Errorf("carry bits number 0 to %d, and need a rule for sums that do not fit", maxCarryBits)
	case !aligns && (s.Complement || s.Sticky != "" || s.Wrap != ""):
		return errors.New("a complement, a sticky bit and a limit on carries each need an aligner with a width")
	}
	return cmp.Or(s.Result.validate("result"),
		among("sticky", s.Sticky, "", StickyRounding, StickyBelow, StickyLast),
		among("wrap", s.Wrap, "", WrapMagnitude, WrapSigned, WrapSaturate),
		among("exponent", s.Exponent, "", ExponentLargest, ExponentScales))
}

func (r *Rounder) validate(name string) error {
	fits := func(bits int, rule mma.Rounding) bool {
		return bits == 0 && rule == 0 || bits >= fewestBits(r.Format) && bits <= MaxRoundedBits && rule.String() != ""
	}
	switch {
	case !fits(r.Bits, r.Rounding), !fits(r.FirstBits, r.First), r.First != 0 && (r.Bits == 0 || r.FirstBits <= r.Bits):
		return fmt.Errorf("%s: each rounding needs 2 to %d bits, and a first one more than the second", name, MaxRoundedBits)
	case r.PositiveZero && (r.First == 0 || r.Format == 0):
		return fmt.Errorf("%s: positive_zero is a rule for the second of two roundings to a format", name)
	case r.Format == 0 && (r.Flush != "" || r.Overflow != ""), r.Format != 0 && !CanOutput(r.Format):
		return fmt.Errorf("%s: rules for flush and overflow need a format that can be an output, such as fp32", name)
	case r.Format == 0:
		return nil
	}
	return cmp.Or(
		among("flush", r.Flush, "", FlushBeforeRounding, FlushAfterRounding, FlushSubnormal),
		among("overflow", r.Overflow, OverflowInfinity, OverflowIEEE, OverflowSaturate))
}

func validateNaN(f mma.Format, pattern uint64) error {
	if pattern != 0 && (!f.Fits(pattern) || f.Decode(pattern).Class != mma.NaN) {
		return fmt.Errorf("%#x is not a NaN in %v", pattern, f)
	}
	return nil
}

func among[T ~string](name string, value T, known ...T) error {
	if slices.Contains(known, value) {
		return nil
	}
	return fmt.Errorf("unknown rule %.20q for %s: use one of %q", value, name, slices.DeleteFunc(slices.Clone(known), func(v T) bool { return v == "" }))
}
