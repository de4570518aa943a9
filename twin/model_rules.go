package twin

import "github.com/tcprobe/tcprobe/mma"

// Rules say what happens at each stage of a dot product. The zero value of every field loses nothing.
//
// The accumulator is c, or the result of a block that has c in it. Any other block gives a partial sum. Each block
// of the order follows one of four stages, chosen by whether it adds the accumulator and whether it adds products.
type Rules struct {
	Inputs Subnormals `json:"inputs,omitempty"` // of a and b
	C      Subnormals `json:"c,omitempty"`

	// Product rounds each product by itself.
	Product Rounder `json:"product,omitzero"`
	// NormaliseProducts aligns a product, rounded or not, by its true exponent, not by the sum of its operands' exponents.
	NormaliseProducts bool `json:"normalise_products,omitempty"`
	// ScaleSums applies block scales to the result of each Group, not to each product.
	ScaleSums bool `json:"scale_sums,omitempty"`

	Fused Stage `json:"fused,omitzero"` // adds products to the accumulator
	Group Stage `json:"group,omitzero"` // adds products, without the accumulator
	Merge Stage `json:"merge,omitzero"` // adds only partial sums
	Join  Stage `json:"join,omitzero"`  // adds partial sums to the accumulator

	// Final rounds the result of the last block, if that is not yet a number of the output format.
	Final Rounder `json:"final,omitzero"`
	// FinalOnly has Final round the last block's sum itself, so that only earlier blocks get their stage's rounding.
	FinalOnly bool `json:"final_only,omitempty"`

	Zero ZeroSign `json:"zero"`
	// FromZero adds +0 in each block that holds only products, which shows in the sign of an IEEE 754 zero.
	FromZero bool `json:"from_zero,omitempty"`

	// OperandNaN, if set, is the result of a NaN operand, and the model's NaN is that of an invalid operation.
	OperandNaN uint64 `json:"operand_nan,omitempty"`
	// QuietC passes on a NaN accumulator with its quiet bit set, unless the block's other terms make a NaN by themselves.
	QuietC bool `json:"quiet_c,omitempty"`
}

// Stage is how a block adds: it aligns each term to the largest exponent, adds what is left exactly, and rounds the
// sum or passes it on whole.
type Stage struct {
	Products    Aligner `json:"products,omitzero"`
	Sums        Aligner `json:"sums,omitzero"`
	Accumulator Aligner `json:"accumulator,omitzero"`

	// Floor is the lowest exponent that the block aligns to. Zero means that there is none.
	Floor int `json:"floor,omitempty"`
	// ZerosAlign lets a zero product set the largest exponent, as the sum of its operands' exponents.
	ZerosAlign bool `json:"zeros_align,omitempty"`
	// Complement makes each term whose sign is not the accumulator's one last place larger, even a zero. That is the
	// effect of inverting its bits where it should be negated. A block without the accumulator does so to negative terms.
	Complement bool   `json:"complement,omitempty"`
	Sticky     Sticky `json:"sticky,omitempty"`
	// Wrap, if set, is what becomes of a sum that needs more than CarryBits above the place of the largest exponent.
	Wrap      Wrap `json:"wrap,omitempty"`
	CarryBits int  `json:"carry_bits,omitempty"`

	Result Rounder `json:"result,omitzero"`
	// Exponent is what the next block takes for the exponent of the result. The zero value is its own.
	Exponent SumExponent `json:"exponent,omitempty"`
}

// Aligner is how a block aligns one kind of term.
type Aligner struct {
	// Bits is the number of places kept, from that of the largest exponent down. Zero keeps all.
	Bits     int          `json:"bits,omitempty"`
	Rounding mma.Rounding `json:"rounding,omitempty"`
	// Headroom is taken off the term's exponent when the largest is sought.
	Headroom int `json:"headroom,omitempty"`
	// Reach, if set, drops a term whose exponent is more than this below the largest, whatever the rounding.
	Reach int `json:"reach,omitempty"`
}

// Rounder rounds a product or a sum.
type Rounder struct {
	// Format gives the range of exponents. The zero value sets no limit.
	Format mma.Format `json:"format,omitempty"`
	// Bits is the number of significant bits kept. Zero passes the value on whole; a sum then has 96 bits, rounded to odd.
	Bits     int          `json:"bits,omitempty"`
	Rounding mma.Rounding `json:"rounding,omitempty"`
	// First, if set, rounds to FirstBits before that. The rules for tiny results and for the sign of zero then apply
	// to the first rounding, and the second keeps the sign.
	First     mma.Rounding `json:"first,omitempty"`
	FirstBits int          `json:"first_bits,omitempty"`
	// PositiveZero makes +0 of a value that the second of those roundings takes to zero.
	PositiveZero bool `json:"positive_zero,omitempty"`

	Flush    Flush    `json:"flush,omitempty"`
	Overflow Overflow `json:"overflow,omitempty"`
}

// Subnormals says what becomes of a subnormal input. The zero value keeps it.
type Subnormals string

// The ways to flush an input.
const (
	SubnormalsZero     Subnormals = "zero"          // a zero of the same sign
	SubnormalsPositive Subnormals = "positive_zero" // +0, and so does −0
)

// Sticky says how a sum remembers that alignment lost something. The zero value forgets it. A zero sum stays zero.
// A sticky bit on each term is an aligner that rounds to odd.
type Sticky string

// The places of a sum's sticky bit. Each adds to the magnitude.
const (
	StickyRounding Sticky = "in_rounding" // far below, where only the rounding of the sum sees it
	StickyBelow    Sticky = "below_last"  // just below the last place
	StickyLast     Sticky = "last"        // in the last place
)

// Wrap says what becomes of a sum that is too large for its adder.
type Wrap string

// The ways in which an adder runs out of carry bits.
const (
	WrapMagnitude Wrap = "magnitude"       // the magnitude loses its high bits
	WrapSigned    Wrap = "twos_complement" // the carry runs into the sign
	WrapSaturate  Wrap = "saturate"        // the largest magnitude that fits
)

// SumExponent says by which exponent the result of a block is aligned. The zero value is its own. With the others, a
// sum whose terms cancel still takes part.
type SumExponent string

// The exponents of a sum that is not normalised.
const (
	ExponentLargest SumExponent = "largest_term" // that to which its terms were aligned
	ExponentScales  SumExponent = "scales"       // that of its scales alone, or 0 without any; that of its largest term if it has scales and no product
)

// kind is a kind of term, and the index of its aligner.
type kind uint8

const (
	productKind kind = iota
	sumKind
	accumulatorKind
)

func (s *Stage) aligners() [3]*Aligner { return [...]*Aligner{&s.Products, &s.Sums, &s.Accumulator} }

// Stages returns the four stages: Fused, Group, Merge and Join.
func (r *Rules) Stages() [4]*Stage { return [...]*Stage{&r.Fused, &r.Group, &r.Merge, &r.Join} }

// Stage returns the stage that a block of the order follows.
func (r *Rules) Stage(o Order, block int) *Stage { return r.Stages()[o.tree.stages[block]] }

// followed returns what a block does, and changes no rule. It builds in scratch what no stage says by itself.
func (r *Rules) followed(o Order, block int, scratch *Stage) *Stage {
	stage := r.Stage(o, block)
	if !r.FinalOnly || block < len(o.tree.blocks)-1 {
		return stage
	}
	*scratch = *stage
	scratch.Result, scratch.Exponent = r.Final, ""
	return scratch
}

// roundsAgain reports whether Final follows the last block's own rounding.
func (r *Rules) roundsAgain() bool { return r.Final.Bits != 0 && !r.FinalOnly }

// trim clears the stages and aligners that the order does not use.
func (r *Rules) trim(o Order) {
	for n, used := range o.Uses() {
		stage := r.Stages()[n]
		if used == [3]bool{} {
			*stage = Stage{}
		}
		for k, aligner := range stage.aligners() {
			if !used[k] {
				*aligner = Aligner{}
			}
		}
	}
}
