package ptx

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// tensorMemory is a block's one allocation of tensor memory, by section 9.7.16, and its one mbarrier.
type tensorMemory struct {
	base, columns int
	cells         []uint32 // lane after lane
	relinquished  bool
	mbarrier      mbarrier
}

// tensorState is what a warp has under way with tcgen05.
type tensorState struct {
	storing, loading, issued []func() error // done only when they are waited for
	// A warp is unreleased from any use of tensor memory to its next fence::before_thread_sync, and stale from any
	// synchronisation to its next fence::after_thread_sync. It is busy from any use to the next barrier.
	unreleased, stale, busy bool
}

func (t *tensorState) synchronise() error {
	if t.unreleased || len(t.storing)+len(t.loading) > 0 {
		return errors.New("undefined result: a barrier follows a use of tensor memory with no wait or no tcgen05.fence::before_thread_sync")
	}
	t.stale, t.busy = true, false
	return nil
}

var errStale = errors.New("undefined result: no tcgen05.fence::after_thread_sync follows the last synchronisation")

// use checks that a warp may use tensor memory now.
func (w *warp) use() error {
	if w.fifth.stale {
		return errStale
	}
	w.fifth.unreleased, w.fifth.busy = true, true
	return nil
}

// alone checks that a barrier stands between a warp and what the others do with tensor memory.
func (w *warp) alone() error {
	if slices.ContainsFunc(w.warps, func(other *warp) bool { return other != w && other.fifth.busy }) {
		return errors.New("undefined result: another warp may still be using tensor memory")
	}
	return nil
}

// rows returns the cells of so many lanes and columns from an address on.
func (t *tensorMemory) rows(address uint64, count, columns int) ([][]uint32, error) {
	lane, column := int(address>>16), int(address&0xffff)-t.base
	if column < 0 || column+columns > t.columns || lane+count > 4*lanes {
		return nil, fmt.Errorf("%w %#x in tensor memory", ErrAddress, address)
	}
	rows := make([][]uint32, count)
	for i := range rows {
		rows[i] = t.cells[(lane+i)*t.columns+column:][:columns]
	}
	return rows, nil
}

var tensorMove = regexp.MustCompile(`^(ld|st)\.sync\.aligned\.32x32b\.x(1|2|4|8|16|32)\.b32$`)

func (s *instruction) tcgen05() {
	m := s.module
	if s.needs(86, 100); m.Target >= 120 || m.Suffix == "" || m.Suffix == "f" && m.Version < 88 || m.Target == 110 && m.Version < 90 {
		s.fail("needs sm_100a or a relative")
	}
	var do func(*warp) error
	switch name := strings.TrimPrefix(s.opcode, "tcgen05."); name {
	case "alloc.cta_group::1.sync.aligned.shared::cta.b32":
		do = s.allocate(s.address(32), s.source(32))
	case "dealloc.cta_group::1.sync.aligned.b32":
		do = s.deallocate(s.source(32), s.source(32))
	case "relinquish_alloc_permit.cta_group::1.sync.aligned":
		do = func(w *warp) error { w.tensor.relinquished = true; return nil }
	case "fence::before_thread_sync":
		do = func(w *warp) error {
			if w.fifth.stale {
				return errStale
			}
			w.fifth.unreleased = false
			return nil
		}
	case "fence::after_thread_sync":
		do = func(w *warp) error { w.fifth.stale = false; return nil }
	case "wait::st.sync.aligned":
		do = func(w *warp) error { return complete(&w.fifth.storing) }
	case "wait::ld.sync.aligned":
		do = func(w *warp) error { return complete(&w.fifth.loading) }
	case "commit.cta_group::1.mbarrier::arrive::one.shared::cluster.b64":
		do = commit(s.address(32))
	default:
		if parts := tensorMove.FindStringSubmatch(name); parts != nil {
			count, _ := strconv.Atoi(parts[2])
			do = s.moveTensor(parts[1] == "st", count)
		} else {
			do = s.tensorMultiply(name)
		}
	}
	s.emit(do).aligned = strings.Contains(s.opcode, ".aligned")
}

// allocate hands out the last columns, so that a kernel cannot assume the address 0.
func (*instruction) allocate(to, count value) func(*warp) error {
	return func(w *warp) error {
		t, n := &w.tensor, int(count(w, 0))
		if t.columns > 0 || t.relinquished || n < 32 || n > 512 || n&(n-1) != 0 {
			return fmt.Errorf("undefined result: cannot allocate %d columns now", n)
		}
		cell, err := within(w.shared.generic, to(w, 0), 4)
		t.base, t.columns, t.cells = 512-n, n, make([]uint32, 4*lanes*n)
		for i := range t.cells {
			t.cells[i] = undefined >> 32
		}
		write(cell, uint64(t.base))
		return errors.Join(err, w.use())
	}
}

func (*instruction) deallocate(address, count value) func(*warp) error {
	return func(w *warp) error {
		t := &w.tensor
		if len(w.fifth.issued)+len(t.mbarrier.work) > 0 {
			return errors.New("undefined result: tensor memory is freed before its products were waited for")
		}
		if int(address(w, 0)) != t.base || int(count(w, 0)) != t.columns {
			return errors.New("undefined result: these columns were not allocated together")
		}
		t.columns = 0
		return errors.Join(w.alone(), w.use())
	}
}

// moveTensor is tcgen05.ld or tcgen05.st in the shape 32x32b: each thread has one lane of its warp's quarter.
func (s *instruction) moveTensor(store bool, count int) func(*warp) error {
	var address value
	var registers []int
	if store {
		address, registers = s.address(32), s.vector(count, 32)
	} else {
		registers, address = s.vector(count, 32), s.address(32)
	}
	return func(w *warp) error {
		at, err := w.uniform(address)
		rows, errRows := w.tensor.rows(at, lanes, count)
		if err := errors.Join(err, errRows, w.use()); err != nil {
			return err
		}
		if int(at>>16) != w.index%4*lanes {
			return fmt.Errorf("%w: warp %d cannot reach lane %d of tensor memory", ErrAddress, w.index, at>>16)
		}
		for i, r := range registers {
			held := w.registers[r]
			if store {
				w.fifth.storing = append(w.fifth.storing, func() error {
					for lane, row := range rows {
						row[i] = uint32(held[lane])
					}
					return nil
				})
				continue
			}
			for lane, row := range rows {
				held[lane] = uint64(row[i])
			}
			w.fifth.loading = append(w.fifth.loading, func() error { w.registers[r] = held; return nil })
		}
		return nil
	}
}

// mbarrier expects one arrival in each phase. The work that a commit hands it is done only after a few tries to wait.
type mbarrier struct {
	address, phase uint64
	work           []func() error
	arriving       bool
	tries          int
}

var errNoBarrier = errors.New("undefined result: no mbarrier was initialised at this address, or several threads use it at once")

func (w *warp) mbarrierAt(address value) (*mbarrier, error) {
	if b := &w.tensor.mbarrier; b.address != 0 && address(w, w.active.first()) == b.address && w.active&(w.active-1) == 0 {
		return b, nil
	}
	return nil, errNoBarrier
}

func commit(address value) func(*warp) error {
	return func(w *warp) error {
		b, err := w.mbarrierAt(address)
		if err == nil && b.arriving {
			err = errors.New("undefined result: a phase of the mbarrier ends unseen")
		}
		if err == nil {
			b.work, b.arriving, b.tries, w.fifth.issued = w.fifth.issued, true, 0, nil
		}
		return err
	}
}

func (s *instruction) mbarrier() {
	s.needs(78, 90)
	switch s.opcode {
	case "mbarrier.init.shared::cta.b64":
		address := s.address(32)
		s.expect("1")
		s.emit(func(w *warp) error {
			w.tensor.mbarrier = mbarrier{address: address(w, w.active.first())}
			_, err := within(w.shared.generic, w.tensor.mbarrier.address, 8)
			return err
		})
	case "mbarrier.try_wait.parity.shared::cta.b64":
		done, address, parity := s.register(1), s.address(32), s.source(32)
		s.source(32) // how long it may sleep
		s.emit(func(w *warp) error {
			b, err := w.mbarrierAt(address)
			if err != nil {
				return err
			}
			if b.tries++; b.arriving && b.tries > 2 && !w.Stuck {
				b.phase, b.arriving, err = b.phase^1, false, complete(&b.work)
			}
			lane := w.active.first()
			w.registers[done][lane], w.fifth.stale = b.phase^parity(w, lane), true
			return err
		})
	default:
		s.fail("unknown form of mbarrier")
	}
}
