package twin

import (
	"cmp"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// alignment writes the code that aligns and adds the terms of one block.
type alignment struct {
	*lowering
	stage *Stage
	terms []lanes

	raw     simd.Value    // the largest exponent of a term, less its headroom
	largest simd.Value    // the same, but not below the floor
	lost    [3]simd.Value // for each kind of term, a mask of the lanes in which alignment changed one
}

func (a *alignment) aligner(t lanes) *Aligner { return a.stage.aligners()[t.kind] }

// caresForZeros reports whether the block must know if all its terms are zero.
func (a *alignment) caresForZeros() bool {
	return a.stage.Complement || a.stage.Exponent != "" || a.rules.Zero == ZeroIEEE
}

func (a *alignment) floor() int {
	lowest := narrowFloor
	if a.wide {
		lowest = wideFloor
	}
	return max(cmp.Or(a.stage.Floor, lowest), lowest)
}

func (a *alignment) findLargest() {
	var products []int
	for _, t := range a.terms {
		if t.value == 0 {
			products = append(products, t.position)
		}
	}
	lower := func(exponent simd.Value, by int) simd.Value {
		a.need(by >= 0 && (a.wide || by <= 4), "a negative headroom, or in float32 one above 4")
		return a.divide(exponent, by)
	}
	// The floor costs least where it meets the exponents of all vectors at once.
	floored := products != nil && !a.caresForZeros() && a.stage.Products.Headroom == 0
	if floored {
		a.raw = a.productExponent(products, a.floor())
	} else if products != nil {
		a.raw = lower(a.productExponent(products, 0), a.stage.Products.Headroom)
	}
	for _, t := range a.terms {
		if t.value != 0 {
			a.raw = a.Do(simd.MaxInt, a.raw, lower(a.exponent(t, false), a.aligner(t).Headroom))
		}
	}
	if a.largest = a.raw; !floored {
		a.largest = a.Do(simd.MaxInt, a.raw, a.number(power(a.floor())))
	}
	if a.wide && a.bits(true) < 4 { // or the exponent of an infinity would give a scale of zero
		a.largest = a.Do(simd.MinInt, a.largest, a.number(power(-wideFloor)))
	}
}

// productExponent returns the largest exponent of some products, and of a floor unless that is 0. Each quarter of a
// lane works for one vector of sums. The subtraction stops at zero, which is what a zero operand makes of it.
func (l *lowering) productExponent(positions []int, floor int) simd.Value {
	var packed simd.Value
	f := l.format()
	if floor != 0 {
		packed = l.Constant(uint64(floor+f.MaxExponent()) * everyQuarter(f))
	}
	for _, p := range positions {
		l.Phase++
		left, right := l.operand(p, 1, l.columns+l.column%l.base)
		packed = l.Do(simd.MaxPart, packed, l.Do(simd.SubPart, left, right))
	}
	l.Phase++
	if shift := f.Precision() - 1 - l.column/l.base*f.Bits()/quarters; shift >= 0 {
		packed = l.With(simd.ShiftLeft, packed, shift)
	} else {
		packed = l.With(simd.ShiftRight, packed, -shift)
	}
	if l.wide && l.column < l.base { // the other quarters have been shifted out
		return packed
	}
	return l.leading(packed)
}

// exponent returns that of a term. Unless it must be exact, it may be wrong where the floor hides that.
func (a *alignment) exponent(t lanes, exact bool) simd.Value {
	switch {
	case t.value == 0:
		return a.productExponent([]int{t.position}, 0)
	case t.exponent != 0:
		return t.exponent
	}
	own := a.leading(t.value)
	if !a.reaches(t.format) || !exact && a.floor() >= t.format.MinExponent()-a.aligner(t).Headroom && !a.caresForZeros() {
		return own
	}
	normal := a.Do(simd.MaxInt, own, a.number(power(t.format.MinExponent())))
	if exact { // what becomes of a zero does not matter then
		return normal
	}
	// A subnormal number has the lowest normal exponent. A zero, multiplied, stays below it.
	return a.Do(simd.MinInt, normal, a.Do(simd.Mul, own, a.number(power(t.bits))))
}

// live is a mask of the lanes that have a term other than zero.
func (a *alignment) live() simd.Value {
	dead := narrowFloor - 14
	if a.wide {
		dead = wideFloor - 200
	}
	return a.Do(simd.Less, a.number(power(dead)), a.raw)
}

// passedOn is the exponent of a sum that keeps that of its block.
func (a *alignment) passedOn() simd.Value {
	if a.stage.Floor == 0 {
		return a.raw
	}
	return a.Do(simd.And, a.largest, a.live())
}

// bits is the width of the narrowest or the widest aligner in use, or 0 if some term is kept whole.
func (a *alignment) bits(narrowest bool) int {
	low, high := MaxBits, 0
	for _, t := range a.terms {
		if n := a.aligner(t).Bits; n != 0 {
			low, high = min(low, n), max(high, n)
		} else if !narrowest {
			return 0
		}
	}
	if narrowest {
		return low
	}
	return high
}

// bound is that of the sum, as a multiple of 2^largest.
func (a *alignment) bound() float64 { return a.boundOf(a.terms) }

func (a *alignment) boundOf(terms []lanes) (bound float64) {
	for _, t := range terms {
		r := a.aligner(t)
		size := t.bound * power(r.Headroom)
		if r.Bits != 0 && (r.Rounding != mma.TowardZero || a.stage.Complement) {
			size += power(2 - r.Bits)
		}
		if t.kind == productKind && a.positions() != a.tree.K() {
			size /= 2 // as half of them are zero
		}
		bound += size
	}
	return bound
}

// aligned returns a term in units of the last place that its aligner keeps: an int32 in a narrow kernel.
func (a *alignment) aligned(t lanes) simd.Value {
	r := a.aligner(t)
	a.Phase++
	scale := a.over(r.Bits-1, a.largest)
	a.Phase++
	x := a.value(t)
	kept := x
	if r.Reach != 0 {
		a.need(a.wide || r.Reach <= -narrowFloor, "so long a reach, in float32")
		far := a.Do(simd.Less, a.exponent(t, true), a.divide(a.largest, r.Reach))
		if a.wide && (t.value == 0 || t.exponent != 0) { // such an exponent does not show an infinity
			far = a.Do(simd.And, far, a.finite(x))
		}
		kept = a.Do(simd.AndNot, far, x)
	}
	if r.Bits == 0 {
		return kept
	}
	if t.places != 0 {
		a.need(r.Rounding == mma.Down && t.places >= r.Bits+r.Headroom, "this alignment of a partial sum, in float32")
		below := a.Do(simd.SubInt, a.largest, a.divide(t.exponent, t.places-r.Bits))
		a.Phase++
		return a.Do(simd.ShiftSignedBy, kept, a.Do(simd.MinInt, a.With(simd.ShiftRight, below, mma.FP32.Precision()-1), a.Constant(31)))
	}
	units := a.Do(simd.Mul, kept, scale)
	if a.wide || r.Rounding != mma.TowardZero {
		units = a.whole(units, r.Rounding)
	}
	if a.stage.Sticky != "" {
		a.lost[t.kind] = a.Do(simd.Or, a.lost[t.kind], a.Do(simd.NotEqual, a.Do(simd.Mul, x, scale), units))
	}
	add, sub := simd.Add, simd.Sub
	if !a.wide {
		// A scaled term may underflow, which the first two rules do not notice.
		a.need(slices.Contains([]mma.Rounding{mma.TowardZero, mma.NearestEven, mma.Down, mma.Up}, r.Rounding),
			"this rounding in alignment, in float32")
		units, add, sub = a.With(simd.ToInt, units, 0), simd.AddInt, simd.SubInt
	}
	if !a.stage.Complement || t.kind == accumulatorKind {
		return units
	}
	step := a.Do(sub, a.side(x), a.side(a.accumulator()))
	if a.wide { // a narrow kernel has no NaN to keep, and clears the whole sum
		step = a.Do(simd.And, step, a.live())
	}
	return a.Do(add, units, step)
}

func (a *alignment) accumulator() simd.Value {
	for _, t := range a.terms {
		if t.kind == accumulatorKind {
			return t.value
		}
	}
	return a.number(0)
}

// side is less by one for a negative number than for a positive one.
func (l *lowering) side(x simd.Value) simd.Value {
	if l.wide {
		return l.withSign(0.5, x)
	}
	return l.With(simd.ShiftSigned, x, 31)
}

// unit is the last place that an aligner of that width keeps.
func (a *alignment) unit(bits int) simd.Value { return a.divide(a.largest, bits-1) }

func (a *alignment) wideSum() simd.Value {
	widest := a.bits(false)
	if widest == 0 || a.bound()*power(widest-1) >= power(mma.FP64.Precision()) {
		a.need(a.stage.Sticky == "" && a.stage.Wrap == "", "a sticky bit or an adder that wraps, on a sum of more than 53 bits")
		var values []simd.Value
		for _, t := range a.terms {
			x := a.aligned(t)
			if bits := a.aligner(t).Bits; bits != 0 {
				a.need(!a.stage.Complement || t.bound*power(a.aligner(t).Headroom+bits) < power(mma.FP64.Precision()),
					"an adder that inverts terms of more than 53 bits")
				x = a.Do(simd.Mul, x, a.unit(bits))
			}
			values = append(values, x)
		}
		return a.exactSum(values, a.stage.Result.Bits == 0)
	}
	var sum simd.Value
	for _, t := range a.terms {
		if x, coarser := a.aligned(t), widest-a.aligner(t).Bits; coarser > 0 {
			sum = a.FMA(x, a.number(power(coarser)), sum)
		} else {
			sum = a.Do(simd.Add, sum, x)
		}
	}
	a.Phase++
	if a.stage.Wrap != "" {
		sum = a.wrap(sum, widest)
	}
	if a.stage.Sticky != "" {
		sum = a.stick(sum, widest)
	}
	return a.Do(simd.Mul, sum, a.unit(widest))
}

// wrap is scalar.wrap, for a sum in units of the last of that many places.
func (a *alignment) wrap(sum simd.Value, bits int) simd.Value {
	limit := power(bits + a.stage.CarryBits)
	a.need(limit <= power(mma.FP64.Precision()-2) && a.bound()*power(bits) <= power(mma.FP64.Precision()),
		"an adder of more than 51 bits that wraps")
	var kept simd.Value
	switch a.stage.Wrap {
	case WrapMagnitude:
		kept = a.FMA(a.whole(a.Do(simd.Mul, sum, a.number(1/limit)), mma.TowardZero), a.number(-limit), sum)
	case WrapSigned:
		kept = a.FMA(a.whole(a.FMA(sum, a.number(0.5/limit), a.number(0.5)), mma.Down), a.number(-2*limit), sum)
	case WrapSaturate:
		a.need(a.bits(true) == bits, "a saturating adder whose terms have different widths")
		kept = a.Do(simd.Max, a.Do(simd.Min, sum, a.number(limit-1)), a.number(1-limit))
	}
	return a.choose(a.finite(sum), kept, sum)
}

// stick is scalar.stick, likewise.
func (a *alignment) stick(sum simd.Value, bits int) simd.Value {
	last := a.number(math.Inf(1)) // the lowest place below which something was lost
	for k, lost := range a.lost {
		if lost != 0 {
			last = a.Do(simd.Min, last, a.choose(lost, a.number(power(bits-a.stage.aligners()[k].Bits)), a.number(math.Inf(1))))
		}
	}
	sticks := a.Do(simd.And, a.finite(last), a.Do(simd.NotEqual, sum, a.number(0)))
	switch a.stage.Sticky {
	case StickyRounding:
		last = a.divide(last, farBelow)
	case StickyBelow:
		last = a.divide(last, 1)
	case StickyLast:
		pairs := a.Do(simd.Mul, sum, a.over(-1, last))
		sticks = a.Do(simd.AndNot, a.Do(simd.NotEqual, pairs, a.whole(pairs, mma.TowardZero)), sticks)
	}
	bit := a.Do(simd.Or, a.Do(simd.And, sticks, last), a.Do(simd.And, sum, a.signBit()))
	return a.exactSum([]simd.Value{sum, bit}, a.stage.Result.Bits == 0)
}

// trust returns the size up to which an int32 sum cannot have wrapped. One beyond 2^31 wraps round to at least 2^32
// less its own size. If that leaves too little for ordinary values, the sum must also be small halfway, before the
// term of that index.
func (a *alignment) trust(unit float64) (trusted float64, halfway int) {
	const rounding, group = 1 << 9, 8
	trusted, halfway = math.Min(1<<32-a.bound()*unit, 1<<31), len(a.terms)-len(a.terms)/(2*group)*group
	if trusted >= 1<<30 || halfway == len(a.terms) || a.boundOf(a.terms[:halfway])*unit >= 1<<31 {
		return trusted - rounding, -1
	}
	return (1<<32-a.boundOf(a.terms[halfway:])*unit)/2 - rounding, halfway
}

func (a *alignment) narrowSum(fromZero bool) lanes {
	widest, r := a.bits(false), a.stage.Result
	bound := a.bound() * power(widest-1)
	trusted, halfway := a.trust(power(widest - 1))
	a.need(widest != 0 && a.bits(true) >= narrowBits && trusted >= 1<<28, "so wide or so narrow an adder, in float32")
	var sum simd.Value
	for i, t := range a.terms {
		if i == halfway {
			a.watch(a.With(simd.ToFloat, sum, 0), trusted)
		}
		a.need(t.bound*power(a.aligner(t).Headroom+widest-1) < 1<<30, "aligned terms of more than 30 bits, in float32")
		x := a.aligned(t)
		if coarser := widest - a.aligner(t).Bits; coarser > 0 {
			x = a.With(simd.ShiftLeft, x, coarser)
		}
		sum = a.Do(simd.AddInt, sum, x)
	}
	a.Phase++
	if a.stage.Complement {
		sum = a.Do(simd.And, sum, a.live())
	}
	if r.Bits == 0 { // it may have more bits than a float32
		a.need(a.stage.Exponent == ExponentLargest && a.rules.Zero != ZeroIEEE && bound < trusted,
			"an unrounded partial sum of this kind, in float32")
		return lanes{value: sum, exponent: a.passedOn(), places: widest, bound: a.bound()}
	}
	rule, bits := r.first()
	if rule != mma.TowardZero && bits < mma.FP32.Precision() {
		a.need(bits <= mma.FP32.Precision()-2, "a result of 23 bits, in float32")
		rule = mma.ToOdd
	}
	a.need(bits <= mma.FP32.Precision() && (bits < mma.FP32.Precision() || !a.reaches(r.Format)),
		"this width or range of a result, in float32")
	sum = a.toFloat(sum, rule)
	if bound >= trusted {
		a.watch(sum, trusted)
	}
	a.Phase++
	if sum = a.Do(simd.Mul, sum, a.unit(widest)); !fromZero {
		sum = a.signZero(sum)
	}
	return a.round(sum, r)
}

// signZero makes −0 of a sum of nothing else, if the model follows IEEE 754 in that.
func (a *alignment) signZero(sum simd.Value) simd.Value {
	if a.rules.Zero != ZeroIEEE {
		return sum
	}
	sign := a.Do(simd.AndNot, a.live(), a.signBit())
	for _, t := range a.terms {
		a.Phase++
		sign = a.Do(simd.And, sign, a.value(t))
	}
	return a.Do(simd.Or, sum, sign)
}
