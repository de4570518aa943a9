// Package exact multiplies matrices with no rounding at all.
//
// Each row of A and each column of B becomes fixed-point numbers of short digits. Matrices of digits multiply
// exactly in float64, which is the scheme of Ozaki, Ogita, Oishi and Rump.
package exact

import (
	"context"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Side is the number of rows and columns of a [Product] that balances speed against memory.
const Side = 256

// Product holds AB. It can be used again, by one goroutine at a time.
type Product struct {
	a, b   side
	places int
	sums   []int64 // the digits of each element, row by row
	parts  []byte
	total  accumulator
}

// Scales multiply each Block neighbouring values along k. The zero value is none.
type Scales struct {
	Format mma.Scale
	Block  int
	A, B   twin.Matrix
}

// side is A, or the transpose of B.
type side struct {
	twin.Matrix
	scale  mma.Scale
	block  int
	scales twin.Matrix

	low      []int   // for each row, the exponent of its lowest bit
	special  [][]int // for each row, where it is not finite
	places   int     // digits in the widest row
	values   []float64
	operands []operand // of the current panel
	slices   []byte
}

func resize[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}

// floats fills dst with the scaled values of row i, from column j on.
func (s *side) floats(dst []float64, i, j int) {
	s.Floats(dst, i, j)
	for n := 0; s.scale != 0 && n < len(dst); {
		block := (j + n) / s.block
		factor := s.scale.Float(s.scales.At(i, block))
		for ; n < min(len(dst), (block+1)*s.block-j); n++ {
			dst[n] *= factor
		}
	}
}

func (s *side) at(i, j int) float64 {
	s.floats(s.values[:1], i, j)
	return s.values[0]
}

// measure finds the range of bits in each row.
func (s *side) measure(m twin.Matrix) {
	s.Matrix, s.places = m, 0
	s.low, s.special, s.values = resize(s.low, m.Rows), resize(s.special, m.Rows), resize(s.values, panelDepth)
	high := slices.Repeat([]int{math.MinInt32}, m.Rows)
	for i := range s.low {
		s.low[i] = 1024
	}
	for from := 0; from < m.Columns; from += panelDepth {
		values := s.values[:min(panelDepth, m.Columns-from)]
		for i := range m.Rows {
			s.floats(values, i, from)
			for p, x := range values {
				if counts(x) {
					significand, exponent := odd(x)
					s.low[i], high[i] = min(s.low[i], exponent), max(high[i], exponent+bits.Len64(significand))
				} else if x != 0 {
					s.special[i] = append(s.special[i], from+p)
				}
			}
		}
	}
	for i, low := range s.low {
		s.places = max(s.places, (high[i]-low+digitBits-1)/digitBits)
	}
}

// read takes a panel apart.
func (s *side) read(from, depth int) {
	s.operands = slices.Grow(s.operands[:0], s.Rows*depth)
	for i := range s.Rows {
		s.floats(s.values[:depth], i, from)
		for _, x := range s.values[:depth] {
			s.operands = append(s.operands, newOperand(x, s.low[i]))
		}
	}
}

// slice returns the panel with a row for each place of each row.
func (s *side) slice(depth int) twin.Matrix {
	s.slices = resize(s.slices, 8*s.Rows*s.places*depth)
	for i := range s.Rows {
		for p := range depth {
			o := &s.operands[i*depth+p]
			for d, digit := range o.digits[:o.length] {
				row := i*s.places + int(o.first) + d
				binary.LittleEndian.PutUint64(s.slices[8*(row*depth+p):], math.Float64bits(float64(digit)))
			}
		}
	}
	return fp64Matrix(s.slices, s.Rows*s.places, depth)
}

func fp64Matrix(data []byte, rows, columns int) twin.Matrix {
	return twin.Matrix{Format: mma.FP64, Rows: rows, Columns: columns, RowStride: columns, ColumnStride: 1, Data: data}
}

func transpose(m twin.Matrix) twin.Matrix {
	m.Rows, m.Columns, m.RowStride, m.ColumnStride = m.Columns, m.Rows, m.ColumnStride, m.RowStride
	return m
}

// maxSlicePairs is where matrices of digits hold so many zeros that it is quicker to take one operand at a time.
const maxSlicePairs = 64

// Compute sets the product to AB.
func (p *Product) Compute(ctx context.Context, a, b twin.Matrix, s Scales) error {
	p.a.scale, p.a.block, p.a.scales = s.Format, s.Block, s.A
	p.b.scale, p.b.block, p.b.scales = s.Format, s.Block, transpose(s.B)
	p.a.measure(a)
	p.b.measure(transpose(b))
	p.places = p.a.places + p.b.places + 1
	p.sums = resize(p.sums, a.Rows*b.Columns*p.places)
	for from := 0; from < a.Columns; from += panelDepth {
		depth := min(panelDepth, a.Columns-from)
		p.a.read(from, depth)
		p.b.read(from, depth)
		add := p.addSlices
		if p.a.places*p.b.places > maxSlicePairs {
			add = p.addOperands
		}
		if err := add(ctx, depth); err != nil {
			return err
		}
		for sum := range slices.Chunk(p.sums, p.places) {
			for d := range p.places - 1 {
				sum[d], sum[d+1] = sum[d]&digitMask, sum[d+1]+sum[d]>>digitBits
			}
		}
	}
	return nil
}

func (p *Product) sum(i, j int) []int64 { return p.sums[(i*p.b.Rows+j)*p.places:][:p.places] }

func (p *Product) addSlices(ctx context.Context, depth int) error {
	order, err := twin.ParseOrder("(c 0)")
	if err != nil {
		return err
	}
	fused := twin.Model{
		In: mma.FP64, Out: mma.FP64, Order: order, Exact: true, Rounding: mma.NearestEven,
		ResultBits: mma.FP64.Precision(), Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
	a, b := p.a.slice(depth), transpose(p.b.slice(depth))
	p.parts = resize(p.parts, 8*a.Rows*b.Columns)
	if err := fused.Multiply(ctx, fp64Matrix(p.parts, a.Rows, b.Columns), a, b, twin.Matrix{}, nil); err != nil {
		return err
	}
	parts := p.parts
	for row := range a.Rows {
		i, place := row/p.a.places, row%p.a.places
		for j := range p.b.Rows {
			sum := p.sum(i, j)[place:]
			for d := range p.b.places {
				sum[d] += int64(math.Float64frombits(binary.LittleEndian.Uint64(parts)))
				parts = parts[8:]
			}
		}
	}
	return nil
}

func (p *Product) addOperands(ctx context.Context, depth int) error {
	for i := 0; i < p.a.Rows && ctx.Err() == nil; i++ {
		for j := range p.b.Rows {
			sum := p.sum(i, j)
			for n := range depth {
				x, y := &p.a.operands[i*depth+n], &p.b.operands[j*depth+n]
				for s, dx := range x.digits[:x.length] {
					for t, dy := range y.digits[:y.length] {
						sum[int(x.first+y.first)+s+t] += int64(dx) * int64(dy)
					}
				}
			}
		}
	}
	return ctx.Err()
}

// At returns element (i, j) of the product plus c, and the error of d as a value for it. If an operand is not
// finite, the value is the infinity or NaN that IEEE 754 gives. The error has no meaning unless both are finite.
func (p *Product) At(i, j int, c, d float64) (value, err Number) {
	special := 0.0
	if !counts(c) {
		special += c
	}
	for _, positions := range [][]int{p.a.special[i], p.b.special[j]} {
		for n := 0; n < len(positions) && !math.IsNaN(special); n++ {
			special += p.a.at(i, positions[n]) * p.b.at(j, positions[n])
		}
	}
	if special != 0 {
		return Number{Fraction: special}, Number{}
	}
	p.total.reset(p.sum(i, j), p.a.low[i]+p.b.low[j])
	p.total.add(c, 0)
	value = p.total.number()
	p.total.add(-d, 0)
	err = p.total.number()
	err.Fraction = -err.Fraction
	return value, err
}

// ErrorOf returns element (i, j) of another product plus its c, less that of this one plus c. It has no meaning
// unless both are finite.
func (p *Product) ErrorOf(other *Product, i, j int, c, otherC float64) Number {
	p.total.reset(p.sum(i, j), p.a.low[i]+p.b.low[j])
	p.total.add(c, 0)
	p.total.add(-otherC, 0)
	for place, digit := range other.sum(i, j) {
		p.total.add(float64(-digit), other.a.low[i]+other.b.low[j]+place*digitBits)
	}
	err := p.total.number()
	err.Fraction = -err.Fraction
	return err
}
