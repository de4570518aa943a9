package twin

import (
	"context"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// The sizes of the work, chosen for the caches. A panel has about that many positions, and B is packed that many
// columns at a time.
const (
	narrowDepth  = 512
	wideDepth    = 128
	stripColumns = 64
)

// plan is what all the goroutines of one product share.
type plan struct {
	*product
	model        *Model
	rules        Rules
	left, right  side
	narrow, wide *kernel // there is no narrow one without a wide one
	depth        int
	out          results
	report       func(products int)
}

func newPlan(set *simd.Set, m *Model, p *product, report func(int)) *plan {
	q := &plan{product: p, model: m, rules: m.Staged(), wide: m.kernel(set, true, false), depth: wideDepth, out: newResults(m), report: report}
	if q.wide != nil {
		q.narrow = m.kernel(set, false, false)
	}
	if q.narrow != nil {
		q.depth = narrowDepth
	}
	q.depth = max(min(q.depth/m.K(), ceilDiv(p.a.Columns, m.K())), 1) * m.K()
	q.left = side{newReader(m.In, &q.rules), p.a, p.sa, m.Scale, m.ScaleBlock}
	q.right = side{newReader(m.Op("").B(), &q.rules), p.b.transposed(), p.sb.transposed(), m.Scale, m.ScaleBlock}
	return q
}

// severalNaNs reports whether a NaN result can have more than one pattern. Kernels do not tell them apart.
func (r *Rules) severalNaNs() bool { return r.OperandNaN != 0 || r.QuietC }

// tile computes a rectangle of D, a panel of k at a time. One goroutine uses it, for one rectangle after another.
// A cell is the part of it that a kernel computes at once.
type tile struct {
	*plan
	element

	i, j, rows, columns int // the rectangle
	k, turns            int // where the panel starts, and its number of instructions

	// sums holds the float64 patterns of one cell after another, down each strip. Where one is a NaN that could have
	// several patterns, D holds which.
	sums, before []uint64
	line         []float64
	held         []uint32

	quick path[uint32]
	sure  path[uint64]
}

// path is a kernel with its operands. It packs them only when they are needed.
type path[T simd.Lane] struct {
	simd.Runner[T]
	left, right *panel[T]
	// These are the first row or column and the first position of what is packed.
	leftAt, rightAt [2]int
}

// prepare makes sure that the operands of the cell at a row and a column of the tile are packed, and returns their
// groups. It packs all the tile's rows at once, and a strip of its columns.
func (p *path[T]) prepare(t *tile, k *kernel, row, column int) (left, right int) {
	if p.left == nil || len(p.left.extents)*tileRows < t.rows {
		p.Runner = simd.NewRunner[T](k.Kernel)
		p.left, p.right = newPanel[T](0, t.rows, t.depth), newPanel[T](k.columns, min(stripColumns, t.d.Columns), t.depth)
		p.leftAt, p.rightAt = [2]int{-1}, [2]int{-1}
	}
	depth, start := t.turns*t.model.K(), column-column%stripColumns
	if at := [2]int{t.i, t.k}; p.leftAt != at {
		p.leftAt = at
		p.left.pack(&t.left, t.i, t.rows, t.k, depth)
	}
	if at := [2]int{t.j + start, t.k}; p.rightAt != at {
		p.rightAt = at
		p.right.pack(&t.right, t.j+start, min(stripColumns, t.columns-start), t.k, depth)
	}
	return row / tileRows, (column - start) / k.columns
}

// compute fills a rectangle of D.
func (t *tile) compute(ctx context.Context, i, j, rows, columns int) error {
	t.i, t.j, t.rows, t.columns = i, j, min(rows, t.d.Rows-i), min(columns, t.d.Columns-j)
	if t.wide == nil || t.a.Columns == 0 {
		return t.computeSlowly(ctx)
	}
	width := t.wide.columns
	size := roundUp(t.rows, tileRows) * roundUp(t.columns, width)
	if len(t.sums) < size {
		t.sums, t.before, t.held = simd.Make[uint64](size), make([]uint64, tileRows*width), simd.Make[uint32](tileRows*width)
		t.line = make([]float64, roundUp(columns, width))
	}
	t.load()
	for t.k = 0; t.k < t.a.Columns; t.k += t.depth {
		depth := min(t.depth, t.a.Columns-t.k)
		t.turns = ceilDiv(depth, t.model.K())
		for column := 0; column < t.columns; column += width {
			for row := 0; row < t.rows; row += tileRows {
				t.add(row, column)
			}
			if err := ctx.Err(); err != nil {
				return err
			}
		}
		t.report(t.rows * t.columns * depth)
	}
	t.store()
	return ctx.Err()
}

// at returns the sums from a row and a column on. The column is the first of a cell.
func (t *tile) at(row, column int) []uint64 {
	return t.sums[column*roundUp(t.rows, tileRows)+row*t.wide.columns:]
}

func (t *tile) load() {
	width := t.wide.columns
	line := t.line[:roundUp(t.columns, width)]
	for row := range roundUp(t.rows, tileRows) {
		t.c.padded(line, t.i+row, t.j)
		for column := 0; column < t.columns; column += width {
			sums := t.at(row, column)[:width]
			for lane, x := range line[column:][:width] {
				sums[lane] = math.Float64bits(x)
			}
		}
		for column := 0; t.rules.severalNaNs() && row < t.rows && column < t.columns; column++ {
			if math.IsNaN(line[column]) {
				t.d.Set(t.i+row, t.j+column, t.c.as(t.model.Out, t.i+row, t.j+column))
			}
		}
	}
}

func (t *tile) store() {
	w, several := width(t.d.Format), t.rules.severalNaNs()
	for row := range t.rows {
		data, step := t.d.row(t.i+row, t.j)
		for column := 0; column < t.columns; column += t.wide.columns {
			for lane, bits := range t.at(row, column)[:min(t.wide.columns, t.columns-column)] {
				switch x, dst := math.Float64frombits(bits), data[(column+lane)*step:]; {
				case math.IsNaN(x) && several:
				case !math.IsNaN(x) && t.d.Format == mma.FP32:
					put(dst, 4, uint64(math.Float32bits(float32(x))))
				default:
					put(dst, w, t.out.pattern(x))
				}
			}
		}
	}
}

// add adds the panel to one cell.
func (t *tile) add(row, column int) {
	cell := t.at(row, column)[:len(t.before)]
	if t.narrow != nil && t.addQuickly(cell, row, column) {
		return
	}
	p := &t.sure
	left, right := p.prepare(t, t.wide, row, column)
	doubts := t.wide.givesUp || t.model.Sparse != 0 // a zero that is not stored makes no NaN with an infinity
	if doubts || t.rules.severalNaNs() {
		copy(t.before, cell)
	}
	p.Run(cell, p.left.group(left), p.right.group(right), t.turns)
	if doubts || t.rules.severalNaNs() {
		t.settleNaNs(cell, row, column, p.left.extents[left].finite() && p.right.extents[right].finite())
	}
}

// addQuickly reports whether the narrow kernel could add the panel.
func (t *tile) addQuickly(cell []uint64, row, column int) bool {
	k, p := t.narrow, &t.quick
	left, right := p.prepare(t, k, row, column)
	if !p.left.extents[left].within(k.operands) || !p.right.extents[right].within(k.operands) {
		return false
	}
	const infinite = 0x7ff << 53
	e, held, specials := noExtent, t.held[:len(cell)], false
	for i, bits := range cell {
		if bits<<1 >= infinite { // ordinary products leave it as it is
			bits, specials = 0, true
		}
		e.low, e.high = min(e.low, bits<<1-1), max(e.high, bits<<1)
		held[i] = math.Float32bits(float32(math.Float64frombits(bits)))
	}
	if !e.within(k.sums) || specials && t.rules.severalNaNs() {
		return false
	}
	p.Run(held, p.left.group(left), p.right.group(right), t.turns)
	if notes := p.Notes[:len(cell)]; k.limit != 0 && slices.Max(notes) >= k.limit {
		clear(notes)
		return false
	}
	for i, bits := range held {
		if cell[i]<<1 < infinite {
			cell[i] = math.Float64bits(float64(math.Float32frombits(bits)))
		}
	}
	return true
}

// settleNaNs gives the scalar twin each sum of a cell that the wide kernel has made a NaN.
func (t *tile) settleNaNs(cell []uint64, row, column int, finite bool) {
	m, r := t.model, &t.rules
	for lane, bits := range cell {
		if !math.IsNaN(math.Float64frombits(bits)) {
			continue
		}
		i, j, before := t.i+row+lane/t.wide.columns, t.j+column+lane%t.wide.columns, math.Float64frombits(t.before[lane])
		if i >= t.i+t.rows || j >= t.j+t.columns || math.IsNaN(before) && !r.severalNaNs() {
			continue
		}
		d := t.out.pattern(before)
		if math.IsNaN(before) {
			d = t.d.At(i, j)
		}
		// With finite operands and nothing to overflow, a NaN only passes from block to block.
		if math.IsNaN(before) && finite && r.Product.Format == 0 && r.Group.Result.Format == 0 && r.Merge.Result.Format == 0 {
			passed := term{state: nanOfOperand}
			if r.QuietC {
				passed.state = nanOfC
			}
			d = passed.pattern(m.Out, m, r, d)
		} else {
			d = t.chain(m, t.product, i, j, t.k, t.depth, d)
		}
		t.d.Set(i, j, d)
		cell[lane] = math.Float64bits(m.Out.Float(d))
	}
}

// computeSlowly uses the scalar twin alone, and keeps the sums in D.
func (t *tile) computeSlowly(ctx context.Context) error {
	for k := 0; k == 0 || k < t.a.Columns; k += t.depth {
		for i := t.i; i < t.i+t.rows; i++ {
			for j := t.j; j < t.j+t.columns; j++ {
				c := t.d.At(i, j)
				if k == 0 {
					c = t.c.as(t.model.Out, i, j)
				}
				t.d.Set(i, j, t.chain(t.model, t.product, i, j, k, t.depth, c))
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			t.report(t.columns * min(t.depth, t.a.Columns-k))
		}
	}
	return nil
}

// element is scratch space for one element of D.
type element struct {
	scalar scalar
	vector mma.ScaledVector
}

// chain adds depth products from k on to c, with the scalar twin.
func (e *element) chain(m *Model, p *product, i, j, k, depth int, c uint64) uint64 {
	v, formatB := &e.vector, m.Op("").B()
	for end := min(k+depth, p.a.Columns); k < end; k += m.K() {
		v.A, v.B, v.SA, v.SB, v.C = v.A[:0], v.B[:0], v.SA[:0], v.SB[:0], c
		for x := k; x < min(k+m.K(), end); x++ {
			v.A, v.B = append(v.A, p.a.as(m.In, i, x)), append(v.B, p.b.as(formatB, x, j))
			if m.Scale != 0 && x%m.ScaleBlock == 0 {
				v.SA, v.SB = append(v.SA, p.sa.At(i, x/m.ScaleBlock)), append(v.SB, p.sb.At(x/m.ScaleBlock, j))
			}
		}
		c = e.scalar.dot(m, v)
	}
	return c
}
