package twin

import (
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// The sizes of the work, chosen for the caches. A panel has about that many positions. A cell, which is the part of D
// that one kernel computes over a panel, has that many rows. B is packed a strip at a time.
const (
	narrowDepth  = 1024
	wideDepth    = 512
	cellRows     = 64
	stripColumns = 64
)

// plan is what all the goroutines of one product share.
type plan struct {
	model *Model
	rules Rules
	given *product
	// A product with few columns is turned over, so that it fills the lanes. These are then transposed and swapped.
	turned      bool
	c, d        Matrix
	left, right side

	narrow, wide *kernel // there is no narrow one without a wide one
	depth        int
	out          results
	report       func(products int)
}

func newPlan(set *simd.Set, m *Model, p *product, report func(int)) *plan {
	q := &plan{
		model: m, rules: m.Staged(), given: p, c: p.c, d: p.d,
		wide: m.kernel(set, true, false), depth: wideDepth, out: newResults(m), report: report,
	}
	if q.wide != nil {
		q.narrow = m.kernel(set, false, false)
	}
	if q.narrow != nil {
		q.depth = narrowDepth
	}
	q.depth = max(min(q.depth/m.K(), ceilDiv(p.a.Columns, m.K())), 1) * m.K()
	q.left = side{newReader(m.In, &q.rules), p.a, p.sa, m.Scale, m.ScaleBlock}
	q.right = side{newReader(m.Op("").B(), &q.rules), p.b.transposed(), p.sb.transposed(), m.Scale, m.ScaleBlock}
	if q.turned = p.d.Columns < min(p.d.Rows, stripColumns/2); q.turned {
		q.c, q.d, q.left, q.right = p.c.transposed(), p.d.transposed(), q.right, q.left
	}
	return q
}

// severalNaNs reports whether a NaN result can have more than one pattern. Kernels do not tell them apart.
func (r *Rules) severalNaNs() bool { return r.OperandNaN != 0 || r.QuietC }

// rectangle is a part of D.
type rectangle struct{ i, j, rows, columns int }

// tile computes a rectangle of D, a panel of k at a time. One goroutine uses it, for one rectangle after another.
type tile struct {
	*plan
	rectangle
	k, turns int    // where the panel starts, and its number of instructions
	before   Matrix // the sums up to there: C at first, and then D

	cell rectangle
	sums []uint64 // of the cell, as float64 patterns
	held []uint32 // the same for the narrow kernel
	line []float64

	quick  path[uint32]
	sure   path[uint64]
	scalar scalar
	vector mma.ScaledVector
}

// path is a kernel with its operands. It packs them only when they are needed.
type path[T simd.Lane] struct {
	simd.Runner[T]
	left, right     *panel[T]
	leftAt, rightAt [2]int // the first line and the first position of what is packed
	row, column     int    // the cell's groups
}

// prepare makes sure that the cell's operands are packed, and returns their extents.
func (p *path[T]) prepare(t *tile, k *kernel) (left, right extent) {
	if p.left == nil || len(p.left.extents)*p.left.width < t.rows || p.left.width < min(cellRows, t.rows) {
		p.Runner, p.leftAt, p.rightAt = simd.NewRunner[T](k.Kernel), [2]int{-1}, [2]int{-1}
		p.left = newPanel[T](k, false, t.rows, t.depth, t.model.K())
		p.right = newPanel[T](k, true, min(stripColumns, t.d.Columns), t.depth, t.model.K())
	}
	depth, strip := t.turns*t.model.K(), t.cell.j-t.cell.j%stripColumns
	if at := [2]int{t.i, t.k}; p.leftAt != at {
		p.leftAt = at
		p.left.pack(&t.left, t.i, t.rows, t.k, depth)
	}
	if at := [2]int{strip, t.k}; p.rightAt != at {
		p.rightAt = at
		p.right.pack(&t.right, strip, min(stripColumns, t.d.Columns-strip), t.k, depth)
	}
	p.row, p.column = (t.cell.i-t.i)/cellRows, (t.cell.j-strip)/k.columns
	return p.left.extents[p.row], p.right.extents[p.column]
}

// takes reports whether the cell's operands lie in the range of a narrow kernel.
func (p *path[T]) takes(t *tile, k *kernel) bool {
	left, right := p.prepare(t, k)
	return left.within(k.operands) && right.within(k.operands)
}

func (p *path[T]) run(t *tile, sums []T) {
	for turn := range t.turns {
		position := turn * t.model.K()
		p.Run(sums, p.left.at(p.row, position), p.right.at(p.column, position), t.cell.rows)
	}
}

// compute fills a rectangle of D.
func (t *tile) compute(ctx context.Context, i, j, rows, columns int) error {
	t.rectangle, t.before = rectangle{i, j, min(rows, t.d.Rows-i), min(columns, t.d.Columns-j)}, t.c
	length, add, height, width := t.given.a.Columns, t.addSlowly, 1, stripColumns
	if t.wide != nil && length > 0 {
		add, height, width = t.add, cellRows, t.wide.columns
	}
	for t.k = 0; t.k == 0 || t.k < length; t.k, t.before = t.k+t.depth, t.d {
		depth := min(t.depth, length-t.k)
		t.turns = ceilDiv(depth, t.model.K())
		for column := 0; column < t.columns; column += width {
			for row := 0; row < t.rows; row += height {
				t.cell = rectangle{i + row, j + column, min(height, t.rows-row), min(width, t.columns-column)}
				add()
				if err := ctx.Err(); err != nil {
					return err
				}
			}
			t.report(t.rows * t.cell.columns * depth)
		}
	}
	return ctx.Err()
}

// add adds the panel to the cell.
func (t *tile) add() {
	width := t.wide.columns
	if size := t.cell.rows * width; len(t.sums) < size {
		t.sums, t.held, t.line = simd.Make[uint64](size), simd.Make[uint32](size), make([]float64, width)
	}
	quick := t.narrow != nil && t.quick.takes(t, t.narrow)
	if quick && t.holdSingles() {
		if quick = t.runQuickly(); quick {
			t.storeSingles()
			return
		}
	}
	for row := range t.cell.rows {
		t.before.padded(t.line, t.cell.i+row, t.cell.j)
		sums := t.sums[row*width:][:len(t.line)]
		for column, x := range t.line {
			sums[column] = math.Float64bits(x)
		}
	}
	finite := true
	if !quick || !t.addQuickly() {
		left, right := t.sure.prepare(t, t.wide)
		t.sure.run(t, t.sums)
		finite = left.finite() && right.finite()
	}
	t.store(finite)
}

// addQuickly reports whether the narrow kernel could add the panel.
func (t *tile) addQuickly() bool {
	k := t.narrow
	const infinite = 0x7ff << 53
	sums := t.sums[:t.cell.rows*k.columns]
	e, held := noExtent, t.held[:len(sums)]
	for i, bits := range sums {
		if bits<<1 >= infinite { // ordinary products leave it as it is
			bits = 0
		}
		e, held[i] = e.with(bits), math.Float32bits(float32(math.Float64frombits(bits)))
	}
	if !e.within(k.sums) || !t.runQuickly() {
		return false
	}
	for i, bits := range held {
		if sums[i]<<1 < infinite {
			sums[i] = math.Float64bits(float64(math.Float32frombits(bits)))
		}
	}
	return true
}

// runQuickly adds the panel to the held sums, and reports whether they can be trusted.
func (t *tile) runQuickly() bool {
	t.quick.run(t, t.held)
	defer clear(t.quick.Notes)
	return t.narrow.limit == 0 || slices.Max(t.quick.Notes) < t.narrow.limit
}

// holdSingles reports whether the cell's sums are fp32 patterns that the narrow kernel takes as they are, and so need
// not pass through float64.
func (t *tile) holdSingles() bool {
	if t.before.Format != mma.FP32 || t.d.Format != mma.FP32 {
		return false
	}
	k, low, high := t.narrow, uint32(math.MaxUint32), uint32(0)
	clear(t.held)
	for row := range t.cell.rows {
		data, step := t.before.row(t.cell.i+row, t.cell.j)
		held := t.held[row*k.columns:][:t.cell.columns]
		for column := range held {
			bits := binary.LittleEndian.Uint32(data[column*step:][:4])
			held[column], low, high = bits, min(low, bits<<1-1), max(high, bits<<1)
		}
	}
	return low >= math.Float32bits(float32(k.sums.low))<<1-1 && high < math.Float32bits(float32(k.sums.high))<<1
}

func (t *tile) storeSingles() {
	for row := range t.cell.rows {
		data, step := t.d.row(t.cell.i+row, t.cell.j)
		for column, bits := range t.held[row*t.narrow.columns:][:t.cell.columns] {
			binary.LittleEndian.PutUint32(data[column*step:][:4], bits)
		}
	}
}

// store writes the cell to D. finite says that no operand of the panel was an infinity or a NaN.
func (t *tile) store(finite bool) {
	w, single := width(t.d.Format), t.d.Format == mma.FP32
	for row := range t.cell.rows {
		data, step := t.d.row(t.cell.i+row, t.cell.j)
		for column, bits := range t.sums[row*t.wide.columns:][:t.cell.columns] {
			switch x, dst := math.Float64frombits(bits), data[column*step:]; {
			case math.IsNaN(x):
				put(dst, w, t.nan(t.cell.i+row, t.cell.j+column, finite))
			case single:
				put(dst, 4, uint64(math.Float32bits(float32(x))))
			default:
				put(dst, w, t.out.pattern(x))
			}
		}
	}
}

// nan returns the pattern of an element that a kernel has made a NaN.
func (t *tile) nan(i, j int, finite bool) uint64 {
	m, r := t.model, &t.rules
	c := t.before.as(m.Out, i, j)
	was := m.Out.Decode(c).Class == mma.NaN
	switch {
	// In a sparse row, a zero that is not stored makes no NaN with an infinity.
	case !r.severalNaNs() && (was || !t.wide.givesUp && m.Sparse == 0):
		return t.out.nan
	// With finite operands and nothing to overflow, a NaN only passes from block to block.
	case was && finite && r.Product.Format == 0 && r.Group.Result.Format == 0 && r.Merge.Result.Format == 0:
		passed := term{state: nanOfOperand}
		if r.QuietC {
			passed.state = nanOfC
		}
		return passed.pattern(m.Out, m, r, c)
	}
	return t.chain(i, j, c)
}

// addSlowly is add with the scalar twin.
func (t *tile) addSlowly() {
	for i, j := t.cell.i, t.cell.j; j < t.cell.j+t.cell.columns; j++ {
		t.d.Set(i, j, t.chain(i, j, t.before.as(t.model.Out, i, j)))
	}
}

// chain adds the panel to one element with the scalar twin.
func (t *tile) chain(i, j int, c uint64) uint64 {
	if t.turned {
		i, j = j, i
	}
	m, p, v := t.model, t.given, &t.vector
	for k, end, formatB := t.k, min(t.k+t.depth, p.a.Columns), m.Op("").B(); k < end; k += m.K() {
		v.A, v.B, v.SA, v.SB, v.C = v.A[:0], v.B[:0], v.SA[:0], v.SB[:0], c
		for x := k; x < min(k+m.K(), end); x++ {
			v.A, v.B = append(v.A, p.a.as(m.In, i, x)), append(v.B, p.b.as(formatB, x, j))
			if m.Scale != 0 && x%m.ScaleBlock == 0 {
				v.SA, v.SB = append(v.SA, p.sa.At(i, x/m.ScaleBlock)), append(v.SB, p.sb.At(x/m.ScaleBlock, j))
			}
		}
		c = t.scalar.dot(m, v)
	}
	return c
}
