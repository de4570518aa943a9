package gemm

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"unsafe"

	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Array is a view of elements, with at most 32 dimensions and 2^34 elements. The zero value is no array.
type Array struct {
	Type  Type
	Shape []int
	// Strides counts elements, and none is negative. Nil means row by row, with no gaps.
	Strides []int
	Data    []byte
	// Source, if set, gives what Data would hold, and then ends. The strides must leave no gaps. It is converted as it
	// is read, so it is never in memory in a wider type than it is needed. An [io.Closer] is closed to end a wait.
	Source io.Reader
	// Name stands for the array in messages. The default is its letter.
	Name string
}

// Of returns a view of values, row by row. With no shape it is a vector. Unsigned integers are raw bits.
func Of[T float32 | float64 | int8 | int16 | int32 | int64 | uint8 | uint16 | uint32 | uint64](values []T, shape ...int) Array {
	if shape == nil {
		shape = []int{len(values)}
	}
	data := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(T(0))))
	return Array{Type: Type(reflect.TypeFor[T]().Name()), Shape: shape, Data: data}
}

// OfMatrix returns a view of a matrix.
func OfMatrix(m twin.Matrix) Array {
	return Array{Type: TypeOf(m.Format), Shape: []int{m.Rows, m.Columns}, Strides: []int{m.RowStride, m.ColumnStride}, Data: m.Data}
}

// Floats returns the values of an array in memory whose type is a format, row by row.
func (a Array) Floats() ([]float64, error) {
	t := a.Type.parse()
	if t.kind != floating || t.packed || a.Source != nil {
		return nil, fmt.Errorf("only an array in memory whose type is a format has values, and this holds %.40s", a.Type)
	}
	if _, err := a.extent(); err != nil {
		return nil, fmt.Errorf("the array is malformed: %w", err)
	}
	values := make([]float64, shape.Shape(a.Shape).Len())
	runs := newRuns(a.Shape, a.strides(), rowMajor(len(a.Shape)))
	vector(t.format, runs.read(a.Data, t.size, 0, len(values), new([]byte))).Floats(values, 0, 0)
	return values, nil
}

func (a *Array) present() bool {
	return a.Type != "" || a.Data != nil || a.Source != nil || a.Shape != nil
}

func (a *Array) strides() []int {
	if a.Strides != nil {
		return a.Strides
	}
	strides, n := make([]int, len(a.Shape)), 1
	for d := len(strides) - 1; d >= 0; d-- {
		strides[d], n = n, n*a.Shape[d]
	}
	return strides
}

// extent returns the number of bytes from the first element to the end of the last, which must lie within the data.
func (a *Array) extent() (int, error) {
	s := shape.Shape(a.Shape)
	if err := s.Check(); err != nil {
		return 0, err
	}
	if a.Strides != nil && len(a.Strides) != len(s) {
		return 0, fmt.Errorf("it has %d strides for the shape %v", len(a.Strides), s)
	}
	elements := float64(s.Len())
	if a.Strides != nil && elements > 0 {
		elements = 1
		for d, stride := range a.Strides {
			if stride < 0 && s[d] > 1 {
				return 0, errors.New("it has a negative stride: copy it into the order that you mean")
			}
			elements += float64(s[d]-1) * float64(stride)
		}
	}
	size := elements * float64(a.Type.parse().size)
	if a.Source == nil && size > float64(len(a.Data)) {
		return 0, fmt.Errorf("its shape %v and strides reach past its %d bytes", s, len(a.Data))
	}
	return int(size), nil
}

// overlap reports whether two buffers share a byte.
func overlap(x, y []byte) bool {
	p, q := uintptr(unsafe.Pointer(unsafe.SliceData(x))), uintptr(unsafe.Pointer(unsafe.SliceData(y)))
	return len(x) > 0 && len(y) > 0 && p < q+uintptr(len(y)) && q < p+uintptr(len(x))
}

// vector is a view of data as one row.
func vector(f mma.Format, data []byte) twin.Matrix {
	return twin.Matrix{Format: f, Rows: 1, Columns: len(data) / width(f), ColumnStride: 1, Data: data}
}

func rowMajor(dimensions int) []int {
	order := make([]int, dimensions)
	for d := range order {
		order[d] = d
	}
	return order
}

// runs holds the dimensions of an array, the fastest first, with those joined that lie end to end.
type runs []struct{ length, stride int }

// newRuns takes the dimensions in an order that starts with the slowest.
func newRuns(lengths, strides, order []int) runs {
	r := runs{{1, 1}}
	for i := len(order) - 1; i >= 0; i-- {
		switch d, last := order[i], &r[len(r)-1]; {
		case lengths[d] == 1:
		case last.length == 1:
			last.length, last.stride = lengths[d], strides[d]
		case strides[d] == last.length*last.stride:
			last.length *= lengths[d]
		default:
			r = append(r, runs{{lengths[d], strides[d]}}...)
		}
	}
	return r
}

func (r runs) dense() bool { return len(r) == 1 && r[0].stride == 1 }

// offset counts the elements that lie in memory before element n.
func (r runs) offset(n int) (offset int) {
	for _, d := range r {
		offset, n = offset+n%d.length*d.stride, n/d.length
	}
	return offset
}

// read returns n elements of that size, from one on. It copies them to the buffer unless they are neighbours.
func (r runs) read(data []byte, size, from, n int, buffer *[]byte) []byte {
	if r.dense() || n == 0 {
		return data[from*size:][:n*size]
	}
	out := (*buffer)[:0]
	for end := from + n; from < end; {
		offset, count := r.offset(from), min(r[0].length-from%r[0].length, end-from)
		if from += count; r[0].stride == 1 {
			out = append(out, data[offset*size:][:count*size]...)
			continue
		}
		for i := range count {
			out = append(out, data[(offset+i*r[0].stride)*size:][:size]...)
		}
	}
	*buffer = out
	return out
}
