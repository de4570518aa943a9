package kernel

import "github.com/tcprobe/tcprobe/mma"

const (
	// Lanes is the number of threads in a warp.
	Lanes = 32
	// Threads is the number in a block. Its four warps give work to each of the four tensor cores of an SM.
	Threads = 4 * Lanes
)

// Groups is the number of instructions that the threads of a block run side by side.
func (k Kernel) Groups() int {
	if k.M >= 64 {
		return 1
	}
	return Threads / Lanes
}

// Layout says where a kernel expects each element of one matrix among the bytes of a group of threads.
//
// A is taken by rows and B by columns, so for both a line is the operands of one side of a dot product.
// The lines of C and D are their rows. Where a warp computes several products, their lines follow one another.
type Layout struct {
	Lines, Length int   // the number of lines, and of elements in each
	Bits          int   // of one element
	Offsets       []int // of each element's lowest bit, line after line
	Bytes         int   // of the matrix with its padding; 0 if the kernel has no such matrix
	Blank         byte  // fills the bytes before elements are set
}

// Layouts holds the layout of each operand. D is laid out as C.
type Layouts struct {
	A, B, C Layout
	// E is the metadata of a sparse A, which then holds only the stored values: four bits for each group of a row.
	E      Layout
	SA, SB Layout
}

// Products is the number of separate matrix products that one warp computes.
func (k Kernel) Products() int {
	if k.volta() {
		return 4
	}
	return 1
}

func (k Kernel) volta() bool { return k.Instruction == "mma.m8n8k4" && k.In == mma.FP16 }

// Layouts returns the kernel's layouts.
//
// What the lanes hold for wmma is unspecified, so those kernels load plain matrices. For registers, memory holds
// those of thread 0, then those of thread 1, and so on, as section 9.7.14 of the PTX manual fills them. For shared
// memory, it holds the bytes that the kernel copies there.
func (k Kernel) Layouts() Layouts {
	l := Layouts{
		A: newLayout(k.Products()*k.M, k.Op.Products(), k.In.Bits()),
		B: newLayout(k.Products()*k.N, k.K, k.B().Bits()),
		C: newLayout(k.Products()*k.M, k.N, k.Out.Bits()),
	}
	switch family := k.Mode.Family(); {
	case family == "wmma":
	case family == "wgmma":
		k.share(&l.A)
		k.share(&l.B)
		l.C.deal(Threads, k.Out.Bits(), func(row, column int) (thread, index int) {
			lane, index := tiles(16, 2)(row%16, column)
			return row/16*Lanes + lane, index
		})
	case family == "tcgen05":
		k.share(&l.A)
		k.share(&l.B)
		l.C.deal(Threads, 32, func(row, column int) (thread, index int) { return row, column })
		l.SA, l.SB = k.scales(k.M, k.M, same), k.scales(k.N, k.N, same)
	case k.volta():
		l.A.deal(Lanes, 16, voltaLine)
		l.B.deal(Lanes, 16, voltaLine)
		if k.Out == mma.FP32 {
			l.C.deal(Lanes, 32, voltaFP32)
		} else {
			l.C.deal(Lanes, 16, voltaLine)
		}
	default:
		k.dealOperand(&l.A, k.In)
		k.dealOperand(&l.B, k.B())
		l.C.deal(Lanes, k.Out.Bits(), tiles(k.M, 2))
		l.E = k.metadata()
		// With selectors of 0, the first lanes of each four give the scales, from the lowest byte up.
		l.SA = k.scales(k.M, Lanes, func(row int) int { return row%8*4 + row/8 })
		l.SB = k.scales(k.N, Lanes, func(column int) int { return column * 4 })
	}
	return l
}

func same(line int) int { return line }

// newLayout returns a plain matrix, one line after another.
func newLayout(lines, length, bits int) Layout {
	l := Layout{Lines: lines, Length: length, Bits: bits, Offsets: make([]int, lines*length)}
	l.place(lines*length*bits/8, func(line, x int) int { return (line*length + x) * bits })
	return l
}

func (l *Layout) place(bytes int, offset func(line, x int) int) {
	l.Bytes = bytes
	for i := range l.Offsets {
		l.Offsets[i] = offset(i/l.Length, i%l.Length)
	}
}

// A holder says which thread holds element x of a line, and at which index of that thread's fragment.
type holder func(line, x int) (thread, index int)

// deal shares the elements among so many threads, in containers of so many bits.
func (l *Layout) deal(threads, container int, holds holder) {
	perThread := len(l.Offsets) / threads
	l.place(len(l.Offsets)*container/8, func(line, x int) int {
		thread, index := holds(line, x)
		return (thread*perThread + index) * container
	})
}

// container is the room that an operand of so many bits takes up along k.
func (k Kernel) container(bits int) int {
	if k.packed() {
		return bits
	}
	return max(bits, 8)
}

func (k Kernel) dealOperand(l *Layout, f mma.Format) {
	container := k.container(l.Bits)
	l.deal(Lanes, container, tiles(l.Lines, max(1, 32/container)))
	if f == mma.E2M1 && !k.packed() {
		for i := range l.Offsets {
			l.Offsets[i] += 2 // fp4 lies in the middle of its byte, but fp6 at the bottom
		}
	}
}

// tiles is the rule from Turing on. A matrix is cut into tiles of 8 lines by 4 runs of elements, and each lane holds
// one run of every tile. A fragment takes the tiles down the lines first, and then along them.
func tiles(lines, run int) holder {
	return func(line, x int) (lane, index int) {
		tile := line/8 + lines/8*(x/(4*run))
		return line%8*4 + x/run%4, tile*run + x%run
	}
}

// voltaLine gives each lane a whole line. Product p has its first four lines in lanes 4p to 4p+3, and the other
// four 16 lanes higher.
func voltaLine(line, x int) (lane, index int) {
	return line/8*4 + line%4 + line&4*4, x
}

// voltaFP32 is voltaLine with bit 1 of the row and bit 1 of the column exchanged.
func voltaFP32(row, column int) (lane, index int) {
	return voltaLine(row&^2|column&2, column&^2|row&2)
}

// scales gives each line the low bytes of one 32-bit word.
func (k Kernel) scales(lines, words int, word func(line int) int) Layout {
	if k.Scale == 0 {
		return Layout{}
	}
	l := newLayout(lines, k.Scales(), 8)
	l.place(4*words, func(line, x int) int { return 32*word(line) + 8*x })
	return l
}

// metadata is the register e of mma.sp, for a selector of 0.
func (k Kernel) metadata() Layout {
	if k.Sparse == 0 {
		return Layout{}
	}
	l := newLayout(k.M, k.K/k.Sparse.Group(), 4)
	l.Blank = 0x44 // zero is undefined, even in a row whose results nobody reads
	l.place(4*Lanes, func(row, x int) int {
		if k.In.Bits() >= 16 { // a lane has four groups of a row, and then those of the row 8 further down
			return 32*(row%8*4+x/4) + row/8*16 + x%4*4
		}
		return 32*(row%8*4+row/8+x/8*2) + x%8*4 // a lane has eight groups of one row
	})
	return l
}

// Metadata returns the four bits that say which values of a group are stored, given their positions in the row.
// They are two indices of quarters of the group, so one tf32 value takes both.
func (k Kernel) Metadata(stored []int) uint64 {
	group := k.Sparse.Group()
	first, last := stored[0]%group*4/group, (stored[len(stored)-1]%group*4+3)/group
	return uint64(first | last<<2)
}

// In shared memory a matrix is made of cores of 8 lines by 16 bytes, with no swizzle. Every line has 32 bytes.
const (
	coreBytes     = 8 * 16
	leadingOffset = coreBytes     // from a core to the next along k
	strideOffset  = 2 * coreBytes // from 8 lines to the next 8
)

// share lays an operand out for shared memory. Formats narrower than their containers are packed tightly in each 16
// bytes, with the padding at the end.
func (k Kernel) share(l *Layout) {
	perCore := 16 * 8 / k.container(l.Bits)
	l.place(l.Lines/8*strideOffset, func(line, x int) int {
		return 8*(line/8*strideOffset+x/perCore*leadingOffset+line%8*16) + x%perCore*l.Bits
	})
}
