package ptx

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

var (
	wmmaMove     = regexp.MustCompile(`^wmma\.(?:load\.([abc])|store\.d)\.sync\.aligned\.(row|col)\.(\w+)\.global\.(\w+)$`)
	wmmaMultiply = regexp.MustCompile(`^wmma\.mma\.sync\.aligned\.(row|col)\.(row|col)\.(\w+)\.(\w+)(?:\.(\w+)\.(\w+))?\.(\w+)$`)
)

var wmmaShapes = map[string]struct {
	m, n, k              int
	inputs, accumulators []string
}{
	"m16n16k16": {16, 16, 16, []string{"f16", "bf16"}, []string{"f16", "f32"}},
	"m16n16k8":  {16, 16, 8, []string{"tf32"}, []string{"f32"}},
	"m8n8k4":    {8, 8, 4, []string{"f64"}, []string{"f64"}},
}

// wmmaOperand describes a fragment of matrix "a", "b" or "c" that was loaded in the given order.
//
// The manual leaves its contents unspecified. Here they are scrambled on purpose, and those of A and B depend on the
// order, so that a kernel goes wrong if it assumes anything about them or mixes its qualifiers.
func (s *instruction) wmmaOperand(matrix, order, shapeName, typeName string) operand {
	shape := wmmaShapes[shapeName]
	o, types := operand{element: elements[typeName], rows: shape.m, columns: shape.n}, shape.inputs
	switch matrix {
	case "a":
		o.columns = shape.k
	case "b":
		o.rows = shape.k
	default:
		types, order = shape.accumulators, "row"
	}
	if !slices.Contains(types, typeName) {
		s.fail("unknown shape or type")
		return operand{element: elements["f32"]}
	}
	s.needs(63, 70) // for .aligned
	if shapeName != "m16n16k16" || typeName == "bf16" {
		s.needs(70, 80)
	}
	size := o.rows * o.columns
	o.perLane = size / lanes
	if typeName == "f16" && (matrix == "a" || matrix == "b") {
		o.perLane = 16 // eight f16x2 registers
	}
	rows, columns := o.rows, o.columns
	o.at = func(lane, i int) (row, column int) {
		n := ((i*lanes+lane)*37 + 11 + plus(6, order == "col") + i*lanes/size*64) % size
		if order == "col" {
			return n % rows, n / rows
		}
		return n / columns, n % columns
	}
	return o
}

func (s *instruction) wmma(opcode string) {
	if parts := wmmaMove.FindStringSubmatch(opcode); parts != nil {
		s.wmmaMove(s.wmmaOperand(parts[1], parts[2], parts[3], parts[4]), parts[2], strings.HasPrefix(opcode, "wmma.store"))
		return
	}
	parts := wmmaMultiply.FindStringSubmatch(opcode)
	if parts == nil {
		s.fail("unknown form of wmma")
		return
	}
	shape, out, in := parts[3], parts[4], parts[5]
	if in != parts[6] || out != parts[7] || in == "f16" || !accumulates(in, out) {
		s.fail("unknown types for this shape")
	}
	if in == "" {
		in = "f16"
	}
	a, b, c := s.wmmaOperand("a", parts[1], shape, in), s.wmmaOperand("b", parts[2], shape, in), s.wmmaOperand("c", "", shape, out)
	s.emit(s.product(newOp("wmma."+shape, a.columns, a.element, b.element, c.element), [][]int{wholeWarp}, a, b, c).run).aligned = true
}

var errDiverged = errors.New("undefined result: the lanes of a warp give wmma different addresses, or a stride that is too short")

func (s *instruction) wmmaMove(o operand, order string, store bool) {
	var address value
	if store {
		address, o = s.address(64), s.operand(o)
	} else {
		o, address = s.operand(o), s.address(64)
	}
	stride := s.source(32)
	count, length, width := o.rows, o.columns, o.bits/8
	if order == "col" {
		count, length = length, count
	}
	s.emit(func(w *warp) (err error) {
		base, step := address(w, 0), stride(w, 0)
		for lane := range lanes {
			if address(w, lane) != base || stride(w, lane) != step || step < uint64(length) {
				return errDiverged
			}
		}
		lines := make([][]byte, count)
		for i := range lines {
			// Each line must start at a multiple of the fragment's size.
			if lines[i], err = w.memory(base+uint64(i*width)*step, length*width, o.perLane*width); err != nil {
				return err
			}
		}
		for lane := range lanes {
			for i := range o.perLane {
				line, along := o.at(lane, i)
				if order == "col" {
					line, along = along, line
				}
				cell := lines[line][along*width:][:width]
				if register, bit := o.place(w, lane, i); store {
					write(cell, *register>>bit)
				} else {
					*register = *register&^(mask(o.bits)<<bit) | read(cell)<<bit
				}
			}
		}
		return nil
	}).aligned = true
}
