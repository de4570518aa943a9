package twin

import (
	"context"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// panelDepth is about how many products a tile adds to each sum at a time. At this depth the right operands of the
// float32 kernel fill half of the L1 cache.
const panelDepth = 128

// tile computes a rectangle of D, a panel of k at a time. One goroutine uses it, for one rectangle after another.
type tile struct {
	model *Model
	out   results

	p             *product
	i, j, from    int
	rows, columns int // of the rectangle
	depth         int // of the panel, padded to whole instructions
	// The panels of A and B, and the sums. The kernels also compute the rows and columns that pad them.
	a, b, sums grid

	// add adds the panel to the sums. Where there is a quick path, that is tried first.
	add   func(context.Context)
	quick *chainPath
}

// grid is a matrix of values, stored row by row.
type grid struct {
	values                []float64
	rows, columns, stride int
}

// newGrid pads each row by a cache line, so that a column is spread over the cache.
func newGrid(rows, columns int) grid {
	stride := columns + 8
	return grid{make([]float64, rows*stride), rows, columns, stride}
}

func (g grid) at(i, j int) []float64 { return g.values[i*g.stride+j : (i+1)*g.stride] }

// load copies a rectangle of m from (i, j), and fills the rest of the grid with zeros.
func (g grid) load(m Matrix, i, j, rows, columns int) {
	if m.ColumnStride <= max(m.RowStride, 1) || m.RowStride == 0 {
		for r := range rows {
			m.Floats(g.at(r, 0)[:columns], i+r, j)
		}
	} else { // stored column by column, so read it that way
		m.RowStride, m.ColumnStride = m.ColumnStride, m.RowStride
		var column [panelDepth]float64
		for top := 0; top < rows; top += len(column) {
			part := column[:min(len(column), rows-top)]
			for c := range columns {
				m.Floats(part, j+c, i+top)
				for r, x := range part {
					g.values[(top+r)*g.stride+c] = x
				}
			}
		}
	}
	for r := range rows {
		clear(g.at(r, columns))
	}
	clear(g.values[rows*g.stride:])
}

// newTile makes room for rectangles of up to that size, with k products in each sum.
func newTile(set *simd.Set, m *Model, rows, columns, k int) *tile {
	depth := min(max(panelDepth/m.K(), 1), max(ceilDiv(k, m.K()), 1)) * m.K()
	t := &tile{
		model: m, out: newResults(m), depth: depth,
		a: newGrid(rows, depth), b: newGrid(depth, columns), sums: newGrid(rows, columns),
	}
	switch order := m.fusedOrder(); {
	case order != nil:
		t.add = t.fusedPath(set, order)
	case set != nil && m.fitsRows():
		t.add, t.quick = t.rowPath(set), newChainPath(set, t)
	default:
		t.add = t.scalarPath()
	}
	return t
}

// compute fills the rectangle of D whose corner is (i, j).
func (t *tile) compute(ctx context.Context, p *product, i, j int, report func(products int)) error {
	k := t.model.K()
	t.rows, t.columns = min(t.sums.rows, p.d.Rows-i), min(t.sums.columns, p.d.Columns-j)
	t.sums.load(p.c, i, j, t.rows, t.columns)
	for from, most := 0, t.a.columns; from < p.a.Columns; from += most {
		depth := min(most, p.a.Columns-from)
		t.depth = roundUp(depth, k)
		t.a.load(p.a, i, from, t.rows, depth)
		t.b.load(p.b, from, j, depth, t.columns)
		t.p, t.i, t.j, t.from = p, i, j, from
		if !t.quick.add() {
			t.quick.unload()
			t.add(ctx)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		report(t.rows * t.columns * depth)
	}
	t.quick.unload()
	w := width(p.d.Format)
	for r := range t.rows {
		data, step := p.d.row(i+r, j)
		for c, x := range t.sums.at(r, 0)[:t.columns] {
			put(data[c*step:], w, t.out.pattern(x))
		}
	}
	return nil
}

// scalarPath is slow enough to need to watch for the end of the context.
func (t *tile) scalarPath() func(context.Context) {
	var s scalar
	m, k, in, inB := t.model, t.model.K(), newEncoder(t.model.In), newEncoder(t.model.Op("").B())
	var v mma.ScaledVector
	a, b := make([]uint64, t.depth), make([]uint64, t.depth*t.b.columns)
	return func(ctx context.Context) {
		for p := range t.depth {
			for c, x := range t.b.at(p, 0)[:t.columns] {
				b[c*t.depth+p], _ = inB.round(x)
			}
		}
		for r := 0; r < t.rows && ctx.Err() == nil; r++ {
			for p, x := range t.a.at(r, 0)[:t.depth] {
				a[p], _ = in.round(x)
			}
			sums := t.sums.at(r, 0)[:t.columns]
			for c := range sums {
				sum := t.out.pattern(sums[c])
				for p := 0; p < t.depth; p += k {
					v = mma.ScaledVector{Vector: mma.Vector{A: a[p : p+k], B: b[c*t.depth+p:][:k], C: sum}, SA: v.SA[:0], SB: v.SB[:0]}
					for x := t.from + p; m.Scale != 0 && x < min(t.from+p+k, t.p.a.Columns); x += m.ScaleBlock {
						v.SA, v.SB = append(v.SA, t.p.sa.At(t.i+r, x/m.ScaleBlock)), append(v.SB, t.p.sb.At(x/m.ScaleBlock, t.j+c))
					}
					sum = s.dot(m, &v)
				}
				sums[c] = m.Out.Float(sum)
			}
		}
	}
}

// fusedPath takes the products in runs whose right operands fit the L1 cache.
func (t *tile) fusedPath(set *simd.Set, order []int) func(context.Context) {
	const run = 32
	k := len(order)
	b, row := make([][simd.Lanes]float64, run), make([]float64, k)
	return func(context.Context) {
		for r := range t.rows {
			for a := t.a.at(r, 0)[:t.depth]; len(a) > 0; a = a[k:] {
				copy(row, a)
				for p, position := range order {
					a[p] = row[position]
				}
			}
		}
		for c := 0; c < t.columns; c += simd.Lanes {
			for from := 0; from < t.depth; from += run {
				to := min(from+run, t.depth)
				for p := from; p < to; p++ {
					copy(b[p-from][:], t.b.at(p-p%k+order[p%k], c))
				}
				for r := range t.rows {
					set.Fused((*[simd.Lanes]float64)(t.sums.at(r, c)), t.a.at(r, from)[:to-from], b)
				}
			}
		}
	}
}

// rowPath runs each instruction on a few rows in turn, while its right operands are in the L1 cache.
func (t *tile) rowPath(set *simd.Set) func(context.Context) {
	program, k := newProgram(set, t.model), t.model.Order.K()
	var exponents grid
	var b, sums []simd.Row
	return func(context.Context) {
		if b == nil { // often the quick path does all the work
			exponents, b, sums = newGrid(t.a.rows, t.a.columns), make([]simd.Row, t.b.rows), make([]simd.Row, 8)
		}
		for r := range t.rows {
			set.Split(t.a.at(r, 0)[:t.depth], exponents.at(r, 0), &program.splitter)
		}
		for c := 0; c < t.columns; c += simd.Lanes {
			for p := range t.depth {
				copy(b[p].Value[:], t.b.at(p, c))
				program.split(&b[p])
			}
			for top := 0; top < t.rows; top += len(sums) {
				few := sums[:min(len(sums), t.rows-top)]
				for r := range few {
					copy(few[r].Value[:], t.sums.at(top+r, c))
					program.start(&few[r])
				}
				for p := 0; p < t.depth; p += k {
					for r := range few {
						program.run(&few[r], t.a.at(top+r, p), exponents.at(top+r, p), b[p:])
					}
				}
				for r := range few {
					copy(t.sums.at(top+r, c), few[r].Value[:])
				}
			}
		}
	}
}
