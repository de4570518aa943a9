package relatives

import (
	"math"

	"github.com/tcprobe/tcprobe/mma"
)

// value is a number, and the exponent by which a unit aligns it. A float64 holds every aligned sum here exactly.
type value struct {
	x float64
	e int
}

// none is the exponent of a value that takes no part in alignment.
const none = -10_000

func read(f mma.Format, pattern uint64) value {
	x := f.Float(pattern)
	if x == 0 || !finite(x) {
		return value{x, f.MinExponent()}
	}
	return value{x, max(math.Ilogb(x), f.MinExponent())}
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// flushed makes a subnormal number a zero of its sign.
func flushed(f mma.Format, v value) value {
	if math.Abs(v.x) < math.Ldexp(1, f.MinExponent()) {
		v.x *= 0
	}
	return v
}

func times(a, b value) value {
	if a.x*b.x == 0 {
		return value{a.x * b.x, none}
	}
	return value{a.x * b.x, a.e + b.e}
}

func largest(values []value) int {
	e := none
	for _, v := range values {
		e = max(e, v.e)
	}
	return e
}

// whole rounds to a whole number.
type whole func(float64) float64

func toOdd(x float64) float64 {
	if cut := math.Trunc(x); cut != x && math.Mod(cut, 2) == 0 {
		return cut + math.Copysign(1, x)
	}
	return math.Trunc(x)
}

// to rounds x to a multiple of 2^place.
func (round whole) to(x float64, place int) float64 {
	if x == 0 || !finite(x) {
		return x
	}
	return math.Ldexp(round(math.Ldexp(x, -place)), place)
}

// bits rounds x to so many significant bits, with the subnormal numbers and the infinities of a format.
func (round whole) bits(x float64, n int, f mma.Format) float64 {
	if x == 0 || !finite(x) {
		return x
	}
	if x = round.to(x, max(math.Ilogb(x), f.MinExponent())-n+1); math.Abs(x) >= math.Ldexp(2, f.MaxExponent()) {
		return x * math.Inf(1)
	}
	return x
}

// plus returns x + y rounded to odd, which then rounds to fewer bits as the exact sum does.
func plus(x, y float64) float64 {
	sum := x + y
	part := sum - x
	if lost := (x - (sum - part)) + (y - part); finite(sum) && lost != 0 && math.Float64bits(sum)&1 == 0 {
		return math.Nextafter(sum, lost*math.Inf(1))
	}
	return sum
}

// aligned adds values that are each rounded to a multiple of 2^place.
func (round whole) aligned(values []value, place int) (sum float64) {
	for _, v := range values {
		sum += round.to(v.x, place)
	}
	return sum
}

func write(f mma.Format, x float64, nan uint64) uint64 {
	if math.IsNaN(x) {
		return nan
	}
	pattern, _ := f.Round(x)
	return pattern
}
