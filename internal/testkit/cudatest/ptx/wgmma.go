package ptx

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// groupState is what a warp has under way with wgmma. A product is formed only when the warp waits for it.
type groupState struct {
	fenced            bool         // once at least
	touched           map[int]bool // the registers that were written since
	issued, committed []func() error
}

func (g *groupState) touch(register int) {
	if g.fenced {
		g.touched[register] = true
	}
}

func (g *groupState) finished() error {
	if len(g.issued)+len(g.committed) > 0 {
		return errors.New("undefined result: a warp ended without waiting for its wgmma")
	}
	return nil
}

var wgmmaOpcode = regexp.MustCompile(`^wgmma\.mma_async\.sync\.aligned\.m64n(\d+)k(\d+)\.(\w+)\.(\w+)\.(\w+)$`)

func (s *instruction) wgmma() {
	if s.needs(80, 90); s.module.Target != 90 || s.module.Suffix != "a" {
		s.fail("needs sm_90a")
	}
	var do func(*warp) error
	switch s.opcode {
	case "wgmma.fence.sync.aligned":
		do = func(w *warp) error {
			w.group.fenced, w.group.touched = true, map[int]bool{}
			return nil
		}
	case "wgmma.commit_group.sync.aligned":
		do = func(w *warp) error {
			w.group.committed, w.group.issued = append(w.group.committed, w.group.issued...), nil
			return nil
		}
	case "wgmma.wait_group.sync.aligned":
		s.expect("0")
		do = func(w *warp) error { return complete(&w.group.committed) }
	default:
		do = s.wgmmaMultiply()
	}
	s.emit(do).aligned = true
}

// complete does the work in a queue, and empties it.
func complete(queue *[]func() error) error {
	all := *queue
	*queue = nil
	for _, work := range all {
		if err := work(); err != nil {
			return err
		}
	}
	return nil
}

func (s *instruction) wgmmaMultiply() func(*warp) error {
	parts := wgmmaOpcode.FindStringSubmatch(s.opcode)
	if parts == nil {
		s.fail("unknown form of wgmma")
		return nil
	}
	n, _ := strconv.Atoi(parts[1])
	k, _ := strconv.Atoi(parts[2])
	a, b, class := inputs("", parts[4], parts[5])
	if class == "" || class == "f64" || k*a.bits != 256 || n < 8 || n > 256 || n%8 != 0 || !accumulates(parts[4], parts[3]) {
		s.fail("unknown types for this shape")
		return nil
	}
	d := s.operand(operand{element: elements[parts[3]], rows: 16, columns: n, perLane: n / 2, at: d64n})
	descriptorA, descriptorB := s.source(64), s.source(64)
	for _, flag := range []string{"1", "1", "1", "0", "0"}[:3+plus(2, a.bits == 16)] {
		s.expect(flag)
	}
	op := newOp(fmt.Sprint("wgmma.m64n8k", k), k, a, b, d.element)
	return func(w *warp) error {
		if w.Threads%(4*lanes) != 0 {
			return errors.New("undefined result: the block does not consist of whole warpgroups")
		}
		for _, r := range d.registers {
			if !w.group.fenced || w.group.touched[r] {
				return errors.New("undefined result: no wgmma.fence follows the last write to the accumulator")
			}
		}
		atA, errA := w.uniform(descriptorA)
		atB, errB := w.uniform(descriptorB)
		w.group.issued = append(w.group.issued, func() error {
			rows, errA := w.shared.matrix(atA, 0, a, w.index%4*16, 16, k)
			columns, errB := w.shared.matrix(atB, 0, b, 0, n, k)
			sums, errD := d.gather(w, wholeWarp, false)
			if err := errors.Join(errA, errB, errD); err != nil {
				return err
			}
			if w.index%4 == 0 {
				w.sm.Clock += w.Cycles
			}
			defer d.scatter(w, wholeWarp, sums)
			return w.accumulate(op, rows, columns, sums)
		})
		return errors.Join(errA, errB)
	}
}
