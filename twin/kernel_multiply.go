package twin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// Multiply sets D to AB + C. Each element chains the instruction along k: the result of one is the c of the next,
// and the last is padded with zeros. It uses every core, and vector code where the CPU and the model allow.
//
// D has the model's output format, and shares no memory with the others. A and B have its input format, and C its
// output format, or any format that they hold exactly, such as fp16 for tf32. The zero Matrix as C means zeros.
// If progress is not nil, it is told of each further number of products done, by one goroutine at a time.
func (m Model) Multiply(ctx context.Context, D, A, B, C Matrix, progress func(products int64)) error {
	return m.MultiplyScaled(ctx, D, A, B, C, Matrix{}, Matrix{}, progress)
}

// MultiplyScaled is Multiply for any model. If it has block scales, SA holds one for each ScaleBlock values in a row
// of A, and SB one for as many in a column of B; the last block may be short. A scale takes one byte, and the Format
// of SA and SB is ignored. A sparse A is given in full, zeros included.
func (m Model) MultiplyScaled(ctx context.Context, D, A, B, C, SA, SB Matrix, progress func(products int64)) error {
	return m.MultiplyStack(ctx, []Product{{D, A, B, C, SA, SB}}, progress)
}

// Product holds the matrices of [Model.MultiplyScaled]. They are read where they lie, with any strides.
type Product struct{ D, A, B, C, SA, SB Matrix }

// MultiplyStack is MultiplyScaled for several products, whose shapes may differ. They share the cores, so it is
// quicker than a call for each when they are small.
func (m Model) MultiplyStack(ctx context.Context, products []Product, progress func(products int64)) error {
	return m.multiply(ctx, simd.Best(), products, progress)
}

// Kernel names the vector instructions with which this CPU multiplies matrices for the model, such as "AVX2". It is
// empty if the scalar twin must do the work, which takes some hundreds of times as long.
func (m Model) Kernel() string {
	if m.WhyNoKernel() != "" {
		return ""
	}
	return simd.Best().Name
}

// WhyNoKernel says why [Model.Kernel] is empty, in a clause such as "the vector kernels lack rounding down with the
// signed zeros of IEEE 754". It is empty if there is a kernel.
func (m Model) WhyNoKernel() string {
	err := m.Validate()
	if err == nil {
		_, err = m.findKernel(simd.Best(), true, false)
	}
	if err != nil {
		return err.Error()
	}
	return ""
}

// multiply uses no vector kernel if set is nil.
func (m *Model) multiply(ctx context.Context, set *simd.Set, products []Product, progress func(int64)) error {
	if err := m.Validate(); err != nil {
		return err
	}
	for i := range products {
		if err := products[i].check(m); err != nil {
			return err
		}
	}
	return m.eachTile(ctx, set, products, progress, func(w *worker, tile Product) error { return w.multiply(ctx, tile, nil) })
}

// byteFormat stands for any format of one byte.
const byteFormat = mma.E4M3

// absent reports whether the matrix was left out.
func (m *Matrix) absent() bool { return m.Format == 0 && m.Data == nil }

func (p *Product) check(m *Model) error {
	c := p.C
	if c.absent() {
		c = p.D
	}
	formats := [...]mma.Format{m.In, cmp.Or(m.InB, m.In), m.Out, m.Out}
	for i, x := range [...]*Matrix{&p.A, &p.B, &p.C, &p.D} {
		if x == &p.C && x.absent() {
			continue
		}
		if err := x.check(); err != nil {
			return fmt.Errorf("matrix %c is malformed: %w", 'A'+i, err)
		}
		if want := formats[i]; x.Format != want && (x == &p.D || !holds(want, x.Format)) {
			return fmt.Errorf("matrix %c is in %v: convert it to %v with SetFloats", 'A'+i, x.Format, want)
		}
	}
	if p.A.Columns != p.B.Rows || p.D.Rows != p.A.Rows || p.D.Columns != p.B.Columns || c.Rows != p.D.Rows || c.Columns != p.D.Columns {
		return fmt.Errorf("the product D = AB + C needs m×k, k×n and two m×n matrices, but A is %d×%d, B %d×%d, C %d×%d and D %d×%d",
			p.A.Rows, p.A.Columns, p.B.Rows, p.B.Columns, c.Rows, c.Columns, p.D.Rows, p.D.Columns)
	}
	return cmp.Or(p.checkScales(m), p.checkSparsity(m.Sparse))
}

func (p *Product) checkScales(m *Model) error {
	if m.Scale == 0 {
		if p.SA.Data != nil || p.SB.Data != nil {
			return errors.New("the mode has no block scales: leave out SA and SB, or choose a mode with scales")
		}
		return nil
	}
	n, sa, sb := ceilDiv(p.A.Columns, m.ScaleBlock), p.SA.asBytes(), p.SB.asBytes()
	if sa.Rows != p.A.Rows || sa.Columns != n || sb.Rows != n || sb.Columns != p.B.Columns {
		return fmt.Errorf("with a scale for each %d of k = %d, SA must be %d×%d and SB %d×%d, but they are %d×%d and %d×%d",
			m.ScaleBlock, p.A.Columns, p.A.Rows, n, n, p.B.Columns, sa.Rows, sa.Columns, sb.Rows, sb.Columns)
	}
	if err := cmp.Or(sa.check(), sb.check()); err != nil {
		return fmt.Errorf("a matrix of scales is malformed: %w", err)
	}
	return nil
}

func (p *Product) checkSparsity(s mma.Sparsity) error {
	if s == 0 {
		return nil
	}
	row := make([]uint64, p.A.Columns)
	for i := range p.A.Rows {
		for j := range row {
			row[j] = p.A.At(i, j)
		}
		if j := s.Breach(p.A.Format, row); j >= 0 {
			return fmt.Errorf("matrix A breaks the %v sparsity at row %d, column %d, counted from 0: %s", s, i, j, s.Rule())
		}
	}
	return nil
}

// holds reports whether every value of the narrow format is one of the wide format.
func holds(wide, narrow mma.Format) bool {
	return wide.Precision() >= narrow.Precision() && wide.MinExponent() <= narrow.MinExponent() && wide.HasInf() &&
		wide.Float(wide.Largest()) >= narrow.Float(narrow.Largest()) && (wide.HasNegativeZero() || !narrow.HasNegativeZero())
}

// tile is the part of a product that gives a rectangle of D.
type tile struct{ product, i, j, rows, columns int }

func (t tile) of(p *Product) Product {
	part := Product{D: p.D.part(t.i, t.j, t.rows, t.columns), A: p.A.part(t.i, 0, t.rows, p.A.Columns), B: p.B.part(0, t.j, p.B.Rows, t.columns)}
	if !p.C.absent() {
		part.C = p.C.part(t.i, t.j, t.rows, t.columns)
	}
	if p.SA.Data != nil {
		part.SA, part.SB = p.SA.asBytes().part(t.i, 0, t.rows, p.SA.Columns), p.SB.asBytes().part(0, t.j, p.SB.Rows, t.columns)
	}
	return part
}

const (
	// maxTileRows balances the cost of packing B again for each tile against the memory that each goroutine needs.
	maxTileRows    = 512
	maxTileColumns = 1024
	// Where vector code packs the operands, smaller tiles cost little and stay in the second cache.
	smallTileRows    = 128
	smallTileColumns = 512
	// A kernel with more instructions for each vector gains nothing by that, and packs less for its stray values in large tiles.
	slowKernel = 12
	// stripColumns is a multiple of the columns of every kernel.
	stripColumns = 64
	// leastShare is the number of products that repay the waking of another thread. Packing a value costs as much as
	// packingRows of them.
	leastShare  = 1 << 19
	packingRows = 2
)

// eachTile cuts the products into tiles, and hands those out to a worker on each core. It reads and writes no element.
func (m *Model) eachTile(ctx context.Context, set *simd.Set, products []Product, progress func(int64), do func(*worker, Product) error) error {
	e := newEngine(set, m, progress)
	work := 0.0
	for i := range products {
		p := &products[i]
		work += float64(p.D.Rows+packingRows) * float64(roundUp(p.D.Columns, stripColumns)) * float64(p.A.Columns+m.K())
	}
	// Several tiles for each core even out their speeds, but each tile packs its operands anew.
	cores, each, largest := runtime.GOMAXPROCS(0), 4, tile{rows: smallTileRows, columns: smallTileColumns}
	if e.narrow == nil || m.Scale != 0 {
		work, each, largest = 4*work, 1, tile{rows: maxTileRows, columns: maxTileColumns}
	}
	if e.narrow != nil && e.narrow.Instructions > slowKernel*quarters*m.K() {
		largest = tile{rows: maxTileRows, columns: maxTileColumns}
	}
	if e.wide == nil {
		work, each = 100*work, 4
	}
	cores = max(1, int(min(work/leastShare, float64(cores))))
	wanted := 1
	if cores > 1 {
		wanted = ceilDiv(each*cores, len(products))
	}
	tiles := make([]tile, 0, wanted*len(products))
	for i := range products {
		tiles = cut(tiles, i, products[i].D.Rows, products[i].D.Columns, wanted, largest)
	}
	return parallel(ctx, len(tiles), cores, func() (func(int) error, func()) {
		w := e.worker()
		return func(task int) error {
			w.place = tiles[task]
			return do(w, w.place.of(&products[w.place.product]))
		}, w.release
	})
}

// cut appends the tiles of an m×n matrix, which are of nearly equal size. If it can, it makes as many as are wanted.
func cut(tiles []tile, product, m, n, wanted int, largest tile) []tile {
	if m == 0 || n == 0 {
		return tiles
	}
	// A matrix with few columns is turned over, so its rows fill strips.
	unit := 1
	if turns(m, n) {
		unit = stripColumns
	}
	down, across := ceilDiv(m, largest.rows), ceilDiv(n, largest.columns)
	for down*across < wanted && (down*unit < m || across*stripColumns < n) {
		if across*stripColumns < n && (n/across > m/down || down*unit >= m) {
			across++
		} else {
			down++
		}
	}
	edge := func(i, parts, size, unit int) int { return min(i*ceilDiv(size, unit)/parts*unit, size) }
	for i := range down {
		for j := range across {
			t := tile{product: product, i: edge(i, down, m, unit), j: edge(j, across, n, stripColumns)}
			t.rows, t.columns = edge(i+1, down, m, unit)-t.i, edge(j+1, across, n, stripColumns)-t.j
			tiles = append(tiles, t)
		}
	}
	return tiles
}

// turns reports whether so many rows and columns fill the lanes far better when they are swapped.
func turns(rows, columns int) bool {
	return 3*columns*roundUp(rows, stripColumns) < 2*rows*roundUp(columns, stripColumns)
}

// engine is what all the workers of one call share.
type engine struct {
	model        *Model
	rules        Rules
	narrow, wide *kernel // there is no narrow one without a wide one
	a, b         reader
	out          results

	reporting sync.Mutex
	progress  func(products int64)
}

func newEngine(set *simd.Set, m *Model, progress func(int64)) *engine {
	e := &engine{model: m, rules: m.Staged(), wide: m.kernel(set, true, false), out: newResults(m), progress: progress}
	if e.wide != nil {
		e.narrow = m.kernel(set, false, false)
	}
	e.a, e.b = newReader(m.In, &e.rules), newReader(cmp.Or(m.InB, m.In), &e.rules)
	return e
}

// worker returns one with the buffers of an earlier call, if there is one.
func (e *engine) worker() *worker {
	var w *worker
	if e.wide != nil {
		w, _ = e.wide.workers.Get().(*worker)
	}
	if w == nil || w.quick.kernel != e.narrow {
		w = &worker{quick: newPath[uint32](e.narrow), sure: newPath[uint64](e.wide)}
	}
	w.engine = e
	return w
}

// release keeps the worker's buffers, and nothing of the caller's.
func (w *worker) release() {
	if k := w.wide; k != nil {
		w.engine, w.operands = nil, operands{}
		k.workers.Put(w)
	}
}

func (e *engine) report(products int) {
	if e.progress != nil {
		e.reporting.Lock()
		defer e.reporting.Unlock()
		e.progress(int64(products))
	}
}

func ceilDiv(x, y int) int { return (x + y - 1) / y }

func roundUp(x, y int) int { return ceilDiv(x, y) * y }
