// Package gemm computes D = AB + C from .npy files on a twin, and measures its error.
package gemm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/twin"
)

// Job is one product.
type Job struct {
	Model twin.Model
	// The paths of the files. C may be empty for zeros, and D for no output.
	A, B, C, D string

	// At most one of these asks for a comparison. The second model has the formats of the first.
	Exact  bool
	Second *twin.Model

	// Warn is told of each input that was changed, before the work starts.
	Warn func(string)
	// Progress is told the share of the work that is done, by one goroutine at a time.
	Progress func(share float64)
}

// Result describes D.
type Result struct {
	Shape      npy.Shape   `json:"shape"`
	Type       string      `json:"dtype"` // NumPy's name
	Warnings   []string    `json:"warnings"`
	Comparison *Comparison `json:"comparison,omitempty"`
}

// bandBytes limits how much of D is in memory, unless one row is larger.
const bandBytes = 64 << 20

// Run does the job. Unless it succeeds, the file at D stays as it was.
func (j Job) Run(ctx context.Context) (Result, error) { return j.run(ctx, bandBytes) }

func (j Job) run(ctx context.Context, band int) (Result, error) {
	arrays := []*array{nil, nil, zeros(j.Model.Out)}
	files := arrays[:2]
	if j.C != "" {
		files = arrays
	}
	for i := range files {
		format := j.Model.In
		if i == 2 {
			format = j.Model.Out
		}
		a, err := open("ABC"[i:i+1], []string{j.A, j.B, j.C}[i], format)
		if err != nil {
			return Result{}, err
		}
		defer a.Close()
		files[i] = a
	}
	l, err := newLayout(arrays[0], arrays[1], arrays[2])
	if err != nil {
		return Result{}, err
	}
	w := worker{Job: j, layout: l}
	header := npy.Header{Type: fileType(j.Model.Out), Shape: l.shape}
	result := Result{Shape: l.shape, Type: header.Type.String(), Warnings: []string{}}
	err = writeTo(j.D, func(out io.Writer) error {
		warnings, err := load(ctx, files)
		if err != nil {
			return err
		}
		for _, warning := range warnings {
			result.Warnings = append(result.Warnings, warning)
			j.Warn(warning)
		}
		if _, err := out.Write(header.Bytes()); err != nil {
			return err
		}
		return w.compute(ctx, out, band)
	})
	if j.Exact || j.Second != nil {
		result.Comparison = w.tally.comparison(l.shape)
	}
	return result, err
}

// writeTo replaces a file, or the one that a link points to, only if write succeeds.
func writeTo(path string, write func(io.Writer) error) error {
	if path == "" {
		return write(io.Discard)
	}
	name, perm := text.Line(path), fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		if !info.Mode().IsRegular() {
			return fmt.Errorf("cannot write %s: it is not an ordinary file; give a name such as D.npy", name)
		}
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
		perm = info.Mode().Perm()
	}
	err := atomicfile.WriteFunc(path, perm, write)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write %s: %w", name, pathErr.Err)
	}
	return err
}

func load(ctx context.Context, files []*array) ([]string, error) {
	group, ctx := errgroup.WithContext(ctx)
	warnings := make([][]string, len(files))
	for i, a := range files {
		group.Go(func() (err error) {
			warnings[i], err = a.load(ctx)
			return err
		})
	}
	err := group.Wait()
	return slices.Concat(warnings...), err
}

// worker computes D, a band of rows at a time.
type worker struct {
	Job
	*layout
	tally tally
	done  float64 // products
}

// band is some rows of one matrix of the product.
type band struct {
	a, b, c, d twin.Matrix
	first      int // the number of elements of D before it
}

func (w *worker) advance(products int64) {
	total := float64(w.shape.Len()) * float64(w.k)
	if w.Exact || w.Second != nil {
		total *= 2
	}
	if w.done += float64(products); total > 0 {
		w.Progress(w.done / total)
	}
}

func (w *worker) compute(ctx context.Context, out io.Writer, bandBytes int) error {
	if w.shape.Len() == 0 {
		return ctx.Err()
	}
	rowBytes := w.n * width(w.Model.Out)
	bands := (w.m*rowBytes + bandBytes - 1) / bandBytes
	rows := (w.m + bands - 1) / bands
	d := twin.NewMatrix(w.Model.Out, rows, w.n)
	var second twin.Matrix
	if w.Second != nil {
		second = twin.NewMatrix(w.Model.Out, rows, w.n)
	}
	for s := range w.stack.Len() {
		index := w.stack.Index(s, false)
		for top := 0; top < w.m; top += rows {
			x := band{a: part(w.a.matrix(index), top, 0, rows, w.k), b: w.b.matrix(index), first: (s*w.m + top) * w.n}
			x.c, x.d = part(w.c.matrix(index), top, 0, rows, w.n), part(d, 0, 0, x.a.Rows, w.n)
			err := w.Model.Multiply(ctx, x.d, x.a, x.b, x.c, w.advance)
			if err == nil {
				_, err = out.Write(x.d.Data[:x.d.Rows*rowBytes])
			}
			if err == nil && w.Exact {
				err = w.compareExact(ctx, x)
			}
			if err == nil && w.Second != nil {
				err = w.compareSecond(ctx, x, part(second, 0, 0, x.d.Rows, w.n))
			}
			if err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}
