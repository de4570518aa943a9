package ptx

import (
	"errors"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// element is a type of matrix element.
type element struct {
	format mma.Format
	bits   int // of its place in a register
	low    int // the padding below it
}

var elements = map[string]element{
	"f64":  {mma.FP64, 64, 0},
	"f32":  {mma.FP32, 32, 0},
	"tf32": {mma.TF32, 32, 0},
	"f16":  {mma.FP16, 16, 0},
	"bf16": {mma.BF16, 16, 0},
	"e4m3": {mma.E4M3, 8, 0},
	"e5m2": {mma.E5M2, 8, 0},
	"e3m2": {mma.E3M2, 8, 0},
	"e2m3": {mma.E2M3, 8, 0},
	"e2m1": {mma.E2M1, 8, 2},
}

func (e element) registerBits() int { return max(32, e.bits) }

// position gives the row and column of element i of a lane's fragment.
type position func(lane, i int) (row, column int)

// operand is a matrix that is held in registers.
type operand struct {
	element
	rows, columns int
	perLane       int // elements
	at            position
	registers     []int
}

func (o operand) registerCount() int { return o.perLane * o.bits / o.registerBits() }

// operand reads the registers of o.
func (s *instruction) operand(o operand) operand {
	o.registers = s.vector(o.registerCount(), o.registerBits())
	return o
}

// place returns the register that holds element i of a lane's fragment, and the element's first bit in it.
// Elements fill the registers from low to high.
func (o operand) place(w *warp, lane, i int) (register *uint64, bit int) {
	return &w.registers[o.registers[i*o.bits/o.registerBits()]][lane], i * o.bits % o.registerBits()
}

var errCopies = errors.New("undefined result: two copies of an element of a wmma fragment differ")

// gather returns the rows of the matrix that some lanes hold, or its columns.
func (o operand) gather(w *warp, group []int, byColumn bool) ([][]uint64, error) {
	count, length := o.rows, o.columns
	if byColumn {
		count, length = length, count
	}
	all, seen := make([]uint64, count*length), make([]bool, count*length)
	for _, lane := range group {
		for i := range o.perLane {
			register, bit := o.place(w, lane, i)
			x := *register >> (bit + o.low) & mask(o.format.Bits())
			line, along := o.at(lane, i)
			if byColumn {
				line, along = along, line
			}
			j := line*length + along
			if seen[j] && all[j] != x {
				return nil, errCopies
			}
			all[j], seen[j] = x, true
		}
	}
	return slices.Collect(slices.Chunk(all, length)), nil
}

// scatter deals the rows of a matrix to some lanes.
func (o operand) scatter(w *warp, group []int, rows [][]uint64) {
	for _, lane := range group {
		for i := range o.perLane {
			register, bit := o.place(w, lane, i)
			row, column := o.at(lane, i)
			*register = *register&^(mask(o.bits)<<bit) | rows[row][column]<<bit
		}
	}
}

// wholeWarp is the lanes of an instruction that computes one product.
var wholeWarp = func() (group []int) {
	for lane := range lanes {
		group = append(group, lane)
	}
	return group
}()

// multiply reads the operands d, a, b and c, and emits D = AB + C for each group of lanes.
func (s *instruction) multiply(name string, groups [][]int, a, b, c operand) {
	s.module.Mode = mma.Mode{Instruction: name, In: a.format, Out: c.format, K: a.columns}
	d, a, b, c := s.operand(c), s.operand(a), s.operand(b), s.operand(c)
	s.emit(func(w *warp) error {
		for _, group := range groups {
			rows, errA := a.gather(w, group, false)
			columns, errB := b.gather(w, group, true)
			sums, errC := c.gather(w, group, false)
			if err := errors.Join(errA, errB, errC); err != nil {
				return err
			}
			w.accumulate(rows, columns, sums)
			d.scatter(w, group, sums)
		}
		return nil
	})
}

// accumulate computes every element. Most launches repeat a row or a column, so it remembers the last result for
// each distinct pair.
func (w *warp) accumulate(rows, columns, sums [][]uint64) {
	var known [16][16]struct {
		c, d  uint64
		valid bool
	}
	sameRow, sameColumn := firstEqual(rows), firstEqual(columns)
	for i, a := range rows {
		for j, b := range columns {
			k := &known[sameRow[i]][sameColumn[j]]
			if c := sums[i][j]; !k.valid || k.c != c {
				k.c, k.d, k.valid = c, w.Dot(w.sm, mma.Vector{A: a, B: b, C: c}), true
			}
			sums[i][j] = k.d
		}
	}
}

func firstEqual(lines [][]uint64) (first [16]int) {
	for i, line := range lines {
		first[i] = slices.IndexFunc(lines, func(other []uint64) bool { return slices.Equal(line, other) })
	}
	return first
}
