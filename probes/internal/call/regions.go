package call

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// region is the positions of D that gave equal results whenever they had equal operands.
type region struct {
	index, size int
	blocks      []block
	block       // the one with the most rows or columns, in which the search works
}

// block is all the positions in some rows and columns.
type block struct{ rows, columns []int }

// maxLabels bounds the regions that are told apart. Any further positions share the last label.
const maxLabels = 256

// labels gives each position of D the number of its region.
type labels struct {
	of    []uint8
	count int
}

// tellApart gives every row one row of a sample, and every column one of its columns. It splits the regions by
// their results, and reports whether that made more.
func (b *bench) tellApart(l *labels, s sample) bool {
	for k := range b.K {
		for i, x := 0, s.a.At(0, k); i < b.M; i++ {
			b.whole.a.Set(i, k, x)
		}
		for j, y := 0, s.b.At(k, 0); j < b.N; j++ {
			b.whole.b.Set(k, j, y)
		}
	}
	for n := 0; b.TakesC && n < b.M*b.N; n++ {
		b.whole.c.Set(n/b.N, n%b.N, s.c.At(0, 0))
	}
	b.run()
	defer b.clear()
	type key struct {
		label uint8
		d     uint64
	}
	seen, last, label := map[key]uint8{}, key{}, uint8(0)
	for n := range l.of {
		k := key{l.of[n], b.whole.d.At(n/b.N, n%b.N)}
		if k != last || n == 0 {
			if _, ok := seen[k]; !ok {
				seen[k] = uint8(min(len(seen), maxLabels-1))
			}
			last, label = k, seen[k]
		}
		l.of[n] = label
	}
	before := l.count
	l.count = min(len(seen), maxLabels)
	if l.count > before { // chance must not pass for a position
		b.varies(1)
	}
	return l.count > before
}

// label finds the regions that random operands show.
func (b *bench) label() *labels {
	l := &labels{of: make([]uint8, b.M*b.N), count: 1}
	for n := 0; n < b.affords(1<<24, 12, 48) && len(l.of) > 1; n++ {
		first := []int{0}
		b.fill(draw{kind: []kind{cancelling, absorbing, cancellingNearby, absorbing, cancelling, normal}[n%6], rows: first, columns: first, withC: n%8 == 7})
		b.tellApart(l, b.part(first, first))
	}
	return l
}

// regions returns the largest first, and numbers the labels likewise.
func (l *labels) regions(m, n int) []*region {
	regions := make([]*region, l.count)
	for i := range regions {
		regions[i] = &region{index: i}
	}
	// Rows with the same labels share their blocks.
	var kinds [][]int
	index := map[string]int{}
	for i := range m {
		row := l.of[i*n:][:n]
		if _, ok := index[string(row)]; !ok {
			index[string(row)], kinds = len(kinds), append(kinds, nil)
		}
		kinds[index[string(row)]] = append(kinds[index[string(row)]], i)
	}
	for _, rows := range kinds {
		columns := make([][]int, l.count)
		for j, label := range l.of[rows[0]*n:][:n] {
			columns[label] = append(columns[label], j)
		}
		for label, list := range columns {
			regions[label].add(rows, list)
		}
	}
	slices.SortStableFunc(regions, func(x, y *region) int { return cmp.Compare(y.size, x.size) })
	renumbered := make([]uint8, l.count)
	for i, r := range regions {
		renumbered[r.index], r.index = uint8(i), i
		r.block = slices.MaxFunc(r.blocks, func(x, y block) int {
			return cmp.Or(max(len(x.rows), len(x.columns))-max(len(y.rows), len(y.columns)), len(x.rows)*len(x.columns)-len(y.rows)*len(y.columns))
		})
	}
	for i, label := range l.of {
		l.of[i] = renumbered[label]
	}
	return regions
}

func (r *region) add(rows, columns []int) {
	if r.size += len(rows) * len(columns); columns == nil {
		return
	}
	at := slices.IndexFunc(r.blocks, func(x block) bool { return slices.Equal(x.columns, columns) })
	if at < 0 {
		at, r.blocks = len(r.blocks), append(r.blocks, block{columns: columns})
	}
	r.blocks[at].rows = append(r.blocks[at].rows, rows...)
	slices.Sort(r.blocks[at].rows)
}

func (r *region) edges(s twin.Split) (edges []twin.Edge) {
	for _, x := range r.blocks {
		edges = append(edges, twin.Edge{Rows: ranges(x.rows), Columns: ranges(x.columns), Split: s})
	}
	return edges
}

func ranges(list []int) (all []twin.Range) {
	for _, i := range list {
		if last := len(all) - 1; last >= 0 && all[last].Last == i-1 {
			all[last].Last = i
		} else {
			all = append(all, twin.Range{First: i, Last: i})
		}
	}
	return all
}
