package gemm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/tcprobe/tcprobe/internal/base/memory"
	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Multiply returns D = AB + C in a new array, row by row.
func (t *Twin) Multiply(ctx context.Context, a, b Array, o Options) (Array, Result, error) {
	p, err := t.Prepare(a, b, o)
	if err != nil {
		return Array{}, Result{}, err
	}
	return p.inNewArray(ctx)
}

func (p *Product) inNewArray(ctx context.Context) (Array, Result, error) {
	size := p.layout.shape.Len() * width(p.result)
	if err := reserve(p.Memory() + int64(size)); err != nil {
		return Array{}, Result{}, err
	}
	d := Array{Type: TypeOf(p.result), Shape: p.Shape(), Data: memory.Allocate(size)}
	result, err := p.Into(ctx, d)
	if err != nil {
		return Array{}, Result{}, err
	}
	return d, result, nil
}

// Product is one whose types, shapes and options have been checked, and whose elements have not been read. It can be
// computed once.
type Product struct {
	twin    *Twin
	options Options
	inputs
	layout           *layout
	plan, secondPlan twin.Plan
	result           mma.Format // of D
	bandBytes        int
	started          atomic.Bool
}

// inputs holds the arrays. One that was left out is nil.
type inputs struct {
	a, b, c, sa, sb *array
	all             []*array
}

// Prepare is the first half of [Twin.Multiply], for callers who choose where D goes.
func (t *Twin) Prepare(a, b Array, o Options) (p *Product, err error) {
	if err := t.Model.Validate(); err != nil {
		return nil, err
	}
	p = &Product{twin: t, options: o, bandBytes: bandBytes}
	if err := cmp.Or(o.check(t), p.open(&a, &b)); err != nil {
		return nil, err
	}
	if p.layout, err = newLayout(p.a, p.b, p.c, t.Model.Out, o.TransposeB); err != nil {
		return nil, err
	}
	if err := cmp.Or(p.checkScaleShapes(), p.choosePlans()); err != nil {
		return nil, err
	}
	if p.sa != nil {
		p.layout.addScales(p.sa, p.sb, o.TransposeB)
	}
	return p, reserve(p.Memory())
}

func (p *Product) open(a, b *Array) (err error) {
	op, o := p.twin.Model.Op(""), &p.options
	if !a.present() || !b.present() {
		return errors.New("a product needs both A and B")
	}
	for _, x := range []struct {
		array  **array
		letter string
		given  *Array
		format mma.Format // none for scales
		rule   mma.Rounding
	}{
		{&p.a, "A", a, op.In, o.RoundInputs}, {&p.b, "B", b, op.B(), o.RoundInputs}, {&p.c, "C", &o.C, op.Out, 0},
		{&p.sa, "SA", &o.ScaleA, 0, 0}, {&p.sb, "SB", &o.ScaleB, 0, 0},
	} {
		if !x.given.present() {
			continue
		}
		*x.array, err = newArray(x.letter, x.given, func(a *array) error {
			switch {
			case x.format != 0:
				a.rule, a.keep = cmp.Or(x.rule, a.rule), o.Exact
				return a.interpret(x.format, o.Packed)
			case op.Scale != 0:
				return a.interpretScales(op.Scale)
			}
			return nil
		})
		if err != nil {
			return err
		}
		p.all = append(p.all, *x.array)
	}
	return nil
}

func (p *Product) choosePlans() (err error) {
	choose := func(t *Twin) (twin.Plan, error) {
		plan, err := p.options.plan(t)
		if err != nil {
			return plan, err
		}
		if err = plan.Check(t.Model, p.layout.k); err != nil {
			err = fmt.Errorf("cannot follow the plan %.200q: %w", plan, err)
		}
		return plan, err
	}
	if p.plan, err = choose(p.twin); err != nil {
		return err
	}
	p.result = cmp.Or(p.plan.Cast, p.twin.Model.Out)
	if p.options.Exact && p.plan.Alpha != nil && *p.plan.Alpha != 1 {
		return errors.New("the exact product is AB + C, with no alpha: give a --plan without one, or compare with a second device")
	}
	if second := p.options.Second; second != nil {
		p.secondPlan, err = choose(second)
		if other := cmp.Or(p.secondPlan.Cast, second.Model.Out); err == nil && other != p.result {
			err = fmt.Errorf("one product is in %v and the other in %v: bring them to one format with --cast", p.result, other)
		}
	}
	if p.whole() {
		p.bandBytes = max(p.bandBytes, p.layout.m*p.layout.n*width(p.result))
	}
	return err
}

// whole reports whether the twin must get each matrix as it is, since a plan depends on an element's place in it.
func (p *Product) whole() bool { return p.plan.Edges != nil || p.secondPlan.Edges != nil }

// Shape is that of D.
func (p *Product) Shape() []int { return slices.Clone(p.layout.shape) }

// Format is that of D.
func (p *Product) Format() mma.Format { return p.result }

// Memory is about the most bytes that the work needs beside the caller's arrays.
func (p *Product) Memory() int64 {
	const buffers = 3 // two of D, and one of the second twin's
	w := int64(width(p.result))
	need := buffers * min(int64(p.layout.shape.Len())*w, max(int64(p.bandBytes), int64(p.layout.n)*w))
	for _, a := range p.all {
		need += a.memory()
	}
	return need
}

// reserve asks the system only for large work, since that takes longer than a small product.
func reserve(need int64) error {
	const tiles = 32 << 20 // about what the twin works in
	if need < 4*tiles {
		return nil
	}
	if err := memory.Check(need + tiles); err != nil {
		return fmt.Errorf("the product %w: split A by rows or B by columns, and multiply the parts", err)
	}
	return nil
}

// Into computes D in an array of its shape, whose type is its format, raw bits, or fp32 or fp64 if that holds every
// value. It may have any strides that keep its elements apart, and may share memory with the inputs. After an error,
// its elements mean nothing.
func (p *Product) Into(ctx context.Context, d Array) (Result, error) {
	t := d.Type.parse()
	wider := t.format != p.result && (t.format == mma.FP64 || t.format == mma.FP32 && p.result != mma.FP64)
	extent, err := d.extent()
	switch {
	case err != nil:
	case d.Source != nil || !slices.Equal(d.Shape, p.layout.shape):
		err = fmt.Errorf("it has the shape %v, and needs memory in the shape %v", shape.Shape(d.Shape), p.layout.shape)
	case !wider && (t.packed || t.size != width(p.result) || !t.untyped() && t.format != p.result):
		err = fmt.Errorf("it holds %.40v, and the product is in %v", t, p.result)
	case !apart(d.Shape, d.strides()):
		err = errors.New("its strides may put two elements in one place")
	}
	if err != nil {
		return Result{}, fmt.Errorf("cannot write %s: %w", cmp.Or(d.Name, "D"), err)
	}
	if wider {
		return p.widened(ctx, &d, t.format)
	}
	return p.compute(ctx, &array{Shape: d.Shape, strides: d.strides(), format: p.result, data: d.Data[:extent]}, nil)
}

// widened computes D in its own format, and then stores its values in a wider one.
func (p *Product) widened(ctx context.Context, d *Array, f mma.Format) (Result, error) {
	own, result, err := p.inNewArray(ctx)
	if err != nil || len(own.Data) == 0 {
		return result, err
	}
	from, rows := vector(p.result, own.Data), newRuns(d.Shape, d.strides(), rowMajor(len(d.Shape)))
	values := make([]float64, min(rows[0].length, loadStep))
	for at := 0; at < from.Columns; {
		n := min(len(values), rows[0].length-at%rows[0].length)
		from.Floats(values[:n], 0, at)
		to := twin.Matrix{Format: f, ColumnStride: rows[0].stride, Data: d.Data[rows.offset(at)*width(f):]}
		to.SetFloats(0, 0, values[:n])
		at += n
	}
	return result, nil
}

// apart reports whether each stride is beyond all that the smaller ones reach.
func apart(lengths, strides []int) bool {
	for d, n := range lengths {
		reach := 0
		for e := range lengths {
			if e != d && strides[e] <= strides[d] {
				reach += (lengths[e] - 1) * strides[e]
			}
		}
		if n > 1 && strides[d] <= reach {
			return slices.Contains(lengths, 0)
		}
	}
	return true
}

// Stream writes D row by row, and holds only bands of it in memory. It writes nothing before it has read all the inputs.
func (p *Product) Stream(ctx context.Context, d io.Writer) (Result, error) {
	return p.compute(ctx, nil, d)
}

// longWork is the number of products that take the scalar twin a noticeable time.
const longWork = 1 << 24

func (p *Product) compute(ctx context.Context, d *array, out io.Writer) (Result, error) {
	if p.started.Swap(true) {
		return Result{}, errors.New("the product has been computed: prepare it again")
	}
	o, result := &p.options, p.describe()
	warn := func(warnings ...string) {
		result.Warnings = append(result.Warnings, warnings...)
		for i := 0; o.Warn != nil && i < len(warnings); i++ {
			o.Warn(warnings[i])
		}
	}
	warn(p.caveats(p.twin, &p.plan)...)
	warn(p.caveats(o.Second, &p.secondPlan)...)
	if err := p.load(ctx); err != nil {
		return Result{}, err
	}
	for _, a := range p.all {
		warn(a.warnings...)
		result.Readings = append(result.Readings, a.notes...)
		if d != nil && overlap(a.data, d.data) {
			a.data = slices.Clone(a.data)
		}
	}
	w := newWorker(p, d)
	if o.Slow != nil && w.products() >= longWork {
		if why := cmp.Or(p.twin.whyNoKernel(), o.Second.whyNoKernel()); why != "" {
			o.Slow(why)
		}
	}
	if err := w.compute(ctx, out); err != nil {
		return Result{}, err
	}
	if w.overflows > 0 {
		warn(fmt.Sprintf("D: %d of %d values overflowed %v and became infinite", w.overflows, p.layout.shape.Len(), p.result))
	}
	if o.Exact || o.Second != nil {
		result.Comparison = w.tallies.adding.comparison(p.layout.shape)
	}
	if w.inputsRounded() {
		result.InputRounding, result.Total = w.tallies.inputs.comparison(p.layout.shape), w.tallies.total.comparison(p.layout.shape)
	}
	return result, nil
}

func (p *Product) describe() Result {
	o := &p.options
	r := Result{Info: p.twin.Info, Shape: p.Shape(), Chunk: o.Chunk, Cast: p.plan.Cast, Warnings: []string{}}
	switch r.NumPyType = [...]string{1: "uint8", 2: "uint16", 4: "uint32", 8: "uint64"}[width(p.result)]; p.result {
	case mma.FP64, mma.FP32, mma.FP16:
		r.NumPyType = "float" + r.NumPyType[len("uint"):]
	}
	if o.Plan != nil || p.twin.Plan != nil {
		r.Plan = new(p.plan)
	}
	if o.Second != nil {
		r.Second = new(o.Second.Info)
	}
	return r
}

// caveats says how far a twin is known to hold for this product.
func (p *Product) caveats(t *Twin, plan *twin.Plan) (warnings []string) {
	if t == nil {
		return nil
	}
	if t.Caveat != "" {
		warnings = append(warnings, t.Name+": "+t.Caveat)
	}
	if s := plan.Shape; s != [3]int{} && (s != [3]int{p.layout.m, p.layout.k, p.layout.n} || p.layout.stack.Len() > 1) {
		here := fmt.Sprintf("%d×%d×%d", p.layout.m, p.layout.k, p.layout.n)
		if p.layout.stack.Len() > 1 {
			here = "a stack of " + here
		}
		warnings = append(warnings, fmt.Sprintf("%s: this call was verified at m×k×n = %d×%d×%d, and at %s the library may choose "+
			"another kernel, with other bits: probe it at this shape", t.Name, s[0], s[1], s[2], here))
	}
	return warnings
}
