package gemm

import (
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// view is an array seen as a stack of matrices. A dimension that is repeated or made up has the stride 0.
type view struct {
	*array
	shape   npy.Shape
	strides []int
}

func newView(a *array) view {
	v := view{a, slices.Clone(a.Shape), make([]int, len(a.Shape))}
	stride := 1
	for i := range v.shape {
		if !a.Fortran {
			i = len(v.shape) - 1 - i
		}
		v.strides[i], stride = stride, stride*v.shape[i]
	}
	return v
}

// insert adds a dimension of length 1.
func (v *view) insert(at int) {
	v.shape, v.strides = slices.Insert(v.shape, at, 1), slices.Insert(v.strides, at, 0)
}

// broadcast repeats the array to fill a shape, as NumPy would, and reports whether it can.
func (v *view) broadcast(shape npy.Shape) bool {
	for len(v.shape) < len(shape) {
		v.insert(0)
	}
	for i, n := range shape {
		if v.shape[i] == 1 {
			v.shape[i], v.strides[i] = n, 0
		}
	}
	return slices.Equal(v.shape, shape)
}

// matrix returns one matrix of the stack.
func (v *view) matrix(index []int) twin.Matrix {
	last, offset := len(v.shape)-1, 0
	for i, x := range index {
		offset += x * v.strides[i]
	}
	return twin.Matrix{
		Format: v.format, Rows: v.shape[last-1], Columns: v.shape[last], RowStride: v.strides[last-1], ColumnStride: v.strides[last],
		Data: v.data[min(offset*width(v.format), len(v.data)):],
	}
}

// part returns up to that many rows and columns of m, from (i, j).
func part(m twin.Matrix, i, j, rows, columns int) twin.Matrix {
	m.Rows, m.Columns = min(rows, m.Rows-i), min(columns, m.Columns-j)
	m.Data = m.Data[min((i*m.RowStride+j*m.ColumnStride)*width(m.Format), len(m.Data)):]
	return m
}

// layout says how the arrays meet, by the rules of NumPy's A @ B + C.
type layout struct {
	a, b, c view
	stack   npy.Shape
	m, k, n int
	shape   npy.Shape // of D
}

// zeros stands for a C that was left out.
func zeros(f mma.Format) *array {
	return &array{File: new(npy.File), format: f, data: make([]byte, width(f))}
}

func newLayout(a, b, c *array) (*layout, error) {
	for _, x := range []*array{a, b} {
		if len(x.Shape) == 0 {
			return nil, fmt.Errorf("%s is a single number: save it with the shape (1, 1)", x.name)
		}
	}
	l := &layout{a: newView(a), b: newView(b), c: newView(c)}
	if len(a.Shape) == 1 {
		l.a.insert(0)
	}
	if len(b.Shape) == 1 {
		l.b.insert(1)
	}
	x, y := len(l.a.shape)-2, len(l.b.shape)-2
	l.m, l.k, l.n = l.a.shape[x], l.a.shape[x+1], l.b.shape[y+1]
	mismatch := fmt.Sprintf("the shapes do not match: %s is %v and %s is %v", a.name, a.Shape, b.name, b.Shape)
	if l.b.shape[y] != l.k {
		remedy := "check the order of the files"
		if l.n == l.k {
			remedy = "if B is stored transposed, save B.T"
		}
		return nil, fmt.Errorf("%s, so A has %d columns but B has %d rows; %s", mismatch, l.k, l.b.shape[y], remedy)
	}
	l.stack = slices.Repeat([]int{1}, max(x, y))
	for _, stack := range []npy.Shape{l.a.shape[:x], l.b.shape[:y]} {
		for i, n := range stack {
			if n != 1 {
				l.stack[len(l.stack)-len(stack)+i] = n
			}
		}
	}
	if !l.a.broadcast(slices.Concat(l.stack, []int{l.m, l.k})) || !l.b.broadcast(slices.Concat(l.stack, []int{l.k, l.n})) {
		return nil, fmt.Errorf("%s; the dimensions before the last two must be equal, or 1", mismatch)
	}

	l.shape = append(npy.Shape{}, l.stack...)
	if len(a.Shape) > 1 {
		l.shape = append(l.shape, l.m)
	}
	if len(b.Shape) > 1 {
		l.shape = append(l.shape, l.n)
	}
	if err := l.shape.Check(); err != nil {
		return nil, fmt.Errorf("the product is too large: %w", err)
	}
	if !l.c.broadcast(l.shape) {
		return nil, fmt.Errorf("the shapes do not match: AB is %v but %s is %v; give C that shape, or one that NumPy would repeat to fill it",
			l.shape, c.name, c.Shape)
	}
	if len(a.Shape) == 1 {
		l.c.insert(len(l.stack))
	}
	if len(b.Shape) == 1 {
		l.c.insert(len(l.stack) + 1)
	}
	return l, nil
}
