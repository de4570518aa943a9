package cuda

import (
	"encoding/binary"

	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/mma"
)

const wordBytes = 8

// matrices is one array of a launch: an operand of every group.
type matrices struct {
	kernel.Layout
	data []byte
}

func (m *matrices) of(group int) []byte { return m.data[group*m.Bytes:][:m.Bytes] }

// word returns the bytes from which an element starts, and its first bit in them.
func (m *matrices) word(group, line, x int) (word []byte, shift int) {
	offset := m.Offsets[line*m.Length+x]
	at := group*m.Bytes + offset/8
	return m.data[at : at+wordBytes], offset % 8
}

func (m *matrices) mask() uint64 { return ^uint64(0) >> (64 - m.Bits) }

// set stores patterns in a line of a group's matrix, from its element x on.
func (m *matrices) set(group, line, x int, patterns ...uint64) {
	for i, bits := range patterns {
		word, shift := m.word(group, line, x+i)
		binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)&^(m.mask()<<shift)|bits<<shift)
	}
}

// get returns element x of a line of a group's matrix.
func (m *matrices) get(group, line, x int) uint64 {
	word, shift := m.word(group, line, x)
	return binary.LittleEndian.Uint64(word) >> shift & m.mask()
}

// setRow makes a vector's a, which is written in full, a row of A.
func (l *launch) setRow(group, row int, v mma.ScaledVector) {
	l.sa.set(group, row, 0, v.SA...)
	if l.Sparse == 0 {
		l.a.set(group, row, 0, v.A...)
		return
	}
	var room [mma.MaxK / 2]int
	stored, each := l.Sparse.Stored(room[:0], l.In, v.A, l.K), l.Sparse.Group()/2
	for i, position := range stored {
		if l.a.set(group, row, i, v.A[position]); i%each == 0 {
			l.e.set(group, row, i/each, l.Metadata(stored[i:i+each]))
		}
	}
}

// setColumn makes a vector's b a line of B.
func (l *launch) setColumn(group, line int, v mma.ScaledVector) {
	l.b.set(group, line, 0, v.B...)
	l.sb.set(group, line, 0, v.SB...)
}

// lineOfB returns the line of B that meets a row of A in the given column of D.
func (p *program) lineOfB(row, column int) int { return row/p.M*p.N + column }

// chain says which of n vectors give the operands of element i of D, when [launch.fill] has used them.
func (p *program) chain(i, n int) mma.Chain {
	a, b := i/p.N%n, p.lineOfB(i/p.N, i%p.N)%n
	return mma.Chain{A: a, B: b, C: (a + 3*b) % n}
}

// fill gives a group dense matrices, whose rows and columns take the vectors of a batch in turn.
func (l *launch) fill(group int, batch mma.ScaledBatch) {
	n := batch.Len()
	for row := range l.a.Lines {
		l.setRow(group, row, batch.Vector(row%n))
	}
	for line := range l.b.Lines {
		l.setColumn(group, line, batch.Vector(line%n))
	}
	for i := range l.c.Offsets {
		l.c.set(group, i/l.N, i%l.N, batch.C[l.chain(i, n).C])
	}
}
