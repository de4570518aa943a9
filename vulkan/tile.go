package vulkan

import (
	"encoding/binary"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// tile is the multiplication of one workgroup: an op with its m rows and n columns.
type tile struct {
	mma.Op
	m, n int
}

// The bindings, as the shaders number them.
const (
	bindA = iota
	bindB
	bindC
	bindD
	bindReport
)

// sizes holds the bytes of each binding: 28 MB in all.
var sizes = [driver.Bindings]int{4 << 20, 4 << 20, 4 << 20, 16 << 20, 8 * maxGroups}

// maxGroups bounds the workgroups of one launch.
const maxGroups = 4096

// matrices is one operand of all the workgroups of a launch. A line is a row of A, C or D, or a column of B.
type matrices struct {
	memory []byte
	width  int // of an element, in bytes
	stride int // from line to line, in bytes
	lines  int // in one tile
}

// newMatrices aligns each line to 16 bytes, which suits every driver.
func newMatrices(memory []byte, f mma.Format, lines, length int) matrices {
	width := f.Bits() / 8
	return matrices{memory, width, (length*width + 15) &^ 15, lines}
}

// size is the bytes of one tile.
func (m matrices) size() int { return m.lines * m.stride }

// tiles returns the memory of the tiles from i up to j.
func (m matrices) tiles(i, j int) []byte { return m.memory[i*m.size() : j*m.size()] }

// put writes values to a line, from one position on.
func (m matrices) put(tile, line, position int, values ...uint64) {
	to := m.memory[tile*m.size()+line*m.stride+position*m.width:]
	for i, v := range values {
		switch m.width {
		case 1:
			to[i] = byte(v)
		case 2:
			binary.LittleEndian.PutUint16(to[2*i:], uint16(v))
		default:
			binary.LittleEndian.PutUint32(to[4*i:], uint32(v))
		}
	}
}

func (m matrices) get(tile, line, position int) uint64 {
	switch from := m.memory[tile*m.size()+line*m.stride+position*m.width:]; m.width {
	case 1:
		return uint64(from[0])
	case 2:
		return uint64(binary.LittleEndian.Uint16(from))
	default:
		return uint64(binary.LittleEndian.Uint32(from))
	}
}

// layout says where the operands of a tile lie in the bindings.
type layout struct {
	tile
	a, b, c, d matrices
}

func newLayout(t tile, memory [driver.Bindings][]byte) layout {
	return layout{t,
		newMatrices(memory[bindA], t.In, t.m, t.K), newMatrices(memory[bindB], t.B(), t.n, t.K),
		newMatrices(memory[bindC], t.Out, t.m, t.n), newMatrices(memory[bindD], t.Out, t.m, t.n),
	}
}

// capacity is the number of tiles in the largest launch.
func (l layout) capacity() int {
	most := maxGroups
	for _, m := range []matrices{l.a, l.b, l.c, l.d} {
		most = min(most, len(m.memory)/m.size())
	}
	return most
}

// constants are the specialisation constants of tiles.glsl.
func (l layout) constants(subgroupSize int) []uint32 {
	var all []uint32
	for _, n := range []int{subgroupSize, l.m, l.n, l.K, l.a.stride / l.a.width, l.b.stride / l.b.width, l.c.stride / l.c.width} {
		all = append(all, uint32(n))
	}
	return all
}

// diagonal is the number of vectors in one tile. Each has a row and a column to itself.
func (t tile) diagonal() int { return min(t.m, t.n) }

// place says where vector i of a batch goes. The diagonal moves on by one from tile to tile, and wraps round, so any
// m × n vectors in a row use each position of the output once.
func (t tile) place(i int) (tile, row, column int) {
	tile, j := i/t.diagonal(), i%t.diagonal()
	if t.m > t.n {
		return tile, (j + tile) % t.m, j
	}
	return tile, j, (j + tile) % t.n
}
