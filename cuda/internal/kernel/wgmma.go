package kernel

// warpGroup is wgmma: four warps multiply matrices in shared memory, and add to their registers. The copies of the
// accumulator are the columns of one wide instruction.
type warpGroup struct{ accumulators }

func (*warpGroup) open(s *source) {
	s.shareOperands()
	s.do("bar.sync 0")
}

func (f *warpGroup) multiply(s *source, times int) {
	flags := "1, 1, 1" // add to D, and negate neither A nor B
	if s.In.Bits() == 16 {
		flags += ", 0, 0" // only these formats can be transposed
	}
	s.do("wgmma.fence.sync.aligned")
	for range times {
		s.do("wgmma.mma_async.sync.aligned.%s.%s %v, %%descriptorA, %%descriptorB, %s", s.shape(s.copies*s.N), s.types(), f.d, flags)
	}
	s.do("wgmma.commit_group.sync.aligned")
	s.do("wgmma.wait_group.sync.aligned 0")
}

// MatrixDescriptor describes an operand at address 0 of shared memory.
func (k Kernel) MatrixDescriptor() uint64 {
	d := uint64(leadingOffset/16)<<16 | uint64(strideOffset/16)<<32
	if k.Mode.Family() == "tcgen05" {
		d |= 1 << 46 // the descriptor's version
	}
	return d
}

// shareOperands copies A, and B once for each copy of the accumulator, to shared memory. It leaves their descriptors
// in %descriptorA and %descriptorB. A barrier must follow.
func (s *source) shareOperands() {
	s.declare(".reg .b32 %%tile")
	s.shareOperand("A", s.A.Bytes, 1)
	s.shareOperand("B", s.Layouts.B.Bytes, s.copies)
	s.do("fence.proxy.async") // the tensor cores read shared memory by another path than that of st
}

func (s *source) shareOperand(name string, bytes, copies int) {
	s.declare(".shared .align 128 .b8 tile%s[%d]", name, copies*bytes)
	s.declare(".reg .b64 %%descriptor%s", name)
	s.address(name, "group", bytes)
	s.do("mad.wide.u32 %%address, %%local, 4, %%address")
	s.do("mov.u32 %%tile, tile%s", name)
	s.do("and.b32 %%word, %%tile, %#x", 1<<18-1)
	s.do("shr.u32 %%word, %%word, 4")
	s.do("mad.wide.u32 %%descriptor%s, %%word, 1, %#x", name, s.MatrixDescriptor())
	s.do("mad.lo.u32 %%tile, %%local, 4, %%tile")
	move := func(string) {
		for at := 0; at < bytes; at += 4 * Threads {
			s.do("ld.global.b32 %%word, [%%address+%d]", at)
			for n := range copies {
				s.do("st.shared.b32 [%%tile+%d], %%word", n*bytes+at)
			}
		}
	}
	if bytes < 4*Threads {
		s.below(bytes/4, move)
	} else {
		move("")
	}
}
