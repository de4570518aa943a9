package gemm

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/mma"
)

// array is one input.
type array struct {
	name  string // for messages
	Type  elementType
	Shape shape.Shape // in which a packed byte counts twice

	// The elements as the caller has them. A dimension that repeats one element has the length 1 among the kept ones.
	stored []byte
	reader io.Reader
	kept   shape.Shape
	order  []int // of the dimensions in memory, the slowest first
	runs   runs

	source mma.Format // that holds those elements
	format mma.Format // of the data
	rule   mma.Rounding
	scale  mma.Scale // set if the elements are scales

	inPlace bool // the data is what is stored
	data    []byte
	strides []int

	// With keep, given holds the elements in the source's format, if rounding changed any.
	keep  bool
	given []byte

	notes, warnings []string
}

// newArray decides what the elements mean, with interpret, and where they will lie.
func newArray(letter string, x *Array, interpret func(*array) error) (*array, error) {
	a := &array{name: cmp.Or(x.Name, letter), Type: x.Type.parse(), Shape: slices.Clone(x.Shape), reader: x.Source, rule: mma.NearestEven}
	err := interpret(a)
	if err == nil {
		err = a.arrange(x)
	}
	if err != nil {
		return nil, a.cannotRead(err)
	}
	return a, nil
}

func (a *array) arrange(x *Array) error {
	extent, err := x.extent()
	if err != nil {
		return err
	}
	strides, last := x.strides(), len(a.Shape)-1
	a.kept, a.order = slices.Clone(a.Shape), rowMajor(len(a.Shape))
	if !a.Type.packed {
		for d, stride := range strides {
			if stride == 0 {
				a.kept[d] = min(a.kept[d], 1)
			}
		}
		slices.SortStableFunc(a.order, func(d, e int) int { return cmp.Compare(strides[e], strides[d]) })
	}
	a.runs = newRuns(a.kept, strides, a.order)
	gaps := a.reader != nil && extent > 0 && !a.runs.dense()
	switch {
	case a.Type.packed && (gaps || last < 0):
		return errors.New("packed values need an array in C order: save it with numpy.ascontiguousarray")
	case gaps:
		return errors.New("the strides of an array with a source must leave no gaps")
	case a.Type.packed:
		a.Shape[last], a.kept[last] = 2*a.Shape[last], 2*a.Shape[last]
	}
	if a.reader == nil {
		a.stored = x.Data[:extent]
	}
	a.inPlace = a.reader == nil && a.source == a.format && a.Type.kind != signed && !a.Type.packed
	a.strides = make([]int, len(a.Shape))
	for i, n := last, 1; i >= 0; i-- {
		switch d := a.order[i]; {
		case a.kept[d] <= 1:
		case a.inPlace:
			a.strides[d] = strides[d]
		default:
			a.strides[d], n = n, n*a.kept[d]
		}
	}
	return a.Shape.Check()
}

// interpret decides what the elements mean, when they are wanted in a format.
func (a *array) interpret(want mma.Format, packed bool) error {
	a.source, a.format = a.Type.format, want
	switch t := a.Type; {
	case t.kind == floating:
	case t.kind == signed:
		a.source = [...]mma.Format{1: mma.FP16, 2: mma.FP32, 4: mma.FP64, 8: mma.FP64}[t.size]
	case t.untyped() && t.size == 1 && want == mma.E2M1 && packed:
		a.source, a.Type.packed = want, true
		a.note("read %v as raw %v bits, two numbers a byte, the low half first", t, want)
	case t.untyped() && t.size == width(want):
		a.source = want
		a.note("read %v as raw %v bits", t, want)
	case t.kind == void && t.size == 2:
		a.source = mma.BF16
		a.note("read %v as raw bf16 bits, since ml_dtypes saves bfloat16 so", t)
	default:
		return fmt.Errorf("it holds %.40v, but needs values as floats or signed integers (use .astype), "+
			"or raw %v bits as uint%d (use .view)", t, want, 8*width(want))
	}
	if width(want) > 1 && a.source.Precision() <= want.Precision() && a.source.MinExponent() >= want.MinExponent() &&
		a.source.MaxExponent() <= want.MaxExponent() {
		a.format = a.source // the twin widens it as it goes, which saves memory
	}
	return nil
}

func (a *array) note(format string, args ...any) {
	a.notes = append(a.notes, a.name+": "+fmt.Sprintf(format, args...))
}

func (a *array) warn(format string, args ...any) {
	a.warnings = append(a.warnings, a.name+": "+fmt.Sprintf(format, args...))
}

func (a *array) cannotRead(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %s: %w", a.name, err)
}

// memory is the number of bytes that the array will take beside the caller's.
func (a *array) memory() int64 {
	if a.inPlace {
		return 0
	}
	each := width(a.format)
	if a.keep && a.source != a.format {
		each += width(a.source)
	}
	return int64(a.kept.Len()) * int64(each)
}

// index returns that of the element which comes at a position in memory.
func (a *array) index(n int) []int {
	index := make([]int, len(a.kept))
	for _, d := range slices.Backward(a.order) {
		index[d], n = n%a.kept[d], n/a.kept[d]
	}
	return index
}

func (a *array) element(n int) string { return "element " + formatIndex(a.index(n)) }

// formatIndex writes an index as Python takes it.
func formatIndex(index []int) string { return strings.ReplaceAll(fmt.Sprint(index), " ", ", ") }
