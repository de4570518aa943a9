package call

import (
	"math"
	"sort"
	"strconv"

	"github.com/tcprobe/tcprobe/mma"
)

// scale is the factor alpha by which the library multiplies its sums. A narrow output shows only a range for it.
type scale struct {
	low, high, value float64
	double           bool // the output is fp64
}

func (s scale) exact() bool { return s.low == s.high }

// slack is how many of n results may be wrong because alpha is not yet known to its last bit.
func (s scale) slack(n int) int {
	if s.exact() {
		return 0
	}
	return 1 + n/25
}

// written returns alpha with no more digits than it needs.
func (s scale) written() *float64 {
	if s.double {
		return &s.value
	}
	short, _ := strconv.ParseFloat(strconv.FormatFloat(s.value, 'g', -1, 32), 64)
	return &short
}

// apply is the epilogue for a sum in some format.
func (s scale) apply(out, sum mma.Format, x float64) float64 {
	if x *= s.value; sum != mma.FP64 {
		x = float64(float32(x))
	}
	return nearest(out, x)
}

// narrowed keeps the values in fp32 that turn a sum into a result. It fails if there is none.
func (s scale) narrowed(out mma.Format, sum, d float64) (scale, bool) {
	if s.apply(out, mma.FP32, sum) == d && s.low == s.high || sum == 0 || !(math.Abs(d) < out.Float(out.Largest())) {
		return s, sum != 0 || d == 0
	}
	first := math.Float32bits(float32(s.low))
	n := int(math.Float32bits(float32(s.high))-first) + 1
	at := func(i int) float64 { return float64(math.Float32frombits(first + uint32(i))) }
	size := func(i int) float64 { return math.Abs(scale{value: at(i)}.apply(out, mma.FP32, sum)) }
	if size(0) == math.Abs(d) && size(n-1) == math.Abs(d) {
		return s, true
	}
	from, to := sort.Search(n, func(i int) bool { return size(i) >= math.Abs(d) }), sort.Search(n, func(i int) bool { return size(i) > math.Abs(d) })
	if from >= to {
		return s, false
	}
	// Of the values that are left, people and libraries most likely chose the one with the fewest digits.
	s.low, s.high = at(from), at(to-1)
	for digits := 1; digits <= 9; digits++ {
		x, _ := strconv.ParseFloat(strconv.FormatFloat((s.low+s.high)/2, 'g', digits, 64), 32)
		if s.value = x; math.Abs(x) >= math.Abs(s.low) && math.Abs(x) <= math.Abs(s.high) {
			break
		}
	}
	return s, true
}

// findAlpha multiplies small whole numbers, whose sums any adder gets right. It fails if the results are not one
// multiple of the sums.
func (s *search) findAlpha() bool {
	o := oracle{bench: s.bench, alpha: 1, lines: []int{0}, others: []int{0}}
	one := o.sums([][]product{{{0, 1, 1}}})[0]
	if one == 0 || math.IsNaN(one-one) {
		return false
	}
	if s.alpha = (scale{one, one, one, s.Out == mma.FP64}); s.Out.Precision() < mma.FP32.Precision() {
		s.alpha.low, s.alpha.high = float64(float32(one/2)), float64(float32(one*2))
	}
	everywhere := &region{block: block{indexes(s.M), indexes(s.N)}}
	wrong, all := 0, 0
	for _, x := range s.samples(everywhere, 400, draw{}, integers) {
		a, b := make([]float64, s.K), make([]float64, s.K)
		for n := range x.d.Rows * x.d.Columns {
			i, j, sum := n/x.d.Columns, n%x.d.Columns, 0.0
			x.a.Floats(a, i, 0)
			transposed(x.b).Floats(b, j, 0)
			for k := range a {
				sum += a[k] * b[k]
			}
			d := s.Out.Float(x.d.At(i, j))
			// An adder that inverts is a last place out even here.
			if all++; math.Abs(d/one-sum) > 1+math.Abs(sum)/4 && math.Abs(d) < s.Out.Float(s.Out.Largest()) {
				wrong++
			} else if s.alpha.low != s.alpha.high {
				if narrowed, ok := s.alpha.narrowed(s.Out, sum, d); ok {
					s.alpha = narrowed
				}
			}
		}
	}
	if s.alpha.low != s.alpha.high && s.alpha.value == 1 {
		s.alpha = scale{low: 1, high: 1, value: 1}
	}
	return wrong == 0
}
