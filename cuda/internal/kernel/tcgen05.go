package kernel

import (
	"cmp"
	"fmt"
	"math/bits"

	"github.com/tcprobe/tcprobe/mma"
)

// tensorMemory is tcgen05.mma: one thread multiplies matrices in shared memory, and adds to tensor memory, where row r
// of D is lane r. The copies of the accumulator are the columns of one wide instruction. After them come 8 columns for
// the scales of A, and 8 for those of B.
type tensorMemory struct{ d fragment }

// A wait gives up after so many tries, each of which may sleep for so many nanoseconds. That is at least some
// milliseconds for work of some microseconds, and at most about a quarter of a second.
const (
	waitTries = 1 << 18
	waitSleep = 1000
)

// columns is what the kernel allocates: a power of two, from 32 on.
func (*tensorMemory) columns(s *source) int { return 1 << bits.Len(uint(s.copies*s.N+16-1)) }

// synchronise orders all that the block's threads did to tensor memory before all that they will do.
func (*tensorMemory) synchronise(s *source) {
	s.do("tcgen05.fence::before_thread_sync")
	s.do("bar.sync 0")
	s.do("tcgen05.fence::after_thread_sync")
}

func (f *tensorMemory) open(s *source) {
	s.declare(".shared .align 8 .b8 done[8]")
	s.declare(".shared .align 4 .b8 allocated[4]")
	s.declare(".reg .b32 %%base, %%quarter, %%column, %%done, %%phase, %%tries, %%instruction")
	s.declare(".reg .pred %%accumulate")
	f.d = s.fragment("d", s.c.count, 32)
	s.do("mov.u32 %%done, done")
	s.do("mov.u32 %%phase, 0")
	s.do("mov.u32 %%instruction, %#x", s.InstructionDescriptor(s.copies*s.N))
	s.do("setp.ne.u32 %%accumulate, %%instruction, 0")
	s.do("mov.u32 %%base, allocated")
	s.below(Lanes, func(string) {
		s.do("tcgen05.alloc.cta_group::1.sync.aligned.shared::cta.b32 [%%base], %d", f.columns(s))
		s.do("tcgen05.relinquish_alloc_permit.cta_group::1.sync.aligned")
	})
	s.below(1, func(string) { s.do("mbarrier.init.shared::cta.b64 [%%done], 1") })
	s.shareOperands()
	f.synchronise(s)
	s.do("ld.shared.b32 %%base, [%%base]")
	// An address has its lane in the upper half, and a warp reaches only its own 32 lanes.
	s.do("and.b32 %%word, %%local, %d", Threads-Lanes)
	s.do("mad.lo.u32 %%quarter, %%word, %d, %%base", 1<<16)
	if s.Scale != 0 {
		f.storeScales(s)
	}
}

// storeScales puts the word of line n in lane n%32 of column n/32, and repeats it in each quarter of the lanes.
func (f *tensorMemory) storeScales(s *source) {
	s.declare(".reg .b32 %%scalesA, %%scalesB")
	a, b := s.fragment("sa", s.M/Lanes, 32), s.fragment("sb", 8, 32)
	s.address("SA", "group", s.SA.Bytes)
	s.do("and.b32 %%word, %%local, %d", Lanes-1)
	s.do("mad.wide.u32 %%address, %%word, 4, %%address")
	for i := range a.count {
		s.do("ld.global.b32 %s, [%%address+%d]", a.at(i), 4*Lanes*i)
	}
	s.address("SB", "group", s.SB.Bytes)
	s.do("and.b32 %%word, %%local, %d", s.N-1)
	s.do("mad.wide.u32 %%address, %%word, 4, %%address")
	s.do("ld.global.b32 %%word, [%%address]")
	for i := range b.count { // B's columns repeat, so one word serves each lane
		s.do("mov.b32 %s, %%word", b.at(i))
	}
	f.store(s, s.copies*s.N, a)
	f.store(s, s.copies*s.N+8, b)
	s.do("add.u32 %%scalesA, %%base, %d", s.copies*s.N)
	s.do("add.u32 %%scalesB, %%base, %d", s.copies*s.N+8)
}

func (*tensorMemory) store(s *source, column int, r fragment) {
	s.do("add.u32 %%column, %%quarter, %d", column)
	s.do("tcgen05.st.sync.aligned.32x32b.x%d.b32 [%%column], %v", r.count, r)
}

func (f *tensorMemory) start(s *source, set func(int, fragment)) {
	set(0, f.d)
	for n := range s.copies {
		f.store(s, n*s.N, f.d)
	}
	s.do("tcgen05.wait::st.sync.aligned")
	f.synchronise(s)
}

// issue elects one thread, which is the same each time. It alone waits, so none can miss a phase of the mbarrier.
func (f *tensorMemory) issue(s *source, body func()) {
	s.below(Lanes, func(skip string) {
		s.do("elect.sync _|%%p, 0xffffffff")
		s.do("@!%%p bra %s", skip)
		body()
	})
	f.synchronise(s)
}

func (*tensorMemory) multiply(s *source, times int) {
	kind, scales := cmp.Or(s.Kind, map[int]string{32: "tf32", 16: "f16"}[s.In.Bits()], "f8f6f4"), ""
	if s.Scale != 0 {
		size := fmt.Sprintf("scale_vec::%dX", s.Scales())
		if s.build.Suffix == "f" {
			size = fmt.Sprint("block", s.ScaleBlock) // the only spelling that a family's target takes
		}
		kind, scales = kind+".block_scale."+size, "[%scalesA], [%scalesB], "
	}
	for range times {
		s.do("tcgen05.mma.cta_group::1.kind::%s [%%base], %%descriptorA, %%descriptorB, %%instruction, %s%%accumulate", kind, scales)
	}
	s.do("tcgen05.commit.cta_group::1.mbarrier::arrive::one.shared::cluster.b64 [%%done]")

	again, done := s.newLabel("wait"), s.newLabel("waited")
	s.do("mov.u32 %%tries, 0")
	s.mark(again)
	s.do("mbarrier.try_wait.parity.shared::cta.b64 %%p, [%%done], %%phase, %d", waitSleep)
	s.do("@%%p bra %s", done)
	s.do("add.u32 %%tries, %%tries, 1")
	s.do("setp.lt.u32 %%p, %%tries, %d", waitTries)
	s.do("@%%p bra %s", again)
	s.do("trap")
	s.mark(done)
	s.do("xor.b32 %%phase, %%phase, 1")
	s.do("tcgen05.fence::after_thread_sync")
}

func (f *tensorMemory) finish(s *source, use func(fragment)) {
	for n := range s.copies {
		s.do("add.u32 %%column, %%quarter, %d", n*s.N)
		s.do("tcgen05.ld.sync.aligned.32x32b.x%d.b32 %v, [%%column]", f.d.count, f.d)
		s.do("tcgen05.wait::ld.sync.aligned")
		if s.Out == mma.FP16 {
			for i := range f.d.count { // the manual says nothing of a cell's upper half
				s.do("and.b32 %s, %[1]s, 0xffff", f.d.at(i))
			}
		}
		use(f.d)
	}
}

func (f *tensorMemory) close(s *source) {
	f.synchronise(s)
	s.below(Lanes, func(string) { s.do("tcgen05.dealloc.cta_group::1.sync.aligned.b32 %%base, %d", f.columns(s)) })
}

// formatCodes holds the number of each format within its kind.
var formatCodes = map[mma.Format]uint32{
	mma.FP16: 0, mma.BF16: 1, mma.TF32: 2,
	mma.E4M3: 0, mma.E5M2: 1, mma.E2M3: 3, mma.E3M2: 4, mma.E2M1: 5,
}

// InstructionDescriptor gives tcgen05.mma its formats and its shape with n columns, by tables 42 to 44 of the PTX
// manual. No assembler checks it.
func (k Kernel) InstructionDescriptor(n int) uint32 {
	a, b := formatCodes[k.In], formatCodes[k.B()]
	if k.packed() {
		a, b = 1, 1
	}
	d := a<<7 | b<<10 | uint32(n/8)<<17 | uint32(k.M/16)<<24
	switch {
	case k.Scale == mma.UE8M0:
		d |= 1 << 23
	case k.Scale == 0 && k.Out == mma.FP32:
		d |= 1 << 4
	}
	return d
}
