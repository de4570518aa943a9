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

// product is D = AB + C in registers, for each group of lanes.
type product struct {
	op         mma.Op
	groups     [][]int
	d, a, b, c operand
	extras     []func(w *warp, rows, columns []line) error // which add metadata or scales
}

// product reads the operands d, a, b and c.
func (s *instruction) product(op mma.Op, groups [][]int, a, b, c operand) *product {
	return &product{op: op, groups: groups, d: s.operand(c), a: s.operand(a), b: s.operand(b), c: s.operand(c)}
}

func (p *product) run(w *warp) error {
	w.sm.Clock += w.Cycles
	for _, group := range p.groups {
		a, errA := p.a.gather(w, group, false)
		b, errB := p.b.gather(w, group, true)
		sums, errC := p.c.gather(w, group, false)
		err := errors.Join(errA, errB, errC)
		rows, columns := asLines(a), asLines(b)
		for _, add := range p.extras {
			err = errors.Join(err, add(w, rows, columns))
		}
		if err == nil {
			err = w.accumulate(p.op, rows, columns, sums)
		}
		if err != nil {
			return err
		}
		p.d.scatter(w, group, sums)
	}
	return nil
}

func asLines(values [][]uint64) []line {
	lines := make([]line, len(values))
	for i := range lines {
		lines[i].values = values[i]
	}
	return lines
}
