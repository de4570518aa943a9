package gemm

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/internal/exact"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Distribution is that of random operands. A value beyond a format's range becomes its largest.
type Distribution string

// The distributions.
const (
	Normal  Distribution = "normal"  // with mean 0 and variance 1
	Uniform Distribution = "uniform" // on (0, 1)
)

// sampleSide is the number of rows of a, and of columns of b.
const sampleSide = 64

// sample is random operands, with the exact product of them and of their magnitudes.
type sample struct {
	a, b                twin.Matrix
	sparse              mma.Sparsity
	product, magnitudes exact.Product
}

// drawFor makes the sample that a model takes, unless it is that already.
func (s *sample) drawFor(ctx context.Context, m *twin.Model, k int, o ErrorOptions) error {
	inB := m.Op("").B()
	if s.a.Format == m.In && s.b.Format == inB && s.sparse == m.Sparse {
		return nil
	}
	random := rand.New(rand.NewPCG(o.Seed, uint64(k)))
	value := random.NormFloat64
	if o.Data == Uniform {
		value = random.Float64
	}
	draw := func(f mma.Format, sparse mma.Sparsity) (values, magnitudes twin.Matrix) {
		values, magnitudes = twin.NewMatrix(f, sampleSide, k), twin.NewMatrix(f, sampleSide, k)
		row, largest := make([]float64, k), f.Float(f.Largest())
		for i := range sampleSide {
			for j := range row {
				if row[j] = min(max(value(), -largest), largest); sparse != 0 && j%sparse.Group() >= sparse.Group()/2 {
					row[j] = 0
				}
			}
			values.SetFloats(i, 0, row)
			for j, x := range row {
				row[j] = max(x, -x)
			}
			magnitudes.SetFloats(i, 0, row)
		}
		return values, magnitudes
	}
	a, absA := draw(m.In, m.Sparse)
	b, absB := draw(inB, 0)
	s.a, s.b, s.sparse = a, transposed(b), m.Sparse
	if err := s.product.Compute(ctx, s.a, s.b, exact.Scales{}); err != nil {
		return err
	}
	return s.magnitudes.Compute(ctx, absA, transposed(absB), exact.Scales{})
}

func transposed(m twin.Matrix) twin.Matrix {
	m.Rows, m.Columns, m.RowStride, m.ColumnStride = m.Columns, m.Rows, m.ColumnStride, m.RowStride
	return m
}

// multiply returns a twin's results, row by row.
func (s *sample) multiply(ctx context.Context, t *Twin) ([]float64, error) {
	var o Options
	if block := t.Model.ScaleBlock; block != 0 {
		n := (s.a.Columns + block - 1) / block
		ones := slices.Repeat([]float32{1}, n*sampleSide)
		o.ScaleA, o.ScaleB = Of(ones, sampleSide, n), Of(ones, n, sampleSide)
	}
	d, _, err := t.Multiply(ctx, OfMatrix(s.a), OfMatrix(s.b), o)
	if err != nil {
		return nil, err
	}
	return d.Floats()
}
