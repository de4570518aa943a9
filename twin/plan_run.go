package twin

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"unsafe"

	"github.com/tcprobe/tcprobe/mma"
)

// CastError tells of a result that the plan's cast cannot hold, in a format with no infinity or no NaN.
type CastError struct {
	Product, Row, Column int
	Value                float64
	Format               mma.Format
}

func (e *CastError) Error() string {
	return fmt.Sprintf("cannot cast D[%d, %d], which is %v: the finite numbers of %v end at ±%v; scale the inputs, saturate, or cast to a wider format",
		e.Row, e.Column, e.Value, e.Format, e.Format.Float(e.Format.Largest()))
}

func (e *CastError) before(other *CastError) bool {
	return cmp.Or(e.Product-other.Product, e.Row-other.Row, e.Column-other.Column) < 0
}

// planTile follows a plan for one tile of D after another, so that the sums stay in the cache. T is the format of the
// arithmetic outside the instruction.
type planTile[T float32 | float64] struct {
	model *Model
	plan  *Plan
	// chain sets D to AB + C with the instruction alone.
	chain func(context.Context, Product) error

	Product
	spare    [][]T // sums that are not in use
	line     []float64
	narrow   []byte    // for the sums of an instruction with a 16-bit output
	gathered [4][]byte // for the stripes of A, B, SA and SB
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
func (t *planTile[T]) compute(ctx context.Context, p Product) (overflows int, refused *CastError, err error) {
	t.Product = p
	plan, sums := t.plan, t.take()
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
		err = t.oneChain(ctx, sums, k, start)
	case s.Join == JoinChain:
		before := t.take()
		defer t.release(before)
		for i := 0; i < n && err == nil; i++ {
			if i > 0 {
				// A split may write the sums before its first chain has read them.
				if start = t.matrix(sums); start.Format != t.model.Out || !s.within(i).isChain() {
					start = t.matrix(before)
					start.Format = t.model.Out
					cast(start, sums, &Plan{})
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

// gatherLength is about how many positions of stripes are copied together.
const gatherLength = 1024

// oneChain chains the instruction along some positions.
func (t *planTile[T]) oneChain(ctx context.Context, sums []T, k *positions, start Matrix) error {
	m, d := t.model, t.matrix(sums)
	narrow := d.Format != m.Out
	if narrow {
		d.Format, d.Data = m.Out, grow(&t.narrow, len(sums)*width(m.Out))
	}
	for from := 0; from == 0 || from < k.length; start = d {
		p := Product{D: d, C: start}
		n := k.length - from
		if at, neighbours := k.span(from); neighbours >= n {
			p.A, p.B, p.SA, p.SB = t.slices(at, n)
		} else {
			n = min(n, roundUp(gatherLength, m.K()))
			p.A, p.B = t.gather(0, t.A, k, from, n, 1), t.gather(1, t.B.transposed(), k, from, n, 1).transposed()
			if m.Scale != 0 {
				p.SA = t.gather(2, t.SA, k, from, n, m.ScaleBlock)
				p.SB = t.gather(3, t.SB.transposed(), k, from, n, m.ScaleBlock).transposed()
			}
		}
		if err := t.chain(ctx, p); err != nil {
			return err
		}
		from += max(n, 1)
	}
	if narrow {
		t.load(sums, d)
	}
	return nil
}

// slices returns the operands for n neighbouring k.
func (t *planTile[T]) slices(at, n int) (a, b, sa, sb Matrix) {
	columns := func(m Matrix, at, n int) Matrix {
		m.Columns, m.Data = n, m.Data[min(at*m.ColumnStride*width(m.Format), len(m.Data)):]
		return m
	}
	a, b = columns(t.A, at, n), columns(t.B.transposed(), at, n).transposed()
	if block := t.model.ScaleBlock; block != 0 {
		at, n = at/block, ceilDiv(n, block)
		sa, sb = columns(t.SA, at, n), columns(t.SB.transposed(), at, n).transposed()
	}
	return a, b, sa, sb
}

// gather copies the columns of m for n positions, where each column stands for a block of k. The copy keeps the
// order in which m lies in memory.
func (t *planTile[T]) gather(operand int, m Matrix, k *positions, from, n, block int) Matrix {
	columns, w := ceilDiv(n, block), width(m.Format)
	g := Matrix{m.Format, m.Rows, columns, columns, 1, grow(&t.gathered[operand], m.Rows*columns*w)}
	if m.RowStride < m.ColumnStride {
		g.RowStride, g.ColumnStride = 1, m.Rows
	}
	for i := 0; i < n; {
		at, run := k.span(from + i)
		run = min(run, n-i)
		dst, src := g, m
		dst.Columns, dst.Data, src.Data = ceilDiv(run, block), g.Data[i/block*g.ColumnStride*w:], m.Data[at/block*m.ColumnStride*w:]
		if g.ColumnStride != 1 || dst.Columns == 1 {
			dst, src = dst.transposed(), src.transposed()
		}
		copyRows(dst, src, w)
		i += run
	}
	return g
}

func copyRows(dst, src Matrix, w int) {
	for i := range dst.Rows {
		to, from := dst.Data[i*dst.RowStride*w:], src.Data[i*src.RowStride*w:]
		switch toStep, fromStep := dst.ColumnStride*w, src.ColumnStride*w; {
		case toStep == w && fromStep == w:
			copy(to[:dst.Columns*w], from)
		case w == 4:
			for j := range dst.Columns {
				*(*[4]byte)(to[j*toStep:]) = [4]byte(from[j*fromStep:])
			}
		default:
			for j := range dst.Columns {
				copy(to[j*toStep:][:w], from[j*fromStep:])
			}
		}
	}
}

// addSums takes nil as zeros.
func addSums[T float32 | float64](sums, terms []T) {
	if terms == nil {
		for i := range sums {
			sums[i] += 0 // which makes −0 positive
		}
		return
	}
	for i, x := range terms[:len(sums)] {
		sums[i] += x
	}
}

// multiplyAdd sets each sum to sum × alpha + c, rounded once. It takes nil as zeros.
func multiplyAdd[T float32 | float64](sums []T, alpha T, c []T) {
	for i, x := range sums {
		var term float64
		if c != nil {
			term = float64(c[i])
		}
		sum := math.FMA(float64(x), float64(alpha), term)
		if unsafe.Sizeof(x) == 4 && term != 0 && math.Float64bits(sum)&1 == 0 {
			// The product is exact in a float64. Rounding the sum to odd makes the second rounding harmless.
			product := float64(float64(x) * float64(alpha))
			rest := sum - product
			if lost := (product - (sum - rest)) + (term - rest); lost > 0 || lost < 0 {
				sum = math.Nextafter(sum, math.Copysign(math.Inf(1), lost))
			}
		}
		sums[i] = T(sum)
	}
}

// nearestBF16 returns the nearest bf16 as an fp32 pattern. It does not take a NaN.
func nearestBF16(x float32) uint32 {
	bits := math.Float32bits(x)
	return (bits + 0x7fff + bits>>16&1) &^ 0xffff
}

// roundSums rounds to a format with infinities, if one is given.
func roundSums[T float32 | float64](sums []T, f mma.Format) {
	switch {
	case f == 0 || f.Precision() >= formatOf[T]().Precision():
	case f == mma.BF16 && formatOf[T]() == mma.FP32:
		for i, x := range sums {
			if !math.IsNaN(float64(x)) {
				sums[i] = T(math.Float32frombits(nearestBF16(float32(x))))
			}
		}
	default:
		// Adding a power of two whose last bit is the format's last rounds the magnitude.
		e := newEncoder(f)
		for i, x := range sums {
			magnitude := math.Float64bits(float64(x)) &^ (1 << 63)
			if magnitude > e.largest {
				pattern, _ := f.Round(float64(x))
				sums[i] = T(f.Float(pattern))
				continue
			}
			large := math.Float64frombits(max(magnitude>>52<<52, e.normal) + uint64(e.dropped)<<52)
			sums[i] = T(math.Copysign(math.Float64frombits(magnitude)+large-large, float64(x)))
		}
	}
}

// cast stores sums in D.
func cast[T float32 | float64](d Matrix, sums []T, plan *Plan) (overflows int, refused *CastError) {
	f, w := d.Format, width(d.Format)
	e, single := newEncoder(f), formatOf[T]() == mma.FP32
	largest := math.Float64frombits(e.largest)
	for i := range d.Rows {
		data, step := d.row(i, 0)
		row := sums[i*d.Columns:][:d.Columns]
		for j := 0; j < len(row); j++ {
			if single && (f == mma.BF16 || f == mma.FP32) {
				if j += castOrdinary(data[j*step:], step, row[j:], f); j == len(row) {
					break
				}
			}
			x := float64(row[j])
			if plan.Saturate {
				x = min(max(x, -largest), largest)
			}
			pattern, ok := e.round(x)
			switch {
			case !ok:
				return overflows, &CastError{Row: i, Column: j, Value: x, Format: f}
			case math.IsNaN(x):
				pattern = cmp.Or(plan.NaN, pattern)
			case math.Abs(x) > largest && !math.IsInf(x, 0) && f.Decode(pattern).Class == mma.Inf:
				overflows++
			}
			put(data[j*step:], w, pattern)
		}
	}
	return overflows, nil
}

// castOrdinary stores fp32 sums in fp32 or bf16 until it meets one beyond bf16's finite range, and returns how many.
func castOrdinary[T float32 | float64](data []byte, step int, sums []T, f mma.Format) int {
	const largest = 0x7f7f0000
	for j, x := range sums {
		bits := math.Float32bits(float32(x))
		switch {
		case bits&^(1<<31) > largest:
			return j
		case f == mma.BF16:
			binary.LittleEndian.PutUint16(data[j*step:], uint16(nearestBF16(float32(x))>>16))
		default:
			binary.LittleEndian.PutUint32(data[j*step:], bits)
		}
	}
	return len(sums)
}
