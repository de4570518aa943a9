package gemm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// ErrorOptions says on what data [MeasureErrors] works. The zero value gives the defaults.
type ErrorOptions struct {
	// K holds at most 64 lengths, each from 1 to 2^20. The default is 16, 64, … 16384, and the k of each library call.
	K []int
	// Data is [Normal] by default.
	Data Distribution
	Seed uint64
	// Progress, if set, is told the share of the work that is done.
	Progress func(share float64)
}

// The limits of [ErrorOptions.K].
const (
	maxLengths = 64
	maxLength  = 1 << 20
)

// Errors is the error of one twin against k. Each figure is relative to |a|·|b|.
type Errors struct {
	// At has an entry for each k at which the twin can run.
	At []ErrorAt `json:"errors"`
	// Assumptions are those of the bound.
	Assumptions []string `json:"bound_assumptions,omitempty"`
	// Notes say why a figure is missing, and what else a reader must know.
	Notes []string `json:"notes,omitempty"`
}

// ErrorAt sums up (d − a·b) / |a|·|b| over dot products of one length. A figure that there is not is nil.
type ErrorAt struct {
	K int `json:"k"`
	// RMS, Max and Bias are the root mean square, the largest magnitude and the mean.
	RMS  *float64 `json:"rms"`
	Max  *float64 `json:"max"`
	Bias *float64 `json:"bias"`
	// Bound is that of [twin.Model.Bound].
	Bound *float64 `json:"bound"`
	// Samples counts the dot products, and NotFinite those that gave an infinity or a NaN, which the figures leave out.
	Samples   int `json:"samples"`
	NotFinite int `json:"not_finite"`
}

// MeasureErrors runs each twin, with its plan, on the 4,096 dot products of a 64×k and a k×64 matrix. All twins get
// the same random values, rounded to their input formats, and the reference is the exact product of the rounded values.
// c is zero, any scales are 1, and a sparse twin gets zeros in the second half of each group of a.
func MeasureErrors(ctx context.Context, twins []*Twin, o ErrorOptions) ([]Errors, error) {
	lengths, err := o.lengths(twins)
	if err != nil {
		return nil, err
	}
	all := make([]Errors, len(twins))
	var done, whole float64
	for _, k := range lengths {
		whole += float64(k * len(twins))
	}
	for _, k := range lengths {
		var data sample
		for i, t := range twins {
			if err := data.drawFor(ctx, &t.Model, k, o); err != nil {
				return nil, err
			}
			if err := all[i].add(ctx, t, &data); err != nil {
				return nil, err
			}
			if done += float64(k); o.Progress != nil {
				o.Progress(done / whole)
			}
		}
	}
	return all, nil
}

// lengths checks the options, and returns each k once, in order.
func (o ErrorOptions) lengths(twins []*Twin) ([]int, error) {
	if o.Data != "" && o.Data != Normal && o.Data != Uniform {
		return nil, fmt.Errorf("unknown data %.40q: use %s or %s", o.Data, Normal, Uniform)
	}
	lengths := slices.Clone(o.K)
	if len(o.K) == 0 {
		lengths = []int{16, 64, 256, 1024, 4096, 16384}
	}
	for _, t := range twins {
		if t == nil {
			return nil, errors.New("a twin is nil")
		} else if err := t.Model.Validate(); err != nil {
			return nil, err
		}
		if k := cmp.Or(t.Plan, &twin.Plan{}).Shape[1]; len(o.K) == 0 && k > 0 && k <= maxLength {
			lengths = append(lengths, k)
		}
	}
	slices.Sort(lengths)
	if lengths = slices.Compact(lengths); len(lengths) > maxLengths || lengths[0] < 1 || lengths[len(lengths)-1] > maxLength {
		return nil, fmt.Errorf("--k takes at most %d lengths, each from 1 to %d", maxLengths, maxLength)
	}
	return lengths, nil
}

func (e *Errors) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(e.Notes, note) {
		e.Notes = append(e.Notes, note)
	}
}

// add measures a twin at one k.
func (e *Errors) add(ctx context.Context, t *Twin, data *sample) error {
	if e.At == nil {
		e.At = []ErrorAt{}
	}
	k, plan := data.a.Columns, cmp.Or(t.Plan, &twin.Plan{})
	if verified := plan.Shape[1]; verified != 0 && verified != k {
		e.note("the call was verified at k = %d only; at another k the figures are those of the same plan, which the library may not follow there", verified)
	}
	if len(plan.Edges) > 0 {
		e.note("the library splits k in other ways for some rows and columns, which the bound covers and the measurements do not")
	}
	d, err := data.multiply(ctx, t)
	if err != nil {
		e.note("there are no figures at k = %d: %v", k, err)
		return ctx.Err()
	}
	at := data.summarise(d, plan.Alpha)
	if at.NotFinite > 0 {
		e.note("at k = %d, %d of %d results are infinite or NaN, and the figures leave them out", k, at.NotFinite, at.Samples)
	}
	switch bound, err := t.Model.Bound(*plan, k); {
	case err != nil:
		e.note("no bound: %v", err)
	case at.Max != nil && *at.Max > bound.Relative:
		e.Assumptions = bound.Assumptions
		e.note("no bound at k = %d: the data breaks its assumptions, under which it is %.2g", k, bound.Relative)
	default:
		at.Bound, e.Assumptions = &bound.Relative, bound.Assumptions
	}
	e.At = append(e.At, at)
	return nil
}

// summarise compares results with the exact products, times any alpha.
func (s *sample) summarise(d []float64, alpha *float64) ErrorAt {
	at := ErrorAt{K: s.a.Columns, Samples: len(d)}
	var squares, largest, sum float64
	for n, x := range d {
		if alpha != nil && *alpha != 0 {
			x /= *alpha
		}
		if !finite(x) {
			at.NotFinite++
			continue
		}
		_, err := s.product.At(n/sampleSide, n%sampleSide, 0, x)
		if size, _ := s.magnitudes.At(n/sampleSide, n%sampleSide, 0, 0); size.Fraction != 0 {
			relative := err.Float() / size.Float()
			squares, largest, sum = squares+float64(relative*relative), max(largest, math.Abs(relative)), sum+relative
		}
	}
	if n := float64(at.Samples - at.NotFinite); n > 0 {
		at.RMS, at.Max, at.Bias = new(math.Sqrt(squares/n)), &largest, new(sum/n)
	}
	return at
}
