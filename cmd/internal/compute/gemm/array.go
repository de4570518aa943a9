package gemm

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func width(f mma.Format) int { return (f.Bits() + 7) / 8 }

// array is one input.
type array struct {
	*tensor.Tensor
	name   string     // for messages
	source mma.Format // that holds the file's elements
	format mma.Format // of the data
	rule   mma.Rounding
	scale  mma.Scale // set if the elements are scales
	data   []byte

	// With keep, given holds the elements in the source's format, if rounding changed any.
	keep  bool
	given []byte

	notes, warnings []string
}

// open reads the header of an array.
func (j *Job) open(letter, spec string) (*array, error) {
	a := &array{name: fmt.Sprintf("%s (%s)", letter, text.Line(spec)), rule: mma.NearestEven}
	var err error
	if j.Sent == nil {
		a.Tensor, err = tensor.Open(spec)
	} else if a.name, a.Tensor = spec, j.Sent[spec]; a.Tensor == nil {
		err = errors.New("it was not sent")
	}
	if err != nil {
		return nil, a.cannotRead(err)
	}
	return a, nil
}

// untyped reports whether the file does not say what its elements mean.
func (a *array) untyped() bool { return a.Type.Kind == tensor.Unsigned || a.Type.Kind == tensor.Void }

// interpret decides what the elements mean, when they are wanted in a format.
func (a *array) interpret(want mma.Format, packed bool) error {
	a.source, a.format = a.Type.Format, want
	switch t := a.Type; {
	case t.Kind == tensor.Float:
	case t.Kind == tensor.Signed:
		a.source = map[int]mma.Format{8: mma.FP16, 16: mma.FP32, 32: mma.FP64, 64: mma.FP64}[t.Bits]
	case a.untyped() && t.Bits == 8 && want == mma.E2M1 && packed:
		a.source = want
		a.note("read %v as raw %v bits, two numbers a byte, the low half first", t, want)
		return a.Unpack()
	case a.untyped() && t.Size() == width(want):
		a.source = want
		a.note("read %v as raw %v bits", t, want)
	case t.Kind == tensor.Void && t.Bits == 16:
		a.source = mma.BF16
		a.note("read %v as raw bf16 bits, since ml_dtypes saves bfloat16 so", t)
	default:
		return fmt.Errorf("it holds %v, but needs values as floats or signed integers (use .astype), "+
			"or raw %v bits as uint%d (use .view)", t, want, 8*width(want))
	}
	if want.HasInf() && a.source.Precision() <= want.Precision() && a.source.MinExponent() >= want.MinExponent() {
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

// memory is the number of bytes that the array will take.
func (a *array) memory() int64 {
	each := width(a.format)
	if a.keep && a.source != a.format {
		each += width(a.source)
	}
	return int64(a.Shape.Len()) * int64(each)
}

// element names the one that is stored at a position.
func (a *array) element(n int) string { return "element " + formatIndex(a.Shape.Index(n, a.Fortran)) }

// formatIndex writes an index as Python takes it.
func formatIndex(index []int) string { return strings.ReplaceAll(fmt.Sprint(index), " ", ", ") }

// vector is a view of data as one row.
func vector(f mma.Format, data []byte) twin.Matrix {
	return twin.Matrix{Format: f, Rows: 1, Columns: len(data) / width(f), ColumnStride: 1, Data: data}
}
