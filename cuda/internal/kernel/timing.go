package kernel

import "github.com/tcprobe/tcprobe/mma"

// Copies is the number of accumulators that a group of threads keeps in a kernel for throughput. They are independent
// instructions for a warp. For a block they are the columns of one: the widest wgmma, and a tcgen05.mma so narrow that
// two blocks with their scales fit an SM's tensor memory.
func (k Kernel) Copies() int {
	return map[string]int{"wmma": 4, "mma": 4, "wgmma": 256 / 8, "tcgen05": 192 / 8}[k.Mode.Family()]
}

// unrolled is the number of steps in one turn of a timing kernel's loop. Most cards run an fp64 instruction as several of
// 8×8×4, and the assembler pads each of those with dozens of no-ops on sm_120. So few of them fit the instruction cache.
func (k Kernel) unrolled() int {
	if k.In == mma.FP64 {
		return 8 / (k.M / 8 * k.K / 4)
	}
	return mma.StepMultiple
}

// TimingPTX returns the text of a kernel that runs an [mma.Load], with each instruction waiting for the one before
// if it is for latency. Every round starts each copy of the accumulator from C.
//
// After the inputs, its parameters are the addresses of LOW and HIGH, laid out as C, where it writes the least and the
// greatest pattern with which any copy of a register ended any round; that of two 64-bit words for each group, for the
// SM's clock before and after; that of the SM's number; and the numbers of steps and of rounds, and 0.
func (k Kernel) TimingPTX(build Build, latency bool) string {
	copies, together := k.Copies(), k.unrolled()
	if latency {
		copies, together = 1, 1
	}
	s := k.newSource(build, copies)
	s.declare(".reg .b32 %%steps, %%step, %%rounds, %%round, %%zero, %%salt")
	s.declare(".reg .b64 %%before, %%after")
	for _, number := range [][2]string{{"steps", "STEPS"}, {"rounds", "ROUNDS"}, {"zero", "ZERO"}} {
		s.do("ld.param.u64 %%address, [%s]", number[1])
		s.do("cvt.u32.u64 %%%s, %%address", number[0])
	}
	bits := s.c.bits
	low, high := s.fragment("low", s.c.count, bits), s.fragment("high", s.c.count, bits)
	for i := range s.c.count {
		s.do("mov.b%d %s, %#x", bits, low.at(i), ^uint64(0)>>(64-bits))
		s.do("mov.b%d %s, 0", bits, high.at(i))
	}
	s.family.open(s)
	s.do("mov.u64 %%before, %%clock64")
	s.repeat("round", 1, func() {
		s.family.start(s, func(n int, to fragment) {
			// The assembler cannot know that this adds 0, so it can merge neither the copies nor the rounds.
			s.do("mad.lo.u32 %%salt, %%round, %d, %d", copies, n)
			for i := range to.count {
				s.do("mad.%s.u32 %s, %%salt, %%zero, %s", map[int]string{32: "lo", 64: "wide"}[bits], to.at(i), s.c.at(i))
			}
		})
		s.family.issue(s, func() {
			s.repeat("step", k.unrolled(), func() {
				for range k.unrolled() / together {
					s.family.multiply(s, together)
				}
			})
		})
		s.family.finish(s, func(d fragment) {
			for i := range d.count {
				s.do("min.u%d %s, %[2]s, %s", bits, low.at(i), d.at(i))
				s.do("max.u%d %s, %[2]s, %s", bits, high.at(i), d.at(i))
			}
		})
	})
	s.do("mov.u64 %%after, %%clock64")
	s.store("LOW", low)
	s.store("HIGH", high)
	s.address("CLOCKS", "group", 16)
	s.do("st.global.u64 [%%address], %%before")
	s.do("st.global.u64 [%%address+8], %%after")
	return s.end("LOW", "HIGH", "CLOCKS", "SM", "STEPS", "ROUNDS", "ZERO")
}

// repeat writes a loop that counts the register of a name up to that of its plural.
func (s *source) repeat(name string, stride int, body func()) {
	again := s.newLabel(name)
	s.do("mov.u32 %%%s, 0", name)
	s.mark(again)
	s.do(`.pragma "nounroll"`)
	body()
	s.do("add.u32 %%%s, %%%[1]s, %d", name, stride)
	s.do("setp.lt.u32 %%p, %%%s, %%%[1]ss", name)
	s.do("@%%p bra %s", again)
}
