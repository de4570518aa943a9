package twin

import (
	"cmp"
	"context"
	"slices"
	"unsafe"

	"github.com/tcprobe/tcprobe/mma"
)

// planTile follows a plan for one tile of D after another, so that the sums stay in the cache. T is the format of the
// arithmetic outside the instruction.
type planTile[T float32 | float64] struct {
	worker *worker
	plan   *Plan
	Product

	spare  [][]T // sums that are not in use
	line   []float64
	narrow []byte // for the sums of an instruction with a 16-bit output
	ks     []int
}

func formatOf[T float32 | float64]() mma.Format {
	if unsafe.Sizeof(T(0)) == 4 {
		return mma.FP32
	}
	return mma.FP64
}

// take returns room for the tile's sums, row by row.
func (t *planTile[T]) take() (sums []T) {
	n := t.D.Rows * t.D.Columns
	if last := len(t.spare) - 1; last >= 0 {
		sums, t.spare = t.spare[last], t.spare[:last]
	}
	return grow(&sums, n)
}

func (t *planTile[T]) release(sums []T) { t.spare = append(t.spare, sums) }

func grow[T any](buffer *[]T, n int) []T {
	if cap(*buffer) < n {
		*buffer = make([]T, n)
	}
	return (*buffer)[:n]
}

func (t *planTile[T]) matrix(sums []T) Matrix {
	data := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(sums))), len(sums)*int(unsafe.Sizeof(T(0))))
	return Matrix{formatOf[T](), t.D.Rows, t.D.Columns, t.D.Columns, 1, data}
}

// load returns the values of a matrix of the tile's shape.
func (t *planTile[T]) load(sums []T, m Matrix) []T {
	line := grow(&t.line, m.Columns)
	for i := range m.Rows {
		if i == 0 || m.RowStride != 0 {
			m.Floats(line, i, 0)
		}
		for j, x := range line {
			sums[i*len(line)+j] = T(x)
		}
	}
	return sums
}

// compute fills D. It counts the values that the cast made infinite, and tells of the first that it could not take.
func (t *planTile[T]) compute(ctx context.Context) (overflows int, refused *CastError, err error) {
	p, plan, sums := &t.Product, t.plan, t.take()
	defer t.release(sums)
	var start Matrix
	var first, last []T
	if plan.C == "" {
		start = p.C
	} else if p.C.Format != 0 {
		c := t.load(t.take(), p.C)
		defer t.release(c)
		if first = c; plan.C == CLast {
			first, last = nil, c
		}
	}
	if err := t.sum(ctx, sums, &plan.Split, &positions{length: p.A.Columns}, start, first); err != nil {
		return 0, nil, err
	}
	switch {
	case plan.C == CLast && plan.Alpha != nil:
		multiplyAdd(sums, T(*plan.Alpha), last)
	case plan.C == CLast:
		addSums(sums, last)
	case plan.Alpha != nil:
		for i := range sums {
			sums[i] *= T(*plan.Alpha)
		}
	}
	overflows, refused = cast(p.D, sums, plan)
	return overflows, refused, nil
}

// sum sets sums to the result of a split. Its first chain starts from start, and first is added to its first part.
func (t *planTile[T]) sum(ctx context.Context, sums []T, s *Split, k *positions, start Matrix, first []T) error {
	n := s.count(k.length)
	tree, err := s.Join.tree(n)
	part := func(sums []T, i int, start Matrix) error {
		own := s.part(k, i)
		err := t.sum(ctx, sums, s.within(i), &own, start, nil)
		roundSums(sums, s.Store)
		return err
	}
	switch {
	case err != nil:
		return err
	case s.isChain():
		err = t.oneChain(ctx, sums, k, start, s.Backward)
	case s.Join == JoinChain:
		before := t.take()
		defer t.release(before)
		for i := 0; i < n && err == nil; i++ {
			if i > 0 {
				// A split may write the sums before its first chain has read them.
				if start = t.matrix(sums); start.Format != t.worker.model.Out || !s.within(i).isChain() {
					start = t.matrix(before)
					start.Format = t.worker.model.Out
					_, _ = cast(start, sums, &Plan{}) // as the instruction would overflow, or take a NaN
				}
			}
			err = part(sums, i, start)
			roundSums(sums, s.Sum)
		}
	case tree == nil:
		err = part(sums, 0, start)
		addSums(sums, first)
		roundSums(sums, s.Sum)
		return cmp.Or(err, t.addTerms(sums, s, n, func(term []T, i int) error { return part(term, i, Matrix{}) }))
	default:
		return t.addTree(sums, s, tree, func(sums []T, i int) error {
			if i > 0 {
				return part(sums, i, Matrix{})
			}
			err := part(sums, 0, start)
			if first != nil {
				addSums(sums, first)
				roundSums(sums, s.Sum)
			}
			return err
		})
	}
	if first != nil {
		addSums(sums, first)
	}
	return err
}

// addTerms adds the terms from 1 to n−1 to the sums.
func (t *planTile[T]) addTerms(sums []T, s *Split, n int, compute func(term []T, i int) error) error {
	term := t.take()
	defer t.release(term)
	for i := 1; i < n; i++ {
		if err := compute(term, i); err != nil {
			return err
		}
		addSums(sums, term)
		roundSums(sums, s.Sum)
	}
	return nil
}

func (t *planTile[T]) addTree(sums []T, s *Split, tree *joinTree, part func(sums []T, i int) error) error {
	if tree.terms == nil {
		return part(sums, tree.part)
	}
	if err := t.addTree(sums, s, &tree.terms[0], part); err != nil {
		return err
	}
	return t.addTerms(sums, s, len(tree.terms), func(term []T, i int) error { return t.addTree(term, s, &tree.terms[i], part) })
}

// oneChain chains the instruction along some positions.
func (t *planTile[T]) oneChain(ctx context.Context, sums []T, k *positions, start Matrix, backward bool) error {
	p, out := t.Product, t.worker.model.Out
	if p.D, p.C = t.matrix(sums), start; out != p.D.Format {
		p.D.Format, p.D.Data = out, grow(&t.narrow, len(sums)*width(out))
		defer t.load(sums, p.D)
	}
	at, neighbours := k.span(0)
	if k.length > 0 && (neighbours < k.length || backward) {
		t.ks = t.ks[:0]
		for len(t.ks) < k.length {
			at, neighbours = k.span(len(t.ks))
			for i := range neighbours {
				t.ks = append(t.ks, at+i)
			}
		}
		if backward {
			slices.Reverse(t.ks)
		}
		return t.worker.multiply(ctx, p, t.ks)
	}
	columns := func(m Matrix, at, n int) Matrix {
		m.Columns, m.Data = n, m.Data[min(at*m.ColumnStride*width(m.Format), len(m.Data)):]
		return m
	}
	p.A, p.B = columns(p.A, at, k.length), columns(p.B.transposed(), at, k.length).transposed()
	if block := t.worker.model.ScaleBlock; block != 0 && k.length > 0 {
		at, n := at/block, ceilDiv(k.length, block)
		p.SA, p.SB = columns(p.SA, at, n), columns(p.SB.transposed(), at, n).transposed()
	}
	return t.worker.multiply(ctx, p, nil)
}
