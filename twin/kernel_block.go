package twin

import (
	"cmp"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// lowering writes the code of a kernel, as scalar.dot and scalar.block compute one lane of it.
type lowering struct {
	*simd.Code
	design
	kernel
	tree     Order
	inverts  bool   // some stage has a complement
	directed bool   // some aligner rounds up or down, or has a reach
	lacks    string // the first rule that the code cannot follow

	// These describe the vector of sums at hand.
	column  int
	watched simd.Value // the largest magnitude that must stay below the limit
}

// need states something that the code relies on. If it does not hold, the model gets no such kernel.
// The rule says what the kernels would then lack.
func (l *lowering) need(condition bool, rule string) {
	if !condition && l.lacks == "" {
		l.lacks = rule
	}
}

// lanes is a term in each lane. An exponent is held as that power of two, and a zero has one below any floor.
type lanes struct {
	kind     kind
	value    simd.Value // unset for a product that is not yet formed
	position int        // of a product
	exponent simd.Value // unset if it is the value's own, or that of such a product
	format   mma.Format // set if the value may be subnormal in it
	bits     int        // how many are significant, if that is known
	places   int        // set if the value is an int32, in units of the last of that many places from the exponent down
	bound    float64    // of the magnitude, as a multiple of 2^exponent
}

func (l *lowering) instruction() {
	l.watched = 0
	c := lanes{kind: accumulatorKind, value: l.Load(simd.Sums, l.column), format: l.out, bits: l.out.Precision(), bound: 2}
	if l.rules.C != "" {
		c.value, c.format = l.flush(c.value, l.out), 0
	}
	if l.rules.C == SubnormalsPositive {
		c.value = l.positive(c.value)
	}
	var sums []lanes
	for i, b := range l.tree.Blocks() {
		var terms []lanes
		for _, earlier := range b.Sums {
			terms = append(terms, sums[earlier])
		}
		if b.C {
			terms = append(terms, c)
		}
		for _, p := range l.spread(b.Products) {
			terms = append(terms, l.product(p))
		}
		sum := l.block(l.rules.followed(l.tree, i, new(Stage)), terms, l.rules.FromZero && b.Terms() == len(b.Products))
		if sum.kind = sumKind; l.tree.Accumulates(i) {
			sum.kind = accumulatorKind
		}
		sums = append(sums, sum)
		l.Phase++
	}
	d := sums[len(sums)-1].value
	l.need(sums[len(sums)-1].places == 0, "an unrounded last sum, in float32")
	if l.rules.roundsAgain() {
		if l.rules.Zero == ZeroUnderflow {
			d = l.positive(d)
		}
		d = l.round(d, l.rules.Final).value
	}
	l.Store(simd.Sums, l.column, d)
	if l.watched != 0 {
		l.Store(simd.Notes, l.column, l.Do(simd.MaxInt, l.watched, l.Load(simd.Notes, l.column)))
	}
}

// spread returns the positions that can hold a block's products. Those of a sparse row must fill whole groups.
func (l *lowering) spread(products []int) (positions []int) {
	if l.positions() == l.tree.K() {
		return products
	}
	stored := l.variant.Sparse.Group() / 2
	for group := range slices.Chunk(products, stored) {
		l.need(len(group) == stored && group[0]%stored == 0 && group[len(group)-1] == group[0]+stored-1,
			"a block that takes part of a sparse group")
		for _, p := range group {
			positions = append(positions, 2*p, 2*p+1)
		}
	}
	return positions
}

// largestProduct bounds the products of a and b, without their scales.
func (l *lowering) largestProduct() float64 {
	a, b := l.in, l.op().B()
	return a.Float(a.Largest()) * b.Float(b.Largest())
}

func (l *lowering) product(position int) lanes {
	significand := func(precision int) float64 { return 2 - power(1-precision) }
	t := lanes{position: position, bound: significand(l.in.Precision()) * significand(l.op().B().Precision())}
	if l.rules.byScales() {
		t.bound = l.largestProduct()
	}
	t.bound *= significand(l.variant.Scale.Precision()) * significand(l.variant.Scale.Precision())
	switch r := l.rules.Product; {
	case r.Bits != 0:
		bound := power(math.Ilogb(t.bound) + 1)
		if t.value = l.value(t); l.wide || l.reaches(r.Format) || r.Bits < l.productBits() {
			t = l.round(t.value, r)
		}
		if t.bound = 2; !l.rules.NormaliseProducts && l.rules.heedsProductExponents() {
			l.need(!l.reaches(r.Format), "products that are rounded to a limited range and aligned by their operands' exponents") // at the ends of a range, a rounded product can be far from its exponent
			t.exponent, t.bound = l.productExponent([]int{position}, 0), bound
		}
	case l.rules.NormaliseProducts:
		t.value, t.bound = l.value(t), 2
	}
	return t
}

func (l *lowering) factors(t lanes) (a, b simd.Value) {
	a, b = l.operand(t.position, 0, l.column)
	if l.batch && !l.fp64() {
		value := l.Constant(^uint64(codeBits))
		return l.Do(simd.And, a, value), l.Do(simd.And, b, value)
	}
	return a, b
}

// operand returns what stands at two offsets of a position: on the left, and on the right.
func (l *lowering) operand(position, left, right int) (a, b simd.Value) {
	if at := position*l.columns + l.column; l.batch { // one lane holds both the value and the exponent
		return l.Load(simd.Left, at), l.Load(simd.Right, at)
	}
	return l.Broadcast(simd.Left, (2*position+left)*l.base), l.Load(simd.Right, position*(l.columns+l.base)+right)
}

// value forms a product if that has not been done.
func (l *lowering) value(t lanes) simd.Value {
	if t.value != 0 {
		return t.value
	}
	a, b := l.factors(t)
	x := l.Do(simd.Mul, a, b)
	if r := l.rules.Product; !l.wide && !l.shortProducts() {
		l.need(r.Bits == mma.FP32.Precision() && r.Rounding == mma.NearestEven && r.First == 0 && !l.Truncate && !l.reaches(r.Format) &&
			!l.rules.heedsProductExponents(), "products of more than 24 bits, in float32")
	}
	if l.limitsProducts() {
		r := l.rules.Product
		l.need(l.wide && r.Flush == "" && !r.saturates(false) && !r.saturates(true),
			"unrounded products that are flushed or saturated")
		x = l.overflow(x, r)
	}
	return x
}

// limitsProducts reports whether a product that is not rounded can leave the range that it is given.
func (l *lowering) limitsProducts() bool {
	r := l.rules.Product
	return r.Bits == 0 && l.reaches(r.Format) &&
		(r.Flush != "" || l.variant.Scale != 0 || l.largestProduct() >= power(r.Format.MaxExponent()+1))
}

// block adds the terms as their stage says, and rounds the sum.
func (l *lowering) block(s *Stage, terms []lanes, fromZero bool) lanes {
	aligns := slices.ContainsFunc(terms, func(t lanes) bool { a := s.aligners()[t.kind]; return a.Bits != 0 || a.Reach != 0 })
	l.need(l.rules.Zero != ZeroIEEE || s.Result.Rounding != mma.Down, "rounding down with the signed zeros of IEEE 754")
	l.need(aligns || !slices.ContainsFunc(terms, func(t lanes) bool { return t.places != 0 }),
		"an unrounded partial sum that is not aligned, in float32")
	if !aligns && len(terms) <= 2 && l.addsNatively(s.Result, terms) {
		sum := l.chain(terms)
		if fromZero || l.rules.Zero != ZeroIEEE {
			sum = l.positive(sum)
		}
		if l.wide {
			return lanes{value: sum}
		}
		return l.round(sum, s.Result)
	}
	if !aligns && l.addsThree(s.Result, terms) {
		return l.round(l.positive(l.sumOfThree(terms)), s.Result)
	}
	l.need(!l.fp64(), "fp64 other than IEEE 754 operations on two terms, rounded to nearest")
	l.need(l.wide || aligns, "exact blocks, in float32")

	a := alignment{lowering: l, stage: s, terms: terms}
	a.findLargest()
	var sum simd.Value
	switch {
	case !l.wide:
		return a.narrowSum(fromZero)
	case aligns:
		sum = a.wideSum()
	case l.fitsExactly(terms):
		sum = l.chain(terms)
	case l.splits(s.Result, terms):
		sum = l.splitSum(terms)
	default:
		var values []simd.Value
		for _, t := range terms {
			values = append(values, l.value(t))
		}
		sum = l.exactSum(values, s.Result.Bits == 0)
	}
	if fromZero || l.rules.Zero == ZeroUnderflow || l.rules.Zero == ZeroIEEE && aligns {
		sum = l.positive(sum)
	}
	if aligns && !fromZero {
		sum = a.signZero(sum)
	}
	l.Phase++
	result := l.round(sum, s.Result)
	if s.Exponent != "" {
		result.exponent, result.bound = a.passedOn(), a.bound()
	}
	return result
}

// addsNatively reports whether the processor's own addition of one or two terms does for a rounder.
func (l *lowering) addsNatively(r Rounder, terms []lanes) bool {
	if r.Rounding != mma.NearestEven || r.First != 0 {
		return false
	}
	oneProduct := len(terms) == 1 || terms[0].value != 0 || l.shortProducts()
	if l.wide {
		return l.fp64() && oneProduct && r.Format == mma.FP64 && r.Bits == mma.FP64.Precision() && r.Flush == "" && !r.saturates(false)
	}
	l.need(!l.Truncate, "rounding to nearest while the processor truncates")
	l.need(oneProduct, "a sum of two products of more than 24 bits, in float32")
	// A second rounding does no harm if the first kept twice the bits of the terms and of the result.
	short := !slices.ContainsFunc(terms, func(t lanes) bool { return t.bits == 0 || t.bits > r.Bits })
	return r.Bits == mma.FP32.Precision() && !l.reaches(r.Format) || short && 2*r.Bits < mma.FP32.Precision()
}

// chain adds terms in turn with the processor's own rounding.
func (l *lowering) chain(terms []lanes) (sum simd.Value) {
	for _, t := range terms {
		if l.Phase++; t.value != 0 || l.limitsProducts() {
			sum = l.Do(simd.Add, sum, l.value(t))
			continue
		}
		a, b := l.factors(t)
		sum = l.FMA(a, b, sum)
	}
	return sum
}

// watch makes the kernel's result void if a magnitude reaches a bound.
func (l *lowering) watch(x simd.Value, bound float64) {
	limit := math.Float32bits(float32(bound))
	l.watched, l.limit = l.Do(simd.MaxInt, l.watched, l.magnitude(x)), min(cmp.Or(l.limit, limit), limit)
}
