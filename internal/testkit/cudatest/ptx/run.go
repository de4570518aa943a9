package ptx

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

const lanes = 32

// The faults of a kernel that the hardware would report.
var (
	ErrAddress    = errors.New("illegal address")
	ErrMisaligned = errors.New("misaligned address")
	ErrTrap       = errors.New("the kernel trapped")
	ErrLeak       = errors.New("the block ended without freeing its tensor memory")
	ErrHang       = errors.New("the kernel does not end")
)

// Launch is one run of a kernel.
type Launch struct {
	Blocks, Threads int
	Arguments       []uint64
	// Memory returns the bytes at an address, or nil unless they all lie within one allocation.
	Memory func(address uint64, size int) []byte
	// SM says where a block runs.
	SM func(block int) *SM
	// Unit returns what computes one element of D. Its results are reused for equal operands.
	Unit func(mma.Op) (func(mma.ScaledVector) uint64, error)
	// Cycles is how long a matrix instruction holds its SM. Nothing else takes any time.
	Cycles uint64
	// Stuck keeps asynchronous work from ever completing.
	Stuck bool

	units map[mma.Op]*unit
}

// SM is one multiprocessor.
type SM struct {
	Number int
	Clock  uint64
	// Spoil, if set, may change each result.
	Spoil func(f mma.Format, d uint64) uint64
}

type block struct {
	*Launch
	number int
	sm     *SM
	warps  []*warp
	shared sharedMemory
	tensor tensorMemory
}

// laneSet has a bit for each lane of a warp.
type laneSet uint32

const allLanes laneSet = math.MaxUint32

func (s laneSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0 && yield(s.first()); s &= s - 1 {
		}
	}
}

func (s laneSet) first() int { return bits.TrailingZeros32(uint32(s)) }

// path is the lanes of a warp that are about to carry out one step.
type path struct {
	step  int
	lanes laneSet
}

type warp struct {
	*block
	index     int // in the block
	registers [][lanes]uint64
	paths     []path
	active    laneSet // for the step under way
	barred    bool    // it waits for the other warps
	idle      int     // steps since its last matrix instruction

	stores sharedStores
	group  groupState
	fifth  tensorState
}

// maxIdle is more steps than any bounded wait should take.
const maxIdle = 1 << 22

// Run carries out a launch, one block after another.
func (m *Module) Run(l Launch) error {
	if l.Threads%lanes != 0 {
		return fmt.Errorf("matrix instructions need whole warps, but a block has %d threads", l.Threads)
	}
	l.units = map[mma.Op]*unit{}
	b := &block{Launch: &l}
	for range l.Threads / lanes {
		b.warps = append(b.warps, &warp{registers: make([][lanes]uint64, len(m.registers))})
	}
	for ; b.number < l.Blocks; b.number++ {
		if err := m.runBlock(b); err != nil {
			return err
		}
	}
	return nil
}

// undefined is what registers and memories hold before they are written.
const undefined = 0xdeadbeefdeadbeef

// runBlock takes the warps from one barrier to the next. The last goes first, so that any which should have waited
// for the first finds its work undone.
func (m *Module) runBlock(b *block) error {
	b.sm, b.shared, b.tensor = b.SM(b.number), newSharedMemory(m.sharedEnd), tensorMemory{}
	for i, w := range b.warps {
		*w = warp{block: b, index: i, registers: w.registers, paths: []path{{0, allLanes}}}
		for j, r := range m.registers {
			for lane := range lanes {
				w.registers[j][lane] = undefined & mask(r.bits)
			}
		}
	}
	for {
		barred := 0
		for _, w := range slices.Backward(b.warps) {
			if err := m.runWarp(w); err != nil {
				return err
			}
			if w.barred {
				barred++
			}
		}
		switch {
		case barred == 0 && b.tensor.columns > 0:
			return ErrLeak
		case barred == 0:
			return nil
		case barred < len(b.warps):
			return fmt.Errorf("%w: only some warps reach a barrier", ErrHang)
		}
		for _, w := range b.warps {
			w.stores.publish(&b.shared)
			if err := w.fifth.synchronise(); err != nil {
				return err
			}
		}
	}
}

// runWarp always goes on with the lanes that are furthest behind, so that paths meet again as soon as they can.
func (m *Module) runWarp(w *warp) error {
	for w.barred = false; len(w.paths) > 0 && !w.barred; {
		p := w.paths[0]
		if w.paths = slices.Delete(w.paths, 0, 1); p.step == len(m.steps) {
			return w.group.finished()
		}
		s := &m.steps[p.step]
		w.active = p.lanes
		if s.guard != nil {
			w.active = s.guard(w, p.lanes)
		}
		switch w.idle++; {
		case w.idle > maxIdle:
			return ErrHang
		case s.label != "":
			w.join(m.labels[s.label], w.active)
			p.lanes &^= w.active
		case w.active == 0:
		case s.aligned && w.active != allLanes:
			return fmt.Errorf("undefined result: only some lanes of a warp reach %s", s.opcode)
		default:
			if err := s.do(w); err != nil {
				return fmt.Errorf("%s: %w", s.opcode, err)
			}
		}
		w.join(p.step+1, p.lanes)
	}
	return nil
}

func (w *warp) join(step int, set laneSet) {
	switch i, there := slices.BinarySearchFunc(w.paths, step, func(p path, step int) int { return p.step - step }); {
	case there:
		w.paths[i].lanes |= set
	case set != 0:
		w.paths = slices.Insert(w.paths, i, path{step, set})
	}
}

// uniform returns a value that all the active lanes must agree on.
func (w *warp) uniform(v value) (uint64, error) {
	x := v(w, w.active.first())
	for lane := range w.active.all() {
		if v(w, lane) != x {
			return 0, errors.New("undefined result: the lanes of a warp give different addresses")
		}
	}
	return x, nil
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
