package gemm

import (
	"context"
	"math"
	"runtime"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/compute/exact"
	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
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
	// Worst is the different element with the largest absolute error, where one that is not finite counts as larger.
	Worst *Element `json:"worst"`
}

// Element is one element of D beside its reference.
type Element struct {
	Index     []int  `json:"index"`
	Bits      string `json:"bits"`
	Value     string `json:"value"`
	Reference string `json:"reference"`
}

// String says where the element is and what it holds.
func (e Element) String() string {
	return "D" + formatIndex(e.Index) + " = " + e.Value + " (" + e.Bits + ") against " + e.Reference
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

// outlier is an element that differs.
type outlier struct {
	position  int // in D, counted row by row
	format    mma.Format
	bits      uint64
	reference float64
	absolute  float64
}

// tally gathers a comparison.
type tally struct {
	Comparison
	errors, references norm
	worst              outlier
}

func finite(x float64) bool { return x-x == 0 }

// add counts element (i, j) of a band, whose value is d.
func (t *tally) add(x *band, i, j int, d float64, reference, err exact.Number, same bool) {
	t.Elements++
	measured := finite(d) && finite(reference.Fraction)
	if measured {
		t.references.add(square(reference))
	}
	if same {
		return
	}
	f, absolute := x.d.Format, math.Inf(1)
	if measured {
		t.errors.add(square(err))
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
		t.worst = outlier{x.first + i*x.d.Columns + j, f, x.d.At(i, j), reference.Float(), absolute}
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
}

func (t *tally) comparison(shape npy.Shape) *Comparison {
	c := t.Comparison
	if t.errors.squares == 0 {
		c.Relative = new(0.0)
	} else if t.references.squares != 0 {
		ratio := math.Ldexp(math.Sqrt(t.errors.squares/t.references.squares), t.errors.exponent-t.references.exponent)
		c.Relative = new(min(ratio, math.MaxFloat64))
	}
	if w := t.worst; t.Different > 0 {
		decimal := func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
		c.Worst = &Element{shape.Index(w.position, false), w.format.Hex(w.bits), decimal(w.format.Float(w.bits)), decimal(w.reference)}
	}
	return &c
}

// compareSecond computes the band again in second, on the second model.
func (w *worker) compareSecond(ctx context.Context, x band, second twin.Matrix) error {
	if err := w.Second.Multiply(ctx, second, x.a, x.b, x.c, w.advance); err != nil {
		return err
	}
	anyNaN := w.Model.NaN == 0 || w.Second.NaN == 0 // one of them does not say which NaN it gives
	var ours, theirs [1]float64
	for i := range x.d.Rows {
		for j := range x.d.Columns {
			x.d.Floats(ours[:], i, j)
			second.Floats(theirs[:], i, j)
			d, reference := ours[0], theirs[0]
			err := exact.NewNumber(d - reference)
			if !finite(err.Fraction) { // the difference of two fp64 numbers can overflow
				err = exact.NewNumber(d/2 - reference/2)
				err.Exponent++
			}
			same := x.d.At(i, j) == second.At(i, j) || anyNaN && math.IsNaN(d) && math.IsNaN(reference)
			w.tally.add(&x, i, j, d, exact.NewNumber(reference), err, same)
		}
	}
	return nil
}

// compareExact merges the tallies of its tiles in order, so that the figures do not depend on which ends first.
func (w *worker) compareExact(ctx context.Context, x band) error {
	across := (x.d.Columns + exact.Side - 1) / exact.Side
	tallies := make([]tally, (x.d.Rows+exact.Side-1)/exact.Side*across)
	products := make(chan *exact.Product, min(runtime.GOMAXPROCS(0), len(tallies)))
	for range cap(products) {
		products <- new(exact.Product)
	}
	group, ctx := errgroup.WithContext(ctx)
	var reporting sync.Mutex
	for n := 0; n < len(tallies) && ctx.Err() == nil; n++ {
		product := <-products
		group.Go(func() error {
			defer func() { products <- product }()
			err := tallies[n].addExact(ctx, product, &x, n/across*exact.Side, n%across*exact.Side)
			reporting.Lock()
			defer reporting.Unlock()
			w.advance(int64(tallies[n].Elements) * int64(w.k))
			return err
		})
	}
	err := group.Wait()
	for n := range tallies {
		w.tally.merge(&tallies[n])
	}
	return err
}

// addExact counts the tile whose corner is (top, left).
func (t *tally) addExact(ctx context.Context, product *exact.Product, x *band, top, left int) error {
	a, b := part(x.a, top, 0, exact.Side, x.a.Columns), part(x.b, 0, left, x.b.Rows, exact.Side)
	if err := product.Compute(ctx, a, b); err != nil {
		return err
	}
	cs, ds := make([]float64, b.Columns), make([]float64, b.Columns)
	for i := range a.Rows {
		x.c.Floats(cs, top+i, left)
		x.d.Floats(ds, top+i, left)
		for j, d := range ds {
			value, err := product.At(i, j, cs[j], d)
			same := finite(d) && err.Fraction == 0
			if !finite(value.Fraction) {
				same = d == value.Fraction || math.IsNaN(d) && math.IsNaN(value.Fraction)
			}
			t.add(x, top+i, left+j, d, value, err, same)
		}
	}
	return nil
}
