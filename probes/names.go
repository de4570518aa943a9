package probes

import "github.com/tcprobe/tcprobe/probes/internal/feature"

// The names of the features, which are the keys of [Result.Features].
const (
	SubnormalIn            = "subnormal_in"            // bool
	SubnormalOut           = "subnormal_out"           // bool
	ExtraAlignmentBits     = "extra_alignment_bits"    // counted from 24 bits, or 53 for fp64 output
	ExtraCarryBits         = "extra_carry_bits"        // by the paper's definition
	ImmediateNormalisation = "immediate_normalisation" // bool
	BlockSize              = "block_size"              // products
	AlignmentRounding      = "alignment_rounding"      // an mma.Rounding
	BlockRounding          = "block_rounding"          // an mma.Rounding
	MultiBlockRounding     = "multi_block_rounding"    // an mma.Rounding
	BlockOrder             = "block_order"             // such as "(c+T1)+T2"
	ResultBits             = "result_bits"             // significant bits kept in the result of a block
	ExactProducts          = "exact_products"          // bool
	NormalisedProducts     = "normalised_products"     // bool
	Grouping               = "grouping"                // "contiguous", "interleaved" or "irregular"
	AlignmentFloor         = "alignment_floor"         // an exponent
	Overflow               = "overflow"                // a twin.Overflow
	NaN                    = "nan"                     // a pattern such as "0x7fffffff", or "varies"
	ZeroSign               = "zero_sign"               // a twin.ZeroSign
	Monotonic              = "monotonic"               // false, with a witness
)

// The names of the features that a result has only where they apply.
const (
	ExactIntegers = "exact_integers" // bool: whether sums of small whole numbers are right
	GroupSize     = "group_size"     // products whose sum is passed on without being rounded
	PlacesBelowC  = "places_below_c" // that products keep when c is the largest term
	PlacesOfC     = "places_of_c"    // that c keeps below the largest product
	RoundingOfC   = "rounding_of_c"  // an mma.Rounding
	Scaling       = "scaling"        // "products" or "group_sums": to what block scales apply
	ZeroScale     = "zero_scale"     // "zero": what a block with a scale of zero gives
	NaNScale      = "nan_scale"      // "nan", or "nan_unless_zeros" if a block of zeros hides it
	SparseBlock   = "sparse_block"   // values of a, zeros included, whose stored products share a block
)

// Features lists the names of the features in the order of a report: the paper's first.
func Features() []string { return feature.Names(false) }

// MoreFeatures lists, in the order of a report, the features that a result has only where they apply: to a unit
// with different rules for its stages, with block scales, or with sparsity.
func MoreFeatures() []string { return feature.Names(true) }

// Title returns the heading that reports give a feature. It is empty for a name that this release does not know.
func Title(name string) string { return feature.Title(name) }
