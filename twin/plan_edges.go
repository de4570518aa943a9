package twin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Edge is the elements of D in some rows and columns, and the split that they follow.
type Edge struct {
	Rows, Columns []Range // in rising order
	Split         Split
}

// Range is the indexes from First to Last, counted from 0.
type Range struct{ First, Last int }

// String returns a text such as "12-17" or "30".
func (r Range) String() string {
	if r.First == r.Last {
		return strconv.Itoa(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// String returns the edge as [ParsePlan] reads it.
func (e Edge) String() string {
	return fmt.Sprintf("edge(rows=[%s], columns=[%s], %v)", strings.Join(stringsOf(e.Rows), ", "), strings.Join(stringsOf(e.Columns), ", "), e.Split)
}

// describeEdges has a clause for each split that some edges follow.
func describeEdges(edges []Edge, k int) (clauses []string) {
	for len(edges) > 0 {
		first, elements, n := &edges[0], 0, 0
		for ; n < len(edges) && edges[n].Split.String() == first.Split.String(); n++ {
			elements += count(edges[n].Rows) * count(edges[n].Columns)
		}
		where := first.place()
		if n > 1 {
			where = fmt.Sprintf("%d elements, such as %s", elements, where)
		}
		clauses, edges = append(clauses, fmt.Sprintf("but in %s, %s", where, first.Split.describe(k))), edges[n:]
	}
	return clauses
}

func (e *Edge) place() string {
	list := func(noun string, ranges []Range) string {
		const few = 3
		if len(ranges) > 1 || ranges[0].First != ranges[0].Last {
			noun += "s"
		}
		if len(ranges) > few {
			return fmt.Sprintf("%s %s and %d more", noun, strings.Join(stringsOf(ranges[:few]), ", "), count(ranges[few:]))
		}
		return noun + " " + strings.Join(stringsOf(ranges), ", ")
	}
	return list("column", e.Columns) + " of " + list("row", e.Rows)
}

func count(ranges []Range) (n int) {
	for _, r := range ranges {
		n += r.Last - r.First + 1
	}
	return n
}

func (r *planReader) shape() (shape [3]int) {
	for i, before := range []string{"(", ",", ","} {
		r.expect(before)
		shape[i] = r.number()
	}
	r.expect(")")
	return shape
}

func (r *planReader) edge() (e Edge) {
	r.expect("(")
	r.list(")", func(key string) {
		switch key {
		case "rows":
			e.Rows = r.ranges()
		case "columns":
			e.Columns = r.ranges()
		case "":
			e.Split = r.split()
		default:
			r.fail("an edge has no key %.20q: give rows, columns and a split", key)
		}
	})
	return e
}

func (r *planReader) ranges() (ranges []Range) {
	r.expect("[")
	r.list("]", func(key string) {
		word := r.next()
		from, to, two := strings.Cut(word, "-")
		if !two {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		if key != "" || firstErr != nil || lastErr != nil {
			r.fail("%.20q is not an index or a range such as 12-17", word)
		}
		ranges = append(ranges, Range{first, last})
	})
	return ranges
}

func (p *Plan) validateEdges() error {
	if (p.Shape != [3]int{} || p.Edges != nil) && slices.Min(p.Shape[:]) < 1 {
		return errors.New("a shape is a positive m, k and n, and edges need one")
	}
	for _, e := range p.Edges {
		for i, ranges := range [][]Range{e.Rows, e.Columns} {
			next, size := 0, p.Shape[2*i]
			for _, r := range ranges {
				if r.First < next || r.Last < r.First || r.Last >= size {
					return fmt.Errorf("the range %v of an edge is out of order, or not within 0 to %d", r, size-1)
				}
				next = r.Last + 1
			}
			if next == 0 {
				return errors.New("an edge needs rows and columns")
			}
		}
		if err := e.Split.validate(0); err != nil {
			return err
		}
	}
	return nil
}

// multiplyWithEdges computes every element with the plan's own split, and then those of each edge again.
func (m *Model) multiplyWithEdges(ctx context.Context, plan Plan, products []Product, progress func(int64)) (overflows int, err error) {
	edges := plan.Edges
	plan.Edges = nil
	if overflows, err = m.MultiplyPlan(ctx, plan, products, progress); err != nil {
		return overflows, err
	}
	for n, p := range products {
		for i := 0; i < len(edges) && plan.Shape == [3]int{p.D.Rows, p.A.Columns, p.D.Columns}; i++ {
			e, allK := &edges[i], []Range{{0, p.A.Columns - 1}}
			part := Product{D: p.D.gathered(e.Rows, e.Columns), A: p.A.gathered(e.Rows, allK), B: p.B.gathered(allK, e.Columns)}
			if !p.C.absent() {
				part.C = p.C.gathered(e.Rows, e.Columns)
			}
			if blocks := []Range{{0, p.SA.Columns - 1}}; m.Scale != 0 {
				part.SA, part.SB = p.SA.asBytes().gathered(e.Rows, blocks), p.SB.asBytes().gathered(blocks, e.Columns)
			}
			plan.Split = e.Split
			before := part.D.infinities()
			if _, err := m.MultiplyPlan(ctx, plan, []Product{part}, nil); err != nil {
				if refused, ok := errors.AsType[*CastError](err); ok {
					refused.Product, refused.Row, refused.Column = n, nth(e.Rows, refused.Row), nth(e.Columns, refused.Column)
				}
				return overflows, err
			}
			if cmp.Or(plan.Cast, m.Out) != m.Out {
				overflows = max(overflows+part.D.infinities()-before, 0)
			}
			if len(e.Rows)+len(e.Columns) > 2 {
				eachBlock(p.D, part.D, e.Rows, e.Columns, copyMatrix)
			}
		}
	}
	return overflows, nil
}

func nth(ranges []Range, n int) int {
	for ; n > ranges[0].Last-ranges[0].First; ranges = ranges[1:] {
		n -= count(ranges[:1])
	}
	return ranges[0].First + n
}

// gathered returns some rows and columns: a view if they are neighbours, and otherwise a copy.
func (m Matrix) gathered(rows, columns []Range) Matrix {
	if len(rows)+len(columns) == 2 {
		return m.part(rows[0].First, columns[0].First, count(rows), count(columns))
	}
	compact := NewMatrix(m.Format, count(rows), count(columns))
	eachBlock(m, compact, rows, columns, func(whole, compact Matrix) { copyMatrix(compact, whole) })
	return compact
}

// eachBlock pairs the blocks of a matrix in some rows and columns with those of a matrix that holds only them.
func eachBlock(whole, compact Matrix, rows, columns []Range, do func(whole, compact Matrix)) {
	i := 0
	for _, r := range rows {
		j, height := 0, r.Last-r.First+1
		for _, c := range columns {
			n := c.Last - c.First + 1
			do(whole.part(r.First, c.First, height, n), compact.part(i, j, height, n))
			j += n
		}
		i += height
	}
}

func copyMatrix(dst, src Matrix) {
	size := width(src.Format)
	for i := range src.Rows {
		to, toStep := dst.row(i, 0)
		from, fromStep := src.row(i, 0)
		if toStep == size && fromStep == size {
			copy(to[:src.Columns*size], from)
			continue
		}
		for j := range src.Columns {
			put(to[j*toStep:], size, src.At(i, j))
		}
	}
}

func (m Matrix) infinities() (n int) {
	row := make([]float64, m.Columns)
	for i := range m.Rows {
		m.Floats(row, i, 0)
		for _, x := range row {
			if math.IsInf(x, 0) {
				n++
			}
		}
	}
	return n
}
