// Package gemm takes the arrays of the public package of that name from files, and writes its product to one.
package gemm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"runtime/debug"

	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// Job is one product.
type Job struct {
	Twin *gemm.Twin
	// The inputs, each as FILE or FILE:NAME. C may be empty for zeros. SA and SB are the scales of a scaled model.
	A, B, C, SA, SB string
	// D is the path of the output, or empty for none.
	D string

	// Options holds the rest, but no array.
	gemm.Options
}

// Run does the job. Unless it succeeds, the file at D stays as it was.
func (j Job) Run(ctx context.Context) (Report, error) {
	if err := j.checkOutput(); err != nil {
		return Report{}, err
	}
	var a, b gemm.Array
	var files []*file
	for _, x := range []struct {
		array        *gemm.Array
		letter, spec string
	}{{&a, "A", j.A}, {&b, "B", j.B}, {&j.Options.C, "C", j.C}, {&j.ScaleA, "SA", j.SA}, {&j.ScaleB, "SB", j.SB}} {
		if x.spec == "" {
			continue
		}
		f, err := open(x.letter, x.spec)
		if err != nil {
			return Report{}, err
		}
		defer f.Close()
		*x.array, files = f.array(), append(files, f)
	}
	p, err := j.Twin.Prepare(a, b, j.Options)
	if err != nil {
		return Report{}, err
	}
	// By default, garbage would grow to the size of the arrays.
	debug.SetMemoryLimit(p.Memory() + p.Memory()/8 + 128<<20*int64(runtime.GOMAXPROCS(0)))
	report := Report{Info: j.Twin.Info, Output: j.D}
	header, dtype := tensor.Header(j.D, p.Format(), p.Shape())
	err = j.write(func(out io.Writer) error {
		if _, err = out.Write(header); err == nil {
			report.Result, err = p.Stream(ctx, writingBack{out})
		}
		return err
	})
	report.NumPyType = dtype.Name
	for _, f := range files {
		if f.another {
			report.Warnings = append(report.Warnings, f.name+" holds several arrays, and only the first is used")
			if j.Warn != nil {
				j.Warn(report.Warnings[len(report.Warnings)-1])
			}
		}
	}
	return report, err
}

// writingBack sends each band on its way to the disk.
type writingBack struct{ io.Writer }

func (w writingBack) Write(band []byte) (int, error) {
	defer startWriteBack(w.Writer)
	return w.Writer.Write(band)
}

// file reads the elements of a tensor.
type file struct {
	*tensor.Tensor
	name    string
	read    int
	another bool // array follows this one
}

func open(letter, spec string) (*file, error) {
	name := fmt.Sprintf("%s (%s)", letter, text.Line(spec))
	t, err := tensor.Open(spec)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, err)
	}
	return &file{Tensor: t, name: name}, nil
}

func (f *file) array() gemm.Array {
	a := gemm.Array{Type: gemm.Type(f.Type.Name), Shape: f.Shape, Source: f, Name: f.name}
	if f.Type.Bits == 4 { // Fill unpacks it
		a.Type = gemm.TypeOf(f.Type.Format)
	}
	for d, n := 0, 1; f.Fortran && d < len(f.Shape); d++ {
		a.Strides, n = append(a.Strides, n), n*f.Shape[d]
	}
	return a
}

// Read needs room for whole elements.
func (f *file) Read(buffer []byte) (n int, err error) {
	if n = min(len(buffer), f.Shape.Len()*f.Type.Size()-f.read); n == 0 {
		if f.another, err = f.End(); err == nil {
			err = io.EOF
		}
		return 0, err
	}
	if err := f.Fill(buffer[:n]); err != nil {
		return 0, err
	}
	f.read += n
	return n, nil
}
