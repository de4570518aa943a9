package ptx

import (
	endian "encoding/binary"

	"github.com/tcprobe/tcprobe/mma"
)

// line is a row of A or a column of B.
type line struct {
	values, scales []uint64
	positions      []int // along k, of each value of a sparse row
}

// unit computes one op for a launch. Most launches repeat rows and columns, so it remembers its results.
type unit struct {
	op      mma.Op
	dot     func(mma.ScaledVector) uint64
	lines   map[string]int32
	results map[operands]uint64
}

type operands struct {
	row, column int32
	c           uint64
}

// memoryLimit bounds the results that a unit remembers.
const memoryLimit = 1 << 15

// accumulate adds the product of each row and column to its sum.
func (w *warp) accumulate(op mma.Op, rows, columns []line, sums [][]uint64) error {
	u := w.units[op]
	if u == nil || len(u.results) > memoryLimit {
		dot, err := w.Unit(op)
		if err != nil {
			return err
		}
		u = &unit{op, dot, map[string]int32{}, map[operands]uint64{}}
		w.units[op] = u
	}
	rowNames, columnNames := u.name(rows), u.name(columns)
	var last [8]struct { // columns repeat with this period
		operands
		d uint64
	}
	for i, row := range rows {
		for j, column := range columns {
			known := &last[j%len(last)]
			if key := (operands{rowNames[i], columnNames[j], sums[i][j]}); known.operands != key {
				known.operands, known.d = key, u.result(key, row, column)
			}
			if sums[i][j] = known.d; w.sm.Spoil != nil {
				sums[i][j] = w.sm.Spoil(op.Out, known.d)
			}
		}
	}
	w.idle = 0
	return nil
}

// name gives equal lines one number, from 1 on.
func (u *unit) name(lines []line) []int32 {
	names := make([]int32, len(lines))
	var key []byte
	for i, l := range lines {
		key = key[:0]
		for _, x := range l.values {
			key = endian.AppendUvarint(key, x)
		}
		for _, x := range l.scales {
			key = append(key, byte(x))
		}
		for _, x := range l.positions {
			key = append(key, byte(x))
		}
		if names[i] = u.lines[string(key)]; names[i] == 0 {
			names[i] = int32(len(u.lines) + 1)
			u.lines[string(key)] = names[i]
		}
	}
	return names
}

func (u *unit) result(key operands, row, column line) uint64 {
	d, known := u.results[key]
	if known {
		return d
	}
	v := mma.ScaledVector{Vector: mma.Vector{A: row.values, B: column.values, C: key.c}, SA: row.scales, SB: column.scales}
	if row.positions != nil {
		// Each stored value meets the b that the metadata chose, even if it is zero. A twin stores the first half of
		// a group whose second half is zero, so the pairs are moved there.
		v.A, v.B = make([]uint64, u.op.K), make([]uint64, u.op.K)
		half := u.op.Sparse.Group() / 2
		for i, position := range row.positions {
			at := i/half*2*half + i%half
			v.A[at], v.B[at] = row.values[i], column.values[position]
		}
	}
	d = u.dot(v)
	u.results[key] = d
	return d
}
