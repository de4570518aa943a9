package twin

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// A kernel is a model's stages as vector code, with one dot product in each lane. A wide kernel works in float64,
// which holds every product exactly and takes any value. A narrow one works in float32 and int32, so it has twice
// the lanes, and takes only values of ordinary size.
type kernel struct {
	*simd.Kernel
	*compiled
	set     *simd.Set
	columns int // the number of sums that it computes at once
	base    int // the lanes of a narrow vector

	// A narrow kernel starts only from operands and sums that are zero or lie in these ranges. Its result is of no
	// use if one of its notes has reached a limit that is not 0.
	operands, sums window
	limit          uint32

	// givesUp is set if a NaN may also stand for a sum that the kernel could not hold.
	givesUp bool
}

// compiled is what a kernel gathers once it runs.
type compiled struct {
	decoders sync.Map  // from a decoderKey to its code
	workers  sync.Pool // of a wide kernel, and the narrow one that goes with it
}

// window is a range of magnitudes, without its upper end.
type window struct{ low, high float64 }

// quarters is the number of narrow vectors of sums that a kernel for matrices computes at once. The exponents of their
// products share one vector, in which each has a quarter of every lane.
const quarters = 4

// design is all that a kernel depends on.
type design struct {
	set     *simd.Set
	wide    bool
	batch   bool // each sum has left operands of its own, and is not one of a row of D
	in, out mma.Format
	variant mma.Variant
	order   string
	rules   Rules
}

// kernels holds the latest kernels, or the reason for which a design has none.
var kernels struct {
	sync.Mutex
	of map[design]outcome
}

type outcome struct {
	kernel *kernel
	err    error
}

// kernel is findKernel for a caller that has a slower path, and needs no reason.
func (m *Model) kernel(set *simd.Set, wide, batch bool) *kernel {
	k, _ := m.findKernel(set, wide, batch)
	return k
}

// findKernel fails if the model has a rule that such a kernel cannot follow, or if the system forbids new code.
func (m *Model) findKernel(set *simd.Set, wide, batch bool) (*kernel, error) {
	const kept = 256
	if set == nil {
		return nil, errors.New("the vector kernels need AVX2, or NEON on Linux, which this machine lacks")
	}
	d := design{set, wide, batch, m.In, m.Out, m.Variant, m.Order.String(), m.Staged()}
	kernels.Lock()
	defer kernels.Unlock()
	k, ok := kernels.of[d]
	if !ok {
		if len(kernels.of)%kept == 0 {
			kernels.of = map[design]outcome{}
		}
		k.kernel, k.err = d.compile(m.Order)
		kernels.of[d] = k
	}
	return k.kernel, k.err
}

func (d design) compile(order Order) (*kernel, error) {
	variant := mma.Variant{InB: d.variant.InB, Scale: d.variant.Scale, ScaleBlock: d.variant.ScaleBlock, Sparse: d.variant.Sparse}
	lacks := cmp.Or(difference(d.rules, understood(d.rules)), difference(d.variant, variant))
	stages := d.rules.Stages()
	for _, r := range []Rounder{d.rules.Product, d.rules.Final, stages[0].Result, stages[1].Result, stages[2].Result, stages[3].Result} {
		if r.Format != 0 && r.Format.Bits() <= 8 {
			return nil, errors.New("the vector kernels lack rounding to " + r.Format.String())
		}
	}
	if lacks != "" {
		return nil, errors.New("the vector kernels lack the rule " + lacks)
	}
	// NVIDIA's rule is quickest if the processor itself truncates.
	l := d.lower(order, !d.wide)
	if l.lacks != "" && !d.wide {
		l = d.lower(order, false)
	}
	if l.lacks != "" {
		return nil, errors.New("the vector kernels lack " + l.lacks)
	}
	k := l.kernel
	k.set, k.compiled = d.set, new(compiled)
	var err error
	if k.Kernel, err = d.set.Compile(l.Code); err != nil {
		return nil, fmt.Errorf("the system forbids a program to make the vector kernels' code: %w", err)
	}
	return &k, nil
}

// difference names the first field in which x is not y, as in "fused.sticky = last", or returns "".
func difference(x, y any) string {
	v := reflect.ValueOf(x)
	for i := 0; x != y && i < v.NumField(); i++ {
		name, _, _ := strings.Cut(v.Type().Field(i).Tag.Get("json"), ",")
		switch field, other := v.Field(i).Interface(), reflect.ValueOf(y).Field(i).Interface(); {
		case field == other:
		case v.Field(i).Kind() == reflect.Struct:
			return name + "." + difference(field, other)
		default:
			return fmt.Sprintf("%s = %v", name, field)
		}
	}
	return ""
}

// understood keeps only the rules that kernels know of, so that no other can be ignored.
func understood(r Rules) Rules {
	rounder := func(r Rounder) Rounder {
		return Rounder{
			Format: r.Format, Bits: r.Bits, Rounding: r.Rounding, First: r.First, FirstBits: r.FirstBits, PositiveZero: r.PositiveZero,
			Flush:    only(r.Flush, FlushBeforeRounding, FlushAfterRounding, FlushSubnormal),
			Overflow: only(r.Overflow, OverflowInfinity, OverflowIEEE, OverflowSaturate),
		}
	}
	aligner := func(a Aligner) Aligner {
		return Aligner{Bits: a.Bits, Rounding: a.Rounding, Headroom: a.Headroom, Reach: a.Reach}
	}
	stage := func(s Stage) Stage {
		return Stage{
			Products: aligner(s.Products), Sums: aligner(s.Sums), Accumulator: aligner(s.Accumulator),
			Sticky: only(s.Sticky, StickyRounding, StickyBelow, StickyLast),
			Wrap:   only(s.Wrap, WrapMagnitude, WrapSigned, WrapSaturate), CarryBits: s.CarryBits,
			Floor: s.Floor, ZerosAlign: s.ZerosAlign, Complement: s.Complement, Result: rounder(s.Result), Exponent: only(s.Exponent, ExponentLargest, ExponentScales),
		}
	}
	return Rules{
		Inputs: only(r.Inputs, SubnormalsZero, SubnormalsPositive), C: only(r.C, SubnormalsZero, SubnormalsPositive),
		Product: rounder(r.Product), NormaliseProducts: r.NormaliseProducts, ScaleSums: r.ScaleSums,
		Fused: stage(r.Fused), Group: stage(r.Group), Merge: stage(r.Merge), Join: stage(r.Join), Final: rounder(r.Final), FinalOnly: r.FinalOnly,
		Zero: only(r.Zero, ZeroPositive, ZeroUnderflow, ZeroIEEE), FromZero: r.FromZero, OperandNaN: r.OperandNaN, QuietC: r.QuietC,
	}
}

// only returns the value if it is among the known ones, and otherwise the zero value.
func only[T comparable](value T, known ...T) (kept T) {
	if slices.Contains(known, value) {
		return value
	}
	return kept
}

// The limits of a narrow kernel, as exponents. No operand has a bit below lowestBit, so every product is a whole
// multiple of 2^−102. So is a float32 from 2^lowestSum up, and so is every sum of these. Nothing then leaves the
// normal range, and aligning to 2^narrowFloor loses no bit that a lower floor would keep.
const (
	lowestBit      = -51
	highestOperand = 48
	lowestSum      = -79
	highestSum     = 100
	narrowFloor    = -96
	narrowBits     = 8 // the fewest that an aligner or a rounder may keep

	// A directed rounding notices a term however small it is, so none may underflow when it is scaled. With these
	// limits every term is a whole multiple of 2^−68, and no sum of a panel reaches 2^64.
	lowestDirectedBit = -34
	highestDirected   = 26

	// wideFloor is below the exponent of any term.
	wideFloor = -500
)

// lower writes the code. One turn of its loop is one instruction on one row of sums, and the next turn takes the next
// row with the same right operands. Turns thus do not wait for each other, and need little of the caches.
func (d design) lower(order Order, truncate bool) *lowering {
	l := &lowering{Code: d.set.NewCode(d.wide), design: d, tree: order}
	l.Truncate, l.Flush, l.base = truncate, d.out != mma.FP64, l.Lanes()
	l.survey()
	if d.wide {
		l.base *= 2
	}
	if l.columns = quarters * l.base; d.batch {
		l.columns = l.base
	}
	l.Steps[simd.Sums], l.Steps[simd.Left] = l.columns, 1
	start := 0
	for half := 0; half < l.base; half += l.Lanes() {
		for l.column = half; l.column < l.columns; l.column += l.base {
			l.Phase = start
			l.instruction()
		}
		// Eight chains at once would spill, unless they only multiply and add.
		if !d.batch && (d.rules.Fused.Products.Bits != 0 || d.rules.Group.Products.Bits != 0) {
			start = l.Phase + 1
		}
	}
	return l
}

// positions is the number of operands that an instruction takes. A sparse row of a matrix comes with its zeros.
func (l *lowering) positions() int {
	if l.variant.Sparse != 0 && !l.batch {
		return 2 * l.tree.K()
	}
	return l.tree.K()
}

// survey checks the rules that are not those of one block, and sets the ranges of a narrow kernel.
func (l *lowering) survey() {
	r, op := &l.rules, l.op()
	for _, s := range r.Stages() {
		l.inverts = l.inverts || s.Complement
		for _, a := range s.aligners() {
			l.directed = l.directed || a.Rounding == mma.Down || a.Rounding == mma.Up || a.Reach != 0
		}
		l.need(l.wide || s.Sticky == "" && s.Wrap == "", "a sticky bit or an adder that wraps, in float32")
		l.need(s.Exponent == "" || s.Result == Rounder{}, "a rounded sum that keeps the exponent of its terms")
		l.need(s.Exponent != ExponentScales || s == &r.Group && *s == Stage{Exponent: ExponentScales} && r.Fused == Stage{} &&
			r.Product == Rounder{} && !r.NormaliseProducts, "the exponent of the scales in any stage but a plain group")
	}
	l.need(!l.inverts || r.Product == Rounder{}, "rounded products in an adder that inverts")
	// Zeros get their exponents as they are read. Nothing then shows whether a block has any other term.
	if r.zerosAlign() {
		l.need(l.wide && !l.inverts && r.Zero != ZeroIEEE && r.Product == Rounder{} && !r.NormaliseProducts && !r.ScaleSums && op.Sparse == 0,
			"zeros that align, together with inverting, IEEE 754 zeros, sparsity, scaled sums, or rounded or normalised products")
		for _, s := range []Stage{r.Fused, r.Group} {
			l.need(s == Stage{} || s.ZerosAlign && s.Exponent == "",
				"zeros that align in only some stages, or in one that passes its exponent on")
		}
	}
	if l.fp64() {
		l.need(l.wide && l.out == mma.FP64 && r.Zero == ZeroIEEE && !r.FromZero && r.C == "" && r.Product == Rounder{} &&
			r.Final == Rounder{} && op.Scale == 0, "fp64 other than IEEE 754 operations with an fp64 output")
	}
	// Operands are scaled as they are read, which is the same as scaling a sum that depends on no absolute size.
	if op.Scale != 0 {
		l.need(max(op.In.MaxExponent(), op.B().MaxExponent()) <= mma.FP16.MaxExponent() && l.productBits() <= mma.FP64.Precision(),
			"block scales on inputs with a wider range than fp16")
	}
	if g := r.Group; r.ScaleSums {
		l.need(r.Zero != ZeroIEEE && r.Product == Rounder{} && g.Floor == 0 && g.Result.Format == 0 && !l.inverts,
			"scaled sums with IEEE 754 zeros, rounded products, inverting, a floor or a limited range")
		l.need(op.Scale == mma.UE8M0 || g == Stage{Exponent: g.Exponent} && g.Exponent != "" && !r.NormaliseProducts,
			"scales other than powers of two on sums that are aligned or rounded")
	}
	// The zeros of a sparse row then change nothing.
	l.need(op.Sparse == 0 || l.batch || !l.inverts && r.Zero != ZeroIEEE,
		"sparsity with IEEE 754 zeros or an adder that inverts")
	if l.wide {
		return
	}
	l.need(l.shortProducts() || op.Scale == 0, "scaled products of more than 24 bits, in float32")
	l.need(!l.fp64(), "fp64, in float32")
	fraction := max(op.In.Precision(), op.B().Precision()) + l.scaleBits() - 1
	l.operands, l.sums = window{power(lowestBit + fraction), power(highestOperand)}, window{power(lowestSum), power(highestSum)}
	switch {
	case l.inverts:
		l.need(r.Group == Stage{} && r.Fused.Products.Bits >= 16 && r.Fused.Accumulator.Bits >= 16 && op.Scale == 0 && !l.directed,
			"this adder that inverts, in float32")
		// Such an adder adds last places even to a zero, so what is left when products cancel must stay above the floor.
		products, c := r.Fused.Products, r.Fused.Accumulator
		lowest := (narrowFloor + max(products.Bits, c.Bits) + products.Headroom + c.Headroom) / 2
		l.operands.low, l.sums.low = max(l.operands.low, power(lowest)), max(l.sums.low, power(2*lowest))
	case l.directed:
		l.operands = window{power(lowestDirectedBit + fraction), power(highestDirected)}
		l.sums = window{power(2*lowestDirectedBit + mma.FP32.Precision() - 1), power(2 * highestDirected)}
	}
}

func (d *design) op() mma.Op { return mma.Op{Mode: mma.Mode{In: d.in, Out: d.out}, Variant: d.variant} }

// fp64 reports whether a float64 has no bits to spare, so that only the processor's own operations will do.
func (d *design) fp64() bool {
	return d.in == mma.FP64 || d.variant.InB == mma.FP64 || d.out == mma.FP64
}

// scaleBits is what a scale adds to the significant bits of an operand.
func (d *design) scaleBits() int {
	if d.variant.Scale.Precision() == 1 {
		return 0
	}
	return d.variant.Scale.Precision()
}

func (d *design) productBits() int {
	return d.in.Precision() + d.op().B().Precision() + 2*d.scaleBits()
}

// shortProducts reports whether a lane holds every product exactly.
func (d *design) shortProducts() bool { return d.productBits() <= laneFormat(d.wide).Precision() }

// byScales reports whether operands count with the exponents of their scales alone.
func (r *Rules) byScales() bool { return r.Group.Exponent == ExponentScales }

// heedsProductExponents reports whether a block with products aligns a term, or passes an exponent on.
func (r *Rules) heedsProductExponents() bool {
	return r.Fused != Stage{Result: r.Fused.Result} || r.Group != Stage{Result: r.Group.Result}
}

func (r *Rules) zerosAlign() bool { return r.Fused.ZerosAlign || r.Group.ZerosAlign }

func power(exponent int) float64 { return math.Ldexp(1, exponent) }
