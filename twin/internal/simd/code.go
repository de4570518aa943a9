// Package simd turns a loop of vector operations into machine code for AVX-512, AVX2 or NEON, and runs it.
//
// It knows nothing of twins. A [Code] is the body of the loop, with no branch. Each operation works on every lane by
// itself, so the same Code serves all instruction sets. [Set.Compile] gives its values registers, and encodes it.
package simd

import (
	"cmp"
	"slices"
)

// Op is an operation on lanes of 32 bits, or of 64 in wide code.
type Op uint8

// The operations. A mask has all the bits of a lane set, or none.
const (
	load Op = iota
	broadcast
	loadBytes // one for each lane of 32 bits, filled with zeros
	loadPairs // likewise, of two bytes
	store

	Add // floating point
	Mul
	Min // of numbers that are not NaN
	Max
	And
	Or
	Xor
	AddInt
	MinInt   // of signed 32-bit parts
	MaxInt   // likewise
	MaxPart  // of each unsigned quarter of a lane
	NotEqual // a mask, which is empty for a NaN

	Sub // this and the rest do not commute
	Less
	AndNot // ^a & b
	SubInt
	SubPart       // of each unsigned quarter of a lane, stopping at zero
	ShiftSignedBy // to the right, by 0 to 31 places; 32-bit lanes only
	fma

	ShiftLeft // this and the rest take one value and a number
	ShiftRight
	ShiftSigned // 32-bit lanes only
	Round       // to a whole number, by one of the rules below
	ToInt       // toward zero; this and the rest take 32-bit lanes only
	ToFloat
	Half // to the nearest fp16 number, with ties to even
)

func (o Op) commutes() bool { return o >= Add && o < Sub }

// reach is the number of bytes that a load or a store covers.
func (o Op) reach(vector, lane int) int {
	return [...]int{load: vector, broadcast: lane, loadBytes: vector / 4, loadPairs: vector / 2, store: vector}[o]
}

// The rules of [Round], as x86 numbers them.
const (
	NearestEven = iota
	Down
	Up
	TowardZero
)

// Array is one of the arrays that a kernel is given.
type Array uint8

// The arrays. The first three move on after each turn of the loop.
const (
	Sums Array = iota
	Left
	Right
	// Notes holds [NoteVectors] vectors for the code's own use. The constants and spilled values follow them.
	Notes
)

// NoteVectors is the room in [Notes].
const NoteVectors = 8

// Value is the result of an operation. The zero value is none.
type Value int32

// place is an offset in bytes.
type place struct {
	array  Array
	offset int
}

type instruction struct {
	op     Op
	args   [3]Value
	number int
	place  place
}

// Code is the body of a loop. Equal operations are done once, and those that no store needs are left out.
type Code struct {
	// Steps is the number of lanes by which Sums, Left and Right move on.
	Steps [Notes]int
	// Truncate makes floating point round toward zero, and not to nearest even.
	Truncate bool
	// Flush lets results below the normal range become zero, which saves much time on some processors.
	Flush bool
	// Phase orders the operations: those of a lower phase come first. Writing several chains with the same phases
	// interleaves them, which hides the latency of each.
	Phase int

	set          *Set
	wide         bool
	instructions []instruction
	phases       []int
	known        map[instruction]Value
	constants    []uint64
}

// NewCode starts a loop for this set.
func (s *Set) NewCode(wide bool) *Code {
	return &Code{set: s, wide: wide, instructions: make([]instruction, 1), phases: make([]int, 1), known: map[instruction]Value{}}
}

func (c *Code) laneBytes() int {
	if c.wide {
		return 8
	}
	return 4
}

// Lanes is the number of lanes in a vector.
func (c *Code) Lanes() int { return c.set.bytes / c.laneBytes() }

func (c *Code) add(i instruction) Value {
	v, ok := c.known[i]
	if !ok {
		v = Value(len(c.instructions))
		c.instructions, c.phases, c.known[i] = append(c.instructions, i), append(c.phases, c.Phase), v
	}
	return v
}

// Load is the vector that starts at a lane of an array. It must not be used after a store to that place.
func (c *Code) Load(a Array, lane int) Value {
	return c.add(instruction{op: load, place: place{a, lane * c.laneBytes()}})
}

// Broadcast is one lane of an array, in every lane.
func (c *Code) Broadcast(a Array, lane int) Value {
	return c.add(instruction{op: broadcast, place: place{a, lane * c.laneBytes()}})
}

// Widen is a vector of 32-bit lanes, from as many numbers of 1, 2 or 4 bytes, starting at the one with that index.
func (c *Code) Widen(a Array, index, size int) Value {
	return c.add(instruction{op: [...]Op{1: loadBytes, 2: loadPairs, 4: load}[size], place: place{a, index * size}})
}

// Store writes a vector.
func (c *Code) Store(a Array, lane int, v Value) {
	c.add(instruction{op: store, args: [3]Value{v}, place: place{a, lane * c.laneBytes()}})
}

// Constant has the same bits in every lane.
func (c *Code) Constant(bits uint64) Value {
	if !c.wide {
		bits = bits<<32 | uint64(uint32(bits))
	}
	i := slices.Index(c.constants, bits)
	if i < 0 {
		i, c.constants = len(c.constants), append(c.constants, bits)
	}
	return c.Load(Notes, (NoteVectors+i)*c.Lanes())
}

// Do applies an operation to two values. If one is missing the result is the other, so that a sum can start from none.
func (c *Code) Do(op Op, a, b Value) Value {
	if a == 0 || b == 0 {
		return a + b
	}
	return c.add(instruction{op: op, args: [3]Value{a, b}})
}

// With applies an operation to one value and a number.
func (c *Code) With(op Op, a Value, number int) Value {
	return c.add(instruction{op: op, args: [3]Value{a}, number: number})
}

// FMA is a × b + sum with one rounding, or a × b if sum is missing.
func (c *Code) FMA(a, b, sum Value) Value {
	if sum == 0 {
		return c.Do(Mul, a, b)
	}
	return c.add(instruction{op: fma, args: [3]Value{a, b, sum}})
}

// schedule lists the operations that are needed, in their order. Loads are left to the allocator.
func (c *Code) schedule() (order []Value) {
	needed := make([]bool, len(c.instructions))
	for v := Value(len(c.instructions) - 1); v > 0; v-- {
		if i := &c.instructions[v]; i.op == store || needed[v] && i.op > store {
			order = append(order, v)
			for _, arg := range i.args {
				needed[arg], c.phases[arg] = true, min(c.phases[arg], c.phases[v])
			}
		}
	}
	slices.SortFunc(order, func(x, y Value) int { return cmp.Or(cmp.Compare(c.phases[x], c.phases[y]), cmp.Compare(x, y)) })
	return order
}
