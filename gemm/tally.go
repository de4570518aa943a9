package gemm

import (
	"cmp"
	"math"
	"strconv"

	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/internal/exact"
	"github.com/tcprobe/tcprobe/mma"
)

// Comparison is the error of D against a reference. An error too large for a float64 is given as the largest one.
type Comparison struct {
	Elements  int `json:"elements"`
	Different int `json:"different"`
	// NotFinite counts the different elements where either side is infinite or NaN. The errors leave them out.
	NotFinite   int     `json:"not_finite"`
	MaxAbsolute float64 `json:"max_absolute_error"`
	// MaxULPs is in units of the last place that the reference has in the output format.
	MaxULPs float64 `json:"max_ulp_error"`
	// Relative is ‖D − reference‖ / ‖reference‖ in the Frobenius norm, or nil if only the reference is all zeros.
	Relative *float64 `json:"relative_error"`
	// Bias is the sum of the errors, each counted as positive if it points away from zero, over that of |reference|.
	// So a negative one means that D is too small in magnitude. It is nil when Relative is.
	Bias *float64 `json:"bias"`
	// MeanError is the mean of D − reference, which shows a lean toward one of the infinities.
	MeanError float64 `json:"mean_error"`
	// Worst is the different element with the largest absolute error, where one that is not finite counts as larger.
	Worst *Element `json:"worst"`
}

// Element is one element of D beside its reference.
type Element struct {
	Index     []int  `json:"index"`
	Bits      string `json:"bits,omitempty"` // none for an exact product
	Value     string `json:"value"`
	Reference string `json:"reference"`
}

// String says where the element is and what it holds.
func (e Element) String() string {
	value := e.Value
	if e.Bits != "" {
		value += " (" + e.Bits + ")"
	}
	return "D" + formatIndex(e.Index) + " = " + value + " against " + e.Reference
}

// norm is the square root of squares × 4^exponent, so that no square overflows.
type norm struct {
	squares  float64
	exponent int
}

func (n *norm) add(other norm) {
	if other.squares == 0 {
		return
	}
	if n.squares == 0 || other.exponent > n.exponent {
		*n, other = other, *n
	}
	n.squares += math.Ldexp(other.squares, 2*(other.exponent-n.exponent))
}

func square(x exact.Number) norm { return norm{x.Fraction * x.Fraction, x.Exponent} }

// total is sum × 2^exponent, so that it does not overflow.
type total struct {
	sum      float64
	exponent int
}

func (t *total) add(other total) {
	if other.sum == 0 {
		return
	}
	if t.sum == 0 || other.exponent > t.exponent {
		*t, other = other, *t
	}
	t.sum += math.Ldexp(other.sum, other.exponent-t.exponent)
}

// over returns a finite quotient.
func (t total) over(other total) float64 {
	return min(max(math.Ldexp(t.sum/other.sum, t.exponent-other.exponent), -math.MaxFloat64), math.MaxFloat64)
}

// outlier is an element that differs.
type outlier struct {
	position                   int        // in D, counted row by row
	format                     mma.Format // none for an exact product
	bits                       uint64
	value, reference, absolute float64
}

// tally gathers a comparison.
type tally struct {
	Comparison
	errors, references norm
	// signed sums the errors, outward those that point away from zero less the others, and magnitudes the references.
	signed, outward, magnitudes total
	worst                       outlier
}

func finite(x float64) bool { return x-x == 0 }

// tallies holds the comparisons of a [Result].
type tallies struct{ adding, inputs, total tally }

func (t *tallies) merge(other *tallies) {
	t.adding.merge(&other.adding)
	t.inputs.merge(&other.inputs)
	t.total.merge(&other.total)
}

// add counts element (i, j) of a band, whose value is d.
func (t *tally) add(x *band, i, j int, d, reference, err exact.Number, same bool) {
	t.Elements++
	measured := finite(d.Fraction) && finite(reference.Fraction)
	if measured {
		t.references.add(square(reference))
		t.magnitudes.add(total{math.Abs(reference.Fraction), reference.Exponent})
	}
	if same {
		return
	}
	f, absolute := x.d.Format, math.Inf(1)
	if measured {
		t.errors.add(square(err))
		t.signed.add(total{err.Fraction, err.Exponent})
		t.outward.add(total{err.Fraction * math.Copysign(1, cmp.Or(reference.Fraction, err.Fraction)), err.Exponent})
		exponent := f.MinExponent()
		if reference.Fraction != 0 {
			exponent = max(exponent, reference.Exponent-1)
		}
		absolute = min(math.Abs(err.Float()), math.MaxFloat64)
		ulps := min(math.Ldexp(math.Abs(err.Fraction), err.Exponent-(exponent-f.Precision()+1)), math.MaxFloat64)
		t.MaxAbsolute, t.MaxULPs = max(t.MaxAbsolute, absolute), max(t.MaxULPs, ulps)
	} else {
		t.NotFinite++
	}
	if t.Different++; t.Different == 1 || absolute > t.worst.absolute {
		t.worst = outlier{x.first + i*x.d.Columns + j, f, x.d.At(i, j), d.Float(), reference.Float(), absolute}
	}
}

func (t *tally) merge(other *tally) {
	if other.Different > 0 && (t.Different == 0 || other.worst.absolute > t.worst.absolute) {
		t.worst = other.worst
	}
	t.Elements, t.Different, t.NotFinite = t.Elements+other.Elements, t.Different+other.Different, t.NotFinite+other.NotFinite
	t.MaxAbsolute, t.MaxULPs = max(t.MaxAbsolute, other.MaxAbsolute), max(t.MaxULPs, other.MaxULPs)
	t.errors.add(other.errors)
	t.references.add(other.references)
	t.signed.add(other.signed)
	t.outward.add(other.outward)
	t.magnitudes.add(other.magnitudes)
}

func (t *tally) comparison(d shape.Shape) *Comparison {
	c := t.Comparison
	if t.errors.squares == 0 {
		c.Relative, c.Bias = new(0.0), new(0.0)
	} else if t.references.squares != 0 {
		ratio := math.Ldexp(math.Sqrt(t.errors.squares/t.references.squares), t.errors.exponent-t.references.exponent)
		c.Relative, c.Bias = new(min(ratio, math.MaxFloat64)), new(t.outward.over(t.magnitudes))
	}
	c.MeanError = t.signed.over(total{sum: float64(max(t.Elements-t.NotFinite, 1))})
	if w := t.worst; t.Different > 0 {
		decimal := func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
		c.Worst = &Element{d.Index(w.position, false), "", decimal(w.value), decimal(w.reference)}
		if w.format != 0 {
			c.Worst.Bits = w.format.Hex(w.bits)
		}
	}
	return &c
}
