package ptx

import (
	"slices"
	"strings"
)

var specialRegisters = map[register]value{
	{"%tid.x", 32}:   func(w *warp, lane int) uint64 { return uint64(w.index*lanes + lane) },
	{"%ntid.x", 32}:  func(w *warp, _ int) uint64 { return uint64(w.Threads) },
	{"%ctaid.x", 32}: func(w *warp, _ int) uint64 { return uint64(w.number) },
	{"%smid", 32}:    func(w *warp, _ int) uint64 { return uint64(w.sm.Number) },
	{"%clock64", 64}: func(w *warp, _ int) uint64 { return w.sm.Clock },
}

// binary holds the operations on two unsigned numbers. The comparisons give a predicate.
var binary = map[string]func(a, b uint64) uint64{
	"add.u":     func(a, b uint64) uint64 { return a + b },
	"shr.u":     func(a, b uint64) uint64 { return a >> b },
	"and.b":     func(a, b uint64) uint64 { return a & b },
	"xor.b":     func(a, b uint64) uint64 { return a ^ b },
	"min.u":     func(a, b uint64) uint64 { return min(a, b) },
	"max.u":     func(a, b uint64) uint64 { return max(a, b) },
	"setp.lt.u": func(a, b uint64) uint64 { return uint64(plus(1, a < b)) },
	"setp.ne.u": func(a, b uint64) uint64 { return uint64(plus(1, a != b)) },
}

// compile reads the operands of an opcode, and adds its step to the module.
func (s *instruction) compile() {
	opcode := s.opcode
	words := strings.Split(opcode, ".")
	bits := typeBits[words[len(words)-1]]
	operation := binary[strings.TrimRight(opcode, "2346")]
	switch {
	case opcode == ".reg":
		s.declare()
	case opcode == ".shared":
		s.declareShared()
	case opcode == ".pragma":
		s.next()
	case opcode == "bra":
		s.emit(nil).label = s.next()
	case opcode == "trap":
		s.emit(func(*warp) error { return ErrTrap })
	case opcode == "bar.sync":
		s.expect("0")
		s.emit(func(w *warp) error { w.barred = true; return nil }).aligned = true
	case opcode == "elect.sync":
		s.elect()
	case len(words) == 2 && words[0] == "mov" && bits != 0:
		s.assign(s.register(bits), s.movable(bits))
	case opcode == "ld.param.u64":
		d, i := s.register(64), slices.Index(s.module.Parameters, s.inside("[", "]"))
		if i < 0 {
			s.fail("unknown parameter")
		}
		s.assign(d, func(w *warp, _ int) uint64 { return w.Arguments[i] })
	case opcode == "cvta.to.global.u64", opcode == "cvt.u32.u64":
		s.assign(s.register(max(typeBits[words[1]], plus(64, words[0] == "cvta"))), s.source(64))
	case operation != nil && bits != 0:
		d, a, b := s.register(max(plus(bits, words[0] != "setp"), 1)), s.source(bits), s.source(bits)
		s.assign(d, func(w *warp, lane int) uint64 { return operation(a(w, lane), b(w, lane)) })
	case opcode == "mad.lo.u32":
		s.multiplyAdd(32)
	case opcode == "mad.wide.u32":
		s.multiplyAdd(64)
	case len(words) == 3 && words[0] == "ld" && bits != 0:
		s.load(s.register(bits), s.cell(words[1], bits/8, false))
	case len(words) == 3 && words[0] == "st" && bits != 0:
		s.store(s.cell(words[1], bits/8, true), s.register(bits))
	case opcode == "fence.proxy.async":
		s.needs(80, 90)
		s.emit(func(w *warp) error { w.stores.fence(); return nil })
	case words[0] == "mma":
		s.mma()
	case words[0] == "wmma":
		s.wmma(opcode)
	case words[0] == "wgmma":
		s.wgmma()
	case words[0] == "tcgen05":
		s.tcgen05()
	case words[0] == "mbarrier":
		s.mbarrier()
	default:
		s.fail("unknown instruction")
	}
}

// movable reads what only mov can: a special register, or the name of a variable in shared memory.
func (s *instruction) movable(bits int) value {
	if len(s.operands) == 1 {
		if special := specialRegisters[register{s.operands[0], bits}]; special != nil {
			s.next()
			return special
		}
		if address, declared := s.module.variables[s.operands[0]]; declared {
			s.next()
			return func(*warp, int) uint64 { return address }
		}
	}
	return s.source(bits)
}

// elect chooses a lane that a kernel is unlikely to assume.
func (s *instruction) elect() {
	s.needs(80, 90)
	leader := s.named(strings.TrimPrefix(s.next(), "_|"), 1)
	s.expect("0xffffffff")
	s.assign(leader, func(_ *warp, lane int) uint64 { return uint64(plus(1, lane == 5)) }).aligned = true
}

func (s *instruction) assign(d int, v value) *step {
	if s.err != nil {
		return &step{}
	}
	kept := mask(s.module.registers[d].bits)
	return s.emit(func(w *warp) error {
		for set := w.active; set != 0; set &= set - 1 {
			w.registers[d][set.first()] = v(w, set.first()) & kept
		}
		w.group.touch(d)
		return nil
	})
}

func (s *instruction) multiplyAdd(bits int) {
	d, a, b, c := s.register(bits), s.source(32), s.source(32), s.source(bits)
	s.assign(d, func(w *warp, lane int) uint64 { return a(w, lane)*b(w, lane) + c(w, lane) })
}

// A cell finds the bytes that a lane loads or stores.
type cell func(w *warp, lane int) ([]byte, error)

func (s *instruction) cell(space string, size int, storing bool) cell {
	if space == "global" {
		address := s.address(64)
		return func(w *warp, lane int) ([]byte, error) { return w.memory(address(w, lane), size, size) }
	}
	if space != "shared" {
		s.fail("unknown state space")
	}
	address := s.address(32)
	return func(w *warp, lane int) ([]byte, error) {
		if storing {
			w.stores.note(address(w, lane), size)
		}
		return within(w.shared.generic, address(w, lane), size)
	}
}

func (s *instruction) load(d int, from cell) {
	s.emit(func(w *warp) error {
		for set := w.active; set != 0; set &= set - 1 {
			bytes, err := from(w, set.first())
			if err != nil {
				return err
			}
			w.registers[d][set.first()] = read(bytes)
		}
		w.group.touch(d)
		return nil
	})
}

func (s *instruction) store(to cell, r int) {
	s.emit(func(w *warp) error {
		for set := w.active; set != 0; set &= set - 1 {
			bytes, err := to(w, set.first())
			if err != nil {
				return err
			}
			write(bytes, w.registers[r][set.first()])
		}
		return nil
	})
}
