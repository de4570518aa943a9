package gemm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// numPyFormats are those that NumPy has a type for. Files hold the others as raw bits.
var numPyFormats = map[npy.Type]mma.Format{{Kind: 'f', Size: 2}: mma.FP16, {Kind: 'f', Size: 4}: mma.FP32, {Kind: 'f', Size: 8}: mma.FP64}

func width(f mma.Format) int { return (f.Bits() + 7) / 8 }

// fileType is the type in which a format is saved.
func fileType(f mma.Format) npy.Type {
	if t := (npy.Type{Kind: 'f', Size: width(f)}); numPyFormats[t] == f {
		return t
	}
	return npy.Type{Kind: 'u', Size: width(f)}
}

// array is one input file.
type array struct {
	*npy.File
	name   string     // for messages
	source mma.Format // of the file's elements
	format mma.Format // of the data
	data   []byte
}

// open reads the header of an array whose values are wanted in a format.
func open(letter, path string, want mma.Format) (*array, error) {
	a := &array{name: fmt.Sprintf("%s (%s)", letter, text.Line(path)), format: want}
	var err error
	if a.File, err = npy.Open(path); err != nil {
		return nil, a.cannotRead(err)
	}
	raw := a.Type.Kind == 'u' || a.Type.Kind == 'V' // ml_dtypes saves bfloat16 and float8 as plain bytes
	switch a.source = numPyFormats[a.Type]; {
	case raw && a.Type.Size == width(want):
		a.source = want
	case a.source == 0:
		_ = a.Close()
		return nil, a.cannotRead(fmt.Errorf("it holds %v, but needs values as float16, float32 or float64 (use .astype), "+
			"or raw %v bits as uint%d (use .view)", a.Type, want, 8*width(want)))
	case a.source.Precision() <= want.Precision() && a.source.MinExponent() >= want.MinExponent():
		a.format = a.source // the twin widens it as it goes, which saves memory
	}
	return a, nil
}

func (a *array) cannotRead(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %s: %w", a.name, err)
}

// vector is a view of data as one row.
func vector(f mma.Format, data []byte) twin.Matrix {
	return twin.Matrix{Format: f, Rows: 1, Columns: len(data) / width(f), ColumnStride: 1, Data: data}
}

// load reads the elements, a few at a time, so that a file is never in memory in a wider type than it is needed.
func (a *array) load(ctx context.Context) (warnings []string, err error) {
	defer context.AfterFunc(ctx, func() { _ = a.Close() })()
	const chunk = 1 << 14
	total, w := a.Shape.Len(), width(a.format)
	if a.Whole {
		a.data = make([]byte, 0, total*w)
	}
	r := rounder{array: a, wanted: make([]float64, chunk), got: make([]float64, chunk)}
	buffer := make([]byte, chunk*a.Type.Size)
	for from := 0; from < total && err == nil; from += chunk {
		n := min(chunk, total-from)
		a.data = slices.Grow(a.data, n*w)[:(from+n)*w]
		if part := a.data[from*w:]; a.source == a.format {
			if err = a.Fill(part); err == nil {
				err = r.checkRaw(from, vector(a.format, part))
			}
		} else if err = a.Fill(buffer[:n*a.Type.Size]); err == nil {
			err = r.round(from, vector(a.format, part), vector(a.source, buffer))
		}
	}
	another := false
	if err == nil {
		another, err = a.End()
	}
	if err != nil {
		return nil, a.cannotRead(cmp.Or(ctx.Err(), err))
	}
	warnings = r.warnings()
	if another {
		warnings = append(warnings, a.name+" holds several arrays, and only the first is used")
	}
	return warnings, nil
}

// rounder brings the elements of an array into its format, and counts those that change.
type rounder struct {
	*array
	wanted, got []float64

	changed, infinite int
	example           string
}

func (r *rounder) element(n int) string { return "element " + formatIndex(r.Shape.Index(n, r.Fortran)) }

// formatIndex writes an index as Python takes it.
func formatIndex(index []int) string { return strings.ReplaceAll(fmt.Sprint(index), " ", ", ") }

func (r *rounder) round(from int, dst, src twin.Matrix) error {
	wanted, got := r.wanted[:dst.Columns], r.got[:dst.Columns]
	src.Floats(wanted, 0, 0)
	if n := dst.SetFloats(0, 0, wanted); n < len(wanted) {
		return fmt.Errorf("%s is %v, but the finite numbers of %v end at ±%v: scale or clip the array",
			r.element(from+n), wanted[n], r.format, r.format.Float(r.format.Largest()))
	}
	dst.Floats(got, 0, 0)
	for n, x := range wanted {
		if got[n] == x || math.IsNaN(x) {
			continue
		}
		if r.changed++; r.changed == 1 {
			r.example = fmt.Sprintf("%s, %v, became %v", r.element(from+n), x, got[n])
		}
		if math.IsInf(got[n], 0) {
			r.infinite++
		}
	}
	return nil
}

// checkRaw looks at the bits of a pattern that carry no value.
func (r *rounder) checkRaw(from int, m twin.Matrix) error {
	if r.format != mma.TF32 && r.format.Bits()%8 == 0 {
		return nil
	}
	for n := range m.Columns {
		pattern := m.At(0, n)
		if !r.format.Fits(pattern) {
			return fmt.Errorf("%s is %#x, but %v has %d bits: put one number in the low bits of each byte",
				r.element(from+n), pattern, r.format, r.format.Bits())
		}
		if r.format == mma.TF32 && pattern&(1<<13-1) != 0 {
			r.changed++
		}
	}
	return nil
}

func (r *rounder) warnings() (warnings []string) {
	switch {
	case r.changed == 0:
	case r.source == r.format:
		warnings = append(warnings, fmt.Sprintf("%s: the low 13 bits of %d of %d patterns are set, and tf32 ignores them",
			r.name, r.changed, r.Shape.Len()))
	default:
		warnings = append(warnings, fmt.Sprintf("%s: rounded %d of %d values to the nearest %v; %s",
			r.name, r.changed, r.Shape.Len(), r.format, r.example))
	}
	if r.infinite > 0 {
		warnings = append(warnings, fmt.Sprintf("%s: %d of them overflowed %v and became infinite", r.name, r.infinite, r.format))
	}
	return warnings
}
