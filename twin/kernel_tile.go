package twin

import (
	"context"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// A panel, which is the part of k that is added to a tile at a time, has about that many positions.
const (
	narrowDepth = 1024
	wideDepth   = 512
)

// worker computes one tile after another, for one goroutine. For each panel, the narrow kernel adds what it can. The
// wide kernel takes the elements that are then still pending, and leaves to the scalar twin what it cannot tell.
type worker struct {
	*engine
	operands
	stretches []stretch // of the panel
	depth     int       // its positions, which make whole instructions
	pending   bitMatrix

	quick     path[uint32]
	sure      path[uint64]
	stage     staging
	values    []float64
	infinite  []uint64 // for each row of a strip, the columns whose sums are infinite
	rows      []int
	columns   []int
	positions []int // of the panel, listed only for the scalar twin
	scalar    scalar
	vector    mma.ScaledVector

	// For the caller of eachTile: where the tile lies, and space that stays with the worker.
	place   tile
	scratch any
}

// operands are the matrices of a tile.
type operands struct {
	before, d   Matrix // before holds the sums up to the panel: C at first, which may be absent, and then D
	left, right side
	turned      bool // the left is B, and the right A
}

// turn swaps rows and columns.
func (o *operands) turn() {
	o.before, o.d, o.left, o.right, o.turned = o.before.transposed(), o.d.transposed(), o.right, o.left, !o.turned
}

// sum returns the pattern that an element had before the panel.
func (o *operands) sum(i, j int) uint64 {
	if o.before.absent() {
		return 0
	}
	return o.before.as(o.d.Format, i, j)
}

// path is a kernel with its packed operands and its sums.
type path[T simd.Lane] struct {
	simd.Runner[T]
	kernel      *kernel
	left, right panel[T]
	sums        []T
}

func newPath[T simd.Lane](k *kernel) path[T] {
	if k == nil {
		return path[T]{}
	}
	return path[T]{Runner: simd.NewRunner[T](k.Kernel), kernel: k, left: newPanel[T](k, false), right: newPanel[T](k, true)}
}

// run adds the panel to the sums of some rows, of which the first begins a group. An instruction takes k positions.
func (p *path[T]) run(sums []T, row, rows, k int) {
	p.Repeat(sums, p.left.at(row/p.left.width, 0), p.right.at(0, 0), rows, p.right.depth/k, k*p.left.step, k*p.right.step)
}

// stretch says that n positions of a panel, from at on, are the values of k from a first one on, a stride apart.
// A stride of 0 stands for zeros, which have the block scale of that first one unless it is negative.
type stretch struct{ at, n, first, stride int }

// part returns a range of the stretch's own positions.
func (x stretch) part(from, to int) stretch {
	return stretch{x.at + from, min(to, x.n) - from, x.first + from*x.stride, x.stride}
}

// multiply sets D to C plus a chain of instructions over those values of k, in that order. Nil means all of them, and
// −1 a zero. C may be D itself. The product must have been checked.
func (w *worker) multiply(ctx context.Context, p Product, positions []int) error {
	m := w.model
	w.operands = operands{
		before: p.C, d: p.D,
		left:  side{w.a, p.A, p.SA.asBytes(), m.Scale, m.ScaleBlock},
		right: side{w.b, p.B.transposed(), p.SB.asBytes().transposed(), m.Scale, m.ScaleBlock},
	}
	if turns(p.D.Rows, p.D.Columns) {
		w.turn()
	}
	length, depth := len(positions), wideDepth
	if positions == nil {
		length = p.A.Columns
	}
	if w.narrow != nil {
		depth = narrowDepth
	}
	depth = max(depth/m.K(), 1) * m.K()
	for from := 0; from == 0 || from < length; from, w.before = from+depth, w.d {
		products := w.choosePanel(positions, from, min(depth, length-from))
		if err := w.add(ctx); err != nil {
			return err
		}
		w.report(products * p.D.Rows * p.D.Columns)
	}
	return ctx.Err()
}

// choosePanel takes n of the positions, and returns how many of them are not zeros.
func (w *worker) choosePanel(positions []int, from, n int) (products int) {
	w.stretches, w.positions, w.depth = w.stretches[:0], w.positions[:0], roundUp(n, w.model.K())
	if positions == nil {
		w.stretches, products = append(w.stretches, stretch{0, n, from, 1}), n
	}
	for at := 0; positions != nil && at < n; {
		rest := positions[from+at : from+n]
		x := stretch{at, 1, rest[0], 0}
		if x.first >= 0 {
			if x.stride = 1; len(rest) > 1 && rest[1] > x.first {
				x.stride = rest[1] - x.first
			}
		}
		for x.n < len(rest) && rest[x.n] == x.first+x.n*x.stride {
			x.n++
		}
		if at += x.n; x.stride == 0 {
			w.pad(x.at, at)
		} else {
			w.stretches, products = append(w.stretches, x), products+x.n
		}
	}
	w.pad(n, w.depth)
	return products
}

// pad fills a range of the panel with zeros. Those that complete a block share its scale.
func (w *worker) pad(from, to int) {
	if block := w.model.ScaleBlock; block != 0 && from%block != 0 && from < to {
		last := w.stretches[len(w.stretches)-1]
		x := stretch{from, min(roundUp(from, block), to) - from, last.first + (last.n-1)*last.stride, 0}
		w.stretches, from = append(w.stretches, x), from+x.n
	}
	if from < to {
		w.stretches = append(w.stretches, stretch{from, to - from, -1, 0})
	}
}

// add adds the panel to the tile.
func (w *worker) add(ctx context.Context) error {
	if w.wide == nil || w.depth == 0 {
		for i := range w.d.Rows {
			for j := 0; j < w.d.Columns && ctx.Err() == nil; j++ {
				w.d.Set(i, j, w.chain(i, j, w.sum(i, j), 0, w.depth))
			}
		}
		return ctx.Err()
	}
	w.pending.reset(w.d.Rows, w.d.Columns, w.narrow == nil)
	if w.narrow != nil {
		if err := w.addNarrow(ctx); err != nil || !w.pending.any {
			return err
		}
	}
	// A bad operand spoils a whole row or a whole column. Taking the rows first leaves few columns.
	for _, whole := range [...]bool{true, false} {
		if w.rows, w.columns = w.pending.cover(w.rows[:0], w.columns[:0], whole); len(w.rows) > 0 {
			if err := w.addWide(ctx, w.rows, w.columns); err != nil {
				return err
			}
		}
	}
	return nil
}

// chain adds a range of the panel to one element with the scalar twin.
func (w *worker) chain(i, j int, c uint64, from, to int) uint64 {
	for _, x := range w.stretches {
		for n := len(w.positions) - x.at; n < x.n; n++ {
			k := -1
			if x.stride != 0 {
				k = x.first + n*x.stride
			}
			w.positions = append(w.positions, k)
		}
	}
	m, a, b, v := w.model, &w.left, &w.right, &w.vector
	if w.turned {
		i, j, a, b = j, i, b, a
	}
	formatB := m.Op("").B()
	for instruction := range slices.Chunk(w.positions[from:to], m.K()) {
		v.A, v.B, v.SA, v.SB, v.C = v.A[:0], v.B[:0], v.SA[:0], v.SB[:0], c
		for at, k := range instruction {
			x, y, sa, sb := uint64(0), uint64(0), m.Scale.One(), m.Scale.One()
			if k >= 0 {
				x, y = a.values.as(m.In, i, k), b.values.as(formatB, j, k)
			}
			v.A, v.B = append(v.A, x), append(v.B, y)
			if m.Scale != 0 && at%m.ScaleBlock == 0 {
				if k >= 0 {
					sa, sb = a.scales.At(i, k/m.ScaleBlock), b.scales.At(j, k/m.ScaleBlock)
				}
				v.SA, v.SB = append(v.SA, sa), append(v.SB, sb)
			}
		}
		c = w.scalar.dot(m, v)
	}
	return c
}

// bitMatrix marks elements of a tile.
type bitMatrix struct {
	words   []uint64
	stride  int // words in a row
	columns int
	any     bool
	union   []uint64
}

func lowBits(n int) uint64 { return ^uint64(0) >> (64 - min(n, 64)) }

func (b *bitMatrix) reset(rows, columns int, marked bool) {
	b.stride, b.columns, b.any = ceilDiv(columns, 64), columns, marked
	b.words = append(b.words[:0], make([]uint64, rows*b.stride)...)
	for i := 0; marked && i < len(b.words); i++ {
		b.words[i] = lowBits(columns - i%b.stride*64)
	}
}

// mark adds some columns of a strip that starts at column j, and returns all that are marked from there on.
func (b *bitMatrix) mark(i, j int, columns uint64) uint64 {
	word := &b.words[i*b.stride+j/64]
	*word |= columns << (j % 64)
	b.any = b.any || columns != 0
	return *word >> (j % 64)
}

// take clears a mark, and reports whether it was there.
func (b *bitMatrix) take(i, j int) bool {
	word, bit := &b.words[i*b.stride+j/64], uint64(1)<<(j%64)
	was := *word&bit != 0
	*word &^= bit
	return was
}

// cover appends the rows that are marked wholly, or else at all, and the columns of their marks.
func (b *bitMatrix) cover(rows, columns []int, whole bool) (_, _ []int) {
	b.union = append(b.union[:0], make([]uint64, b.stride)...)
	for i := range len(b.words) / b.stride {
		row, all, some := b.words[i*b.stride:][:b.stride], true, false
		for n, word := range row {
			all, some = all && word == lowBits(b.columns-64*n), some || word != 0
		}
		if all || some && !whole {
			rows = append(rows, i)
			for n, word := range row {
				b.union[n] |= word
			}
		}
	}
	for j := range b.columns {
		if b.union[j/64]>>(j%64)&1 != 0 {
			columns = append(columns, j)
		}
	}
	return rows, columns
}

// grown returns at least n lanes, which hold anything.
func grown[T simd.Lane](lanes []T, n int) []T {
	if len(lanes) < n {
		return simd.Make[T](n)
	}
	return lanes
}
