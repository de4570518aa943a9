package ptx

import (
	"slices"
	"strings"
)

var specialRegisters = map[string]value{
	"%tid.x":   func(w *warp, lane int) uint64 { return uint64(w.firstThread + lane) },
	"%ntid.x":  func(w *warp, _ int) uint64 { return uint64(w.Threads) },
	"%ctaid.x": func(w *warp, _ int) uint64 { return uint64(w.block) },
	"%smid":    func(w *warp, _ int) uint64 { return uint64(w.sm) },
}

// compile reads the operands of an opcode, and adds its step to the module.
func (s *instruction) compile(opcode string) {
	words := strings.Split(opcode, ".")
	bits := typeBits[words[len(words)-1]]
	switch {
	case opcode == ".reg":
		s.declare()
	case opcode == "mov.u32":
		d, special := s.register(32), specialRegisters[s.next()]
		if special == nil {
			s.fail("unknown special register")
		}
		s.assign(d, special)
	case opcode == "ld.param.u64":
		d, i := s.register(64), slices.Index(s.module.Parameters, s.inside("[", "]"))
		if i < 0 {
			s.fail("unknown parameter")
		}
		s.assign(d, func(w *warp, _ int) uint64 { return w.Arguments[i] })
	case opcode == "cvta.to.global.u64":
		s.assign(s.register(64), s.source(64))
	case opcode == "shr.u32":
		d, a, b := s.register(32), s.source(32), s.source(32)
		s.assign(d, func(w *warp, lane int) uint64 { return a(w, lane) >> b(w, lane) })
	case opcode == "mad.lo.u32":
		s.multiplyAdd(32)
	case opcode == "mad.wide.u32":
		s.multiplyAdd(64)
	case len(words) == 3 && strings.HasPrefix(opcode, "ld.global.") && bits != 0:
		s.load(s.register(bits), s.address(), bits/8)
	case len(words) == 3 && strings.HasPrefix(opcode, "st.global.") && bits != 0:
		s.store(s.address(), s.register(bits), bits/8)
	case words[0] == "mma":
		s.mma(opcode)
	case words[0] == "wmma":
		s.wmma(opcode)
	default:
		s.fail("unknown instruction")
	}
}

func (s *instruction) assign(d int, v value) {
	s.emit(func(w *warp) error {
		for lane := range lanes {
			w.registers[d][lane] = v(w, lane)
		}
		return nil
	})
}

func (s *instruction) multiplyAdd(bits int) {
	d, a, b, c := s.register(bits), s.source(32), s.source(32), s.source(bits)
	s.assign(d, func(w *warp, lane int) uint64 { return (a(w, lane)*b(w, lane) + c(w, lane)) & mask(bits) })
}

func (s *instruction) load(d int, address value, size int) {
	s.emit(func(w *warp) error {
		for lane := range lanes {
			cell, err := w.memory(address(w, lane), size, size)
			if err != nil {
				return err
			}
			w.registers[d][lane] = read(cell)
		}
		return nil
	})
}

func (s *instruction) store(address value, r, size int) {
	s.emit(func(w *warp) error {
		for lane := range lanes {
			cell, err := w.memory(address(w, lane), size, size)
			if err != nil {
				return err
			}
			write(cell, w.registers[r][lane])
		}
		return nil
	})
}
