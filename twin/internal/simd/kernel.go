package simd

import (
	"runtime"
	"unsafe"
)

// Set is an instruction set.
type Set struct {
	Name string
	// HalfFollowsMode is set if [Half] cannot be used in code that truncates.
	HalfFollowsMode bool

	bytes, registers int
	folds            bool // an instruction can take an operand from memory
	assembler        func(wide bool) assembler
	transpose        func(dst *uint32, dstStep int, src *byte, srcStep, blocks, ahead int)
}

// Best returns the widest set that this CPU runs, or nil if it runs none.
func Best() *Set {
	if sets := Available(); len(sets) > 0 {
		return sets[0]
	}
	return nil
}

// Kernel is a compiled loop. Its memory is never writable and executable at the same time.
type Kernel struct {
	// Instructions is the number in one turn of the loop.
	Instructions int

	set            *Set
	text           []byte
	control        uint64
	constants      []uint64
	vectors, lane  int
	steps, extents [Notes]int // in bytes
}

// Compile fails if the system does not let a program make code.
func (s *Set) Compile(c *Code) (*Kernel, error) {
	k := &Kernel{set: s, control: control(c.Truncate, c.Flush), constants: c.constants, lane: c.laneBytes()}
	for _, i := range c.instructions[1:] {
		if a := i.place.array; i.op <= store && a != Notes {
			k.steps[a], k.extents[a] = c.Steps[a]*k.lane, max(k.extents[a], i.place.offset+i.op.reach(s.bytes, k.lane))
		}
	}
	var text []byte
	text, k.Instructions, k.vectors = c.assemble()
	var err error
	if k.text, err = executable(text); err != nil {
		return nil, err
	}
	runtime.AddCleanup(k, release, k.text)
	return k, nil
}

// Lane is the bits of one lane.
type Lane interface{ uint32 | uint64 }

// Make returns zeros that start on a cache line.
func Make[T Lane](n int) []T {
	const line = 64
	lanes := make([]T, n+line)
	skip := int(-uintptr(unsafe.Pointer(&lanes[0])) % line / unsafe.Sizeof(lanes[0]))
	return lanes[skip : skip+n]
}

// Runner runs a kernel for one goroutine.
type Runner[T Lane] struct {
	// Notes is what the code's array of that name holds.
	Notes []T

	kernel *Kernel
}

// NewRunner needs the type of the kernel's lanes.
func NewRunner[T Lane](k *Kernel) Runner[T] {
	if int(unsafe.Sizeof(T(0))) != k.lane {
		panic("simd: a kernel was given lanes of another size")
	}
	lanes := k.set.bytes / k.lane
	notes := Make[T](k.vectors * lanes)
	for i := range len(k.constants) * lanes {
		notes[NoteVectors*lanes+i] = T(k.constants[i/lanes])
	}
	return Runner[T]{notes[:NoteVectors*lanes], k}
}

// Run does that many turns of the loop, at least one. It panics if the loop would reach past an array.
func (r *Runner[T]) Run(sums, left, right []T, turns int) {
	r.Repeat(sums, left, right, turns, 1, 0, 0)
}

// Repeat is Run several times on the same sums. Each pass starts that many lanes further on in left and in right.
func (r *Runner[T]) Repeat(sums, left, right []T, turns, passes, leftStep, rightStep int) {
	k := r.kernel
	for a, n := range [...]int{len(sums), len(left) - (passes-1)*leftStep, len(right) - (passes-1)*rightStep} {
		if min(turns, passes) < 1 || min(leftStep, rightStep) < 0 || (turns-1)*k.steps[a]+k.extents[a] > n*k.lane {
			panic("simd: a kernel would reach past an array")
		}
	}
	call(&k.text[0], unsafe.Pointer(&sums[0]), unsafe.Pointer(&left[0]), unsafe.Pointer(&right[0]), unsafe.Pointer(&r.Notes[0]),
		turns, k.control, passes, leftStep*k.lane, rightStep*k.lane)
	runtime.KeepAlive(k)
}

// Bytes is the memory of some lanes. Every set is little-endian.
func Bytes(lanes []uint32) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(lanes))), 4*len(lanes))
}
