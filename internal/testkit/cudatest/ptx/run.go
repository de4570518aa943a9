package ptx

import (
	"errors"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
)

const lanes = 32

// The faults of a kernel that the hardware would report.
var (
	ErrAddress    = errors.New("illegal address")
	ErrMisaligned = errors.New("misaligned address")
)

// Launch is one run of a kernel.
type Launch struct {
	Blocks, Threads int
	Arguments       []uint64
	// Memory returns the bytes at an address, or nil unless they all lie within one allocation.
	Memory func(address uint64, size int) []byte
	// SM says where a block runs.
	SM func(block int) int
	// Dot computes one element of D. Results are reused within a warp for equal operands.
	Dot func(sm int, v mma.Vector) uint64
}

type warp struct {
	*Launch
	block, firstThread, sm int
	registers              [][lanes]uint64
}

// Run carries out a launch, one warp after another.
func (m *Module) Run(l Launch) error {
	if l.Threads%lanes != 0 {
		return fmt.Errorf("matrix instructions need whole warps, but a block has %d threads", l.Threads)
	}
	w := warp{Launch: &l, registers: make([][lanes]uint64, len(m.registers))}
	for w.block = 0; w.block < l.Blocks; w.block++ {
		w.sm = l.SM(w.block)
		for w.firstThread = 0; w.firstThread < l.Threads; w.firstThread += lanes {
			for i, r := range m.registers {
				for lane := range lanes {
					w.registers[i][lane] = 0xdeadbeefdeadbeef & mask(r.bits) // a register starts undefined
				}
			}
			for _, do := range m.steps {
				if err := do(&w); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (w *warp) memory(address uint64, size, alignment int) ([]byte, error) {
	if address%uint64(alignment) != 0 {
		return nil, fmt.Errorf("%w %#x", ErrMisaligned, address)
	}
	if cell := w.Memory(address, size); cell != nil {
		return cell, nil
	}
	return nil, fmt.Errorf("%w %#x", ErrAddress, address)
}

func mask(bits int) uint64 { return ^uint64(0) >> (64 - bits) }

func read(cell []byte) (x uint64) {
	for i, b := range cell {
		x |= uint64(b) << (8 * i)
	}
	return x
}

func write(cell []byte, x uint64) {
	for i := range cell {
		cell[i] = byte(x >> (8 * i))
	}
}
