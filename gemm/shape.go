package gemm

import (
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// view is an array seen as a stack of matrices. A dimension that is repeated or made up has the stride 0.
type view struct {
	*array
	shape   shape.Shape
	strides []int
}

func newView(a *array) view { return view{a, slices.Clone(a.Shape), slices.Clone(a.strides)} }

// insert adds a dimension of length 1.
func (v *view) insert(at int) {
	v.shape, v.strides = slices.Insert(v.shape, at, 1), slices.Insert(v.strides, at, 0)
}

// broadcast repeats the array to fill a shape, as NumPy would, and reports whether it can.
func (v *view) broadcast(to shape.Shape) bool {
	for len(v.shape) < len(to) {
		v.insert(0)
	}
	for i, n := range to {
		if v.shape[i] == 1 {
			v.shape[i], v.strides[i] = n, 0
		}
	}
	return slices.Equal(v.shape, to)
}

// swap transposes each matrix.
func (v *view) swap() {
	last := len(v.shape) - 1
	v.shape[last-1], v.shape[last] = v.shape[last], v.shape[last-1]
	v.strides[last-1], v.strides[last] = v.strides[last], v.strides[last-1]
}

// offset counts the elements that are stored before the first whose index starts so.
func (v *view) offset(index []int) (n int) {
	for i, x := range index {
		n += x * v.strides[i]
	}
	return n
}

// matrix returns one matrix of the stack. It is the zero value if there is no array.
func (v *view) matrix(index []int) twin.Matrix {
	if v.array == nil {
		return twin.Matrix{}
	}
	return v.matrixIn(v.format, v.data, index)
}

// asGiven is matrix before any rounding.
func (v *view) asGiven(index []int) twin.Matrix {
	if v.given == nil {
		return v.matrix(index)
	}
	return v.matrixIn(v.source, v.given, index)
}

func (v *view) matrixIn(f mma.Format, data []byte, index []int) twin.Matrix {
	last := len(v.shape) - 1
	return twin.Matrix{
		Format: f, Rows: v.shape[last-1], Columns: v.shape[last], RowStride: v.strides[last-1], ColumnStride: v.strides[last],
		Data: data[min(v.offset(index)*width(f), len(data)):],
	}
}

// part returns up to that many rows and columns of m, from (i, j).
func part(m twin.Matrix, i, j, rows, columns int) twin.Matrix {
	if m.Format == 0 {
		return m
	}
	m.Rows, m.Columns = min(rows, m.Rows-i), min(columns, m.Columns-j)
	m.Data = m.Data[min((i*m.RowStride+j*m.ColumnStride)*width(m.Format), len(m.Data)):]
	return m
}

// layout says how the arrays meet, by the rules of NumPy's A @ B + C.
type layout struct {
	a, b, c   view
	sa, sb, d view // which may have no array
	stack     shape.Shape
	m, k, n   int
	shape     shape.Shape // of D
	// A vector as A leaves D without its rows, and one as B without its columns.
	noRows, noColumns bool
}

// zeros stands for a C that was left out.
func zeros(f mma.Format) *array {
	return &array{format: f, data: make([]byte, width(f))}
}

// left sees A, or its scales, as matrices. A vector is a row.
func left(a *array) view {
	v := newView(a)
	if len(a.Shape) == 1 {
		v.insert(0)
	}
	return v
}

// right sees B, or its scales, as matrices. A vector is a column.
func right(b *array, transpose bool) view {
	v := newView(b)
	if len(b.Shape) == 1 {
		v.insert(1)
	} else if transpose {
		v.swap()
	}
	return v
}

// addScales takes scales whose shapes follow from those of A and B.
func (l *layout) addScales(sa, sb *array, transposeB bool) {
	l.sa, l.sb = left(sa), right(sb, transposeB)
	for _, v := range []*view{&l.sa, &l.sb} {
		v.broadcast(slices.Concat(l.stack, v.shape[len(v.shape)-2:]))
	}
}

// fold takes a stack of matrices that share one B as the rows of one matrix, where their strides allow it. The twin
// then prepares B once for many rows, and not for each matrix of a batch.
func (l *layout) fold() {
	rows, columns := []*view{&l.a, &l.c}, []*view{&l.b}
	if l.sa.array != nil {
		rows, columns = append(rows, &l.sa), append(columns, &l.sb)
	}
	if l.d.array != nil {
		rows = append(rows, &l.d)
	}
	varies := func(d int) bool { return slices.ContainsFunc(columns, func(v *view) bool { return v.strides[d] != 0 }) }
	for d := len(l.stack) - 1; d >= 0 && !varies(d); d-- {
		if slices.ContainsFunc(rows, func(v *view) bool { return l.m > 1 && l.stack[d] > 1 && v.strides[d] != l.m*v.strides[d+1] }) {
			return
		}
		for _, v := range rows {
			if v.shape[d+1] *= l.stack[d]; l.m == 1 {
				v.strides[d+1] = v.strides[d]
			}
		}
		for _, v := range slices.Concat(rows, columns) {
			v.shape, v.strides = slices.Delete(v.shape, d, d+1), slices.Delete(v.strides, d, d+1)
		}
		l.m, l.stack = l.m*l.stack[d], l.stack[:d]
	}
}

func newLayout(a, b, c *array, out mma.Format, transposeB bool) (*layout, error) {
	for _, x := range []*array{a, b} {
		if len(x.Shape) == 0 {
			return nil, fmt.Errorf("%s is a single number: save it with the shape (1, 1)", x.name)
		}
	}
	if c == nil {
		c = zeros(out)
	}
	l := &layout{noRows: len(a.Shape) == 1, noColumns: len(b.Shape) == 1}
	l.a, l.b, l.c = left(a), right(b, transposeB), newView(c)
	x, y := len(l.a.shape)-2, len(l.b.shape)-2
	l.m, l.k, l.n = l.a.shape[x], l.a.shape[x+1], l.b.shape[y+1]
	mismatch := func() string {
		return fmt.Sprintf("the shapes do not match: %s is %v and %s is %v", a.name, a.Shape, b.name, b.Shape)
	}
	if l.b.shape[y] != l.k {
		remedy := "check the order of the files"
		switch {
		case a.format == mma.E2M1 && a.Type.untyped() && 2*l.k == l.b.shape[y], b.format == mma.E2M1 && b.Type.untyped() && 2*l.b.shape[y] == l.k:
			remedy = "if each byte holds two numbers, add --packed"
		case l.n == l.k && transposeB:
			remedy = "leave out --transpose-b"
		case l.n == l.k:
			remedy = "if B is stored transposed, save B.T or add --transpose-b"
		}
		text := mismatch()
		if transposeB {
			text += " before it is transposed"
		}
		return nil, fmt.Errorf("%s, so A has %d columns but B has %d rows; %s", text, l.k, l.b.shape[y], remedy)
	}
	l.stack = slices.Repeat([]int{1}, max(x, y))
	for _, stack := range []shape.Shape{l.a.shape[:x], l.b.shape[:y]} {
		for i, n := range stack {
			if n != 1 {
				l.stack[len(l.stack)-len(stack)+i] = n
			}
		}
	}
	if !l.a.broadcast(slices.Concat(l.stack, []int{l.m, l.k})) || !l.b.broadcast(slices.Concat(l.stack, []int{l.k, l.n})) {
		return nil, fmt.Errorf("%s; the dimensions before the last two must be equal, or 1", mismatch())
	}

	l.shape = append(shape.Shape{}, l.stack...)
	if !l.noRows {
		l.shape = append(l.shape, l.m)
	}
	if !l.noColumns {
		l.shape = append(l.shape, l.n)
	}
	if err := l.shape.Check(); err != nil {
		return nil, fmt.Errorf("the product is too large: %w", err)
	}
	if !l.c.broadcast(l.shape) {
		return nil, fmt.Errorf("the shapes do not match: AB is %v but %s is %v; give C that shape, or one that NumPy would repeat to fill it",
			l.shape, c.name, c.Shape)
	}
	l.asMatrices(&l.c)
	return l, nil
}

// asMatrices gives a view in D's shape the dimensions that vectors left out.
func (l *layout) asMatrices(v *view) {
	if l.noRows {
		v.insert(len(l.stack))
	}
	if l.noColumns {
		v.insert(len(l.stack) + 1)
	}
}
