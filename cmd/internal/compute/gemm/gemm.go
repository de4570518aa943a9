// Package gemm computes D = AB + C from files of tensors on a twin, and measures its error.
package gemm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sync/errgroup"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Job is one product.
type Job struct {
	Model twin.Model
	// The inputs, each as FILE or FILE:NAME. C may be empty for zeros. SA and SB are the scales of a scaled model.
	A, B, C, SA, SB string
	// D is the path of the output, or empty for none.
	D string
	// Sent, if set, holds the inputs by name, in the order above, and Reply takes the place of D.
	Sent  map[string]*tensor.Tensor
	Reply io.Writer

	TransposeB bool
	// Packed says that untyped bytes hold two numbers of fp4 each.
	Packed bool
	// RoundInputs brings A and B into their formats. The zero value is to nearest even.
	RoundInputs mma.Rounding
	// Chunk, if set, is the number of products that the twin adds by itself. The chunks, and then C, are summed in fp32.
	Chunk int
	// Cast, if set, is the format to which D is rounded.
	Cast mma.Format

	// At most one of these asks for a comparison. The second model has the formats and the variant of the first.
	Exact  bool
	Second *twin.Model

	// Warn is told of each of the result's warnings as it arises.
	Warn func(string)
	// Slow is called before the work starts, if that is long and a model has no vector kernel.
	Slow func()
	// Progress is told the share of the work that is done, by one goroutine at a time.
	Progress func(share float64)
}

// Result describes D.
type Result struct {
	Shape    npy.Shape  `json:"shape"`
	Type     string     `json:"dtype"` // NumPy's name
	Chunk    int        `json:"chunk,omitempty"`
	Cast     mma.Format `json:"cast,omitempty"`
	Warnings []string   `json:"warnings"`
	// Readings say how each array was read whose file does not tell its format.
	Readings []string `json:"readings,omitempty"`
	// Comparison is that of D with the second model, or with the exact product of the inputs after their rounding.
	Comparison *Comparison `json:"comparison,omitempty"`
	// If an input was rounded, InputRounding compares that exact product with the one of the inputs as they were
	// given, and Total compares D with the latter.
	InputRounding *Comparison `json:"input_rounding,omitempty"`
	Total         *Comparison `json:"total,omitempty"`
}

const (
	// bandBytes limits how much of D is computed at a time, unless one row is larger.
	bandBytes = 32 << 20
	// longWork is the number of products that take the scalar twin a noticeable time.
	longWork = 1 << 24
)

// Run does the job. Unless it succeeds, the file at D stays as it was.
func (j Job) Run(ctx context.Context) (Result, error) { return j.run(ctx, bandBytes) }

func (j Job) run(ctx context.Context, band int) (Result, error) {
	var in inputs
	defer in.close()
	w, err := j.prepare(&in, band)
	if err != nil {
		return Result{}, err
	}
	header, dtype := tensor.Header(j.D, w.result, w.shape)
	result := Result{Shape: w.shape, Type: dtype.Name, Chunk: j.Chunk, Cast: j.Cast, Warnings: []string{}}
	warn := func(warnings ...string) {
		for _, warning := range warnings {
			result.Warnings = append(result.Warnings, warning)
			j.Warn(warning)
		}
	}
	err = j.write(func(out io.Writer) error {
		if err := j.load(ctx, &in); err != nil {
			return err
		}
		for _, a := range in.files {
			warn(a.warnings...)
			result.Readings = append(result.Readings, a.notes...)
		}
		if w.products() >= longWork && (j.Model.Kernel() == "" || j.Second != nil && j.Second.Kernel() == "") {
			j.Slow()
		}
		if _, err := out.Write(header); err != nil {
			return err
		}
		return w.compute(ctx, out)
	})
	if err != nil {
		return Result{}, err
	}
	if w.overflows > 0 {
		warn(fmt.Sprintf("D: %d of %d values overflowed %v and became infinite", w.overflows, w.shape.Len(), w.result))
	}
	if j.Exact || j.Second != nil {
		result.Comparison = w.tallies.adding.comparison(w.shape)
	}
	if w.inputsRounded() {
		result.InputRounding, result.Total = w.tallies.inputs.comparison(w.shape), w.tallies.total.comparison(w.shape)
	}
	return result, nil
}

// prepare reads the headers, and refuses all that they show to be wrong.
func (j *Job) prepare(in *inputs, band int) (*worker, error) {
	if err := cmp.Or(j.checkChunk(), j.checkOutput(), j.openAll(in)); err != nil {
		return nil, err
	}
	l, err := newLayout(in.a, in.b, cmp.Or(in.c, zeros(j.Model.Out)), j.TransposeB)
	if err == nil {
		err = j.checkScaleShapes(in)
	}
	if err != nil {
		return nil, err
	}
	if in.sa != nil {
		l.addScales(in.sa, in.sb, j.TransposeB)
	}
	l.fold()
	w := newWorker(j, l, band)
	need := w.memory()
	for _, a := range in.files {
		need += a.memory()
	}
	return w, reserve(need)
}

func (j *Job) checkChunk() error {
	for _, m := range []*twin.Model{&j.Model, j.Second} {
		if m != nil && (j.Chunk < 0 || j.Chunk%m.K() != 0) {
			return fmt.Errorf("a chunk holds whole instructions of %d products: give a positive multiple of that, not %d", m.K(), j.Chunk)
		}
	}
	return nil
}

// inputs holds the arrays. One that was left out is nil.
type inputs struct {
	a, b, c, sa, sb *array
	files           []*array
}

func (in *inputs) close() {
	for _, a := range in.files {
		_ = a.Close()
	}
}

func (j *Job) openAll(in *inputs) error {
	op := j.Model.Op("")
	if j.Packed && op.In != mma.E2M1 && op.B() != mma.E2M1 {
		return errors.New("only e2m1 can be packed: leave out --packed")
	}
	for _, x := range []struct {
		array        **array
		letter, spec string
		format       mma.Format // none for scales
		rule         mma.Rounding
	}{
		{&in.a, "A", j.A, op.In, j.RoundInputs}, {&in.b, "B", j.B, op.B(), j.RoundInputs}, {&in.c, "C", j.C, op.Out, 0},
		{&in.sa, "SA", j.SA, 0, 0}, {&in.sb, "SB", j.SB, 0, 0},
	} {
		if x.spec == "" {
			continue
		}
		a, err := j.open(x.letter, x.spec)
		if err != nil {
			return err
		}
		*x.array, in.files = a, append(in.files, a)
		if x.format != 0 {
			a.rule, a.keep = cmp.Or(x.rule, a.rule), j.Exact
			err = a.interpret(x.format, j.Packed)
		} else if op.Scale != 0 {
			err = a.interpretScales(op.Scale)
		}
		if err != nil {
			return a.cannotRead(err)
		}
	}
	return nil
}

// load reads all the arrays at once, or in turn if they share a pipe.
func (j *Job) load(ctx context.Context, in *inputs) error {
	group, loading := errgroup.WithContext(ctx)
	if j.Sent != nil {
		group.SetLimit(1)
	}
	for _, a := range in.files {
		group.Go(func() error { return a.load(loading) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return checkSparsity(ctx, in.a, j.Model.Sparse)
}
