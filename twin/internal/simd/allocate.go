package simd

import (
	"math"
	"slices"
)

// assembler encodes the instructions of one set. Its numbers are registers.
type assembler interface {
	// load does one of the operations that read memory.
	load(op Op, dst int, from place)
	store(to place, src int)
	move(dst, src int)
	// do sets dst to a op b, where b is memory if it is inMemory. For fma, dst also holds the sum.
	do(op Op, dst, a, b int, memory place, number int)
	// loop moves the arrays on by that many bytes, repeats all so far, and returns the code and its count of instructions.
	loop(steps [Notes]int) (text []byte, count int)
}

const inMemory = -1

// allocator gives registers to values. When it runs out, it spills the one that is needed last.
type allocator struct {
	*Code
	assembler
	now     int
	uses    [][]int // of each value, the times still to come
	homes   map[Value]place
	holds   []Value // for each register
	spilled []int   // for each slot, the time at which its value is last used
}

// soon is how many instructions ahead a load is worth keeping in a register.
const soon = 24

func (c *Code) assemble() (text []byte, count, vectors int) {
	order := c.schedule()
	a := allocator{
		Code: c, assembler: c.set.assembler(c.wide), uses: make([][]int, len(c.instructions)), homes: map[Value]place{},
		holds: make([]Value, c.set.registers),
	}
	for time, v := range order {
		for _, arg := range c.instructions[v].args {
			if uses := a.uses[arg]; arg != 0 && (uses == nil || uses[len(uses)-1] != time) {
				a.uses[arg] = append(uses, time)
			}
		}
	}
	for time, v := range order {
		a.now = time
		a.emit(v)
	}
	steps := c.Steps
	for i := range steps {
		steps[i] *= c.laneBytes()
	}
	text, count = a.loop(steps)
	return text, count, NoteVectors + len(c.constants) + len(a.spilled)
}

func (a *allocator) emit(v Value) {
	i := a.instructions[v]
	x, y, sum := i.args[0], i.args[1], i.args[2]
	if (i.op.commutes() || i.op == fma) && a.folds(x) {
		x, y = y, x
	}
	first, second, dst := a.fetch(x), inMemory, inMemory
	if y != 0 && !a.folds(y) {
		second = a.fetch(y)
	}
	memory, _ := a.home(y)
	if i.op == fma {
		if dst = a.fetch(sum); a.next(sum) != math.MaxInt {
			from := dst
			dst = a.vacate()
			a.move(dst, from)
		}
	}
	a.retire(i.args)
	if i.op == store {
		a.store(i.place, first)
		return
	}
	if dst == inMemory {
		a.now++ // the arguments may now be spilled, since the instruction reads them before it writes
		dst = a.vacate()
	}
	a.do(i.op, dst, first, second, memory, i.number)
	a.holds[dst] = v
}

// home is where a value is in memory, if it is.
func (a *allocator) home(v Value) (place, bool) {
	if i := &a.instructions[v]; i.op < store {
		return i.place, true
	}
	p, ok := a.homes[v]
	return p, ok
}

// next is the time of a value's first use after this one.
func (a *allocator) next(v Value) int {
	for _, time := range a.uses[v] {
		if time > a.now {
			return time
		}
	}
	return math.MaxInt
}

// folds reports whether the instruction had best read a value from memory.
func (a *allocator) folds(v Value) bool {
	op := a.instructions[v].op
	return a.set.folds && (op == load || op > store) && !slices.Contains(a.holds, v) &&
		(a.next(v) > a.now+soon || !slices.Contains(a.holds, 0))
}

// fetch returns a register that holds the value.
func (a *allocator) fetch(v Value) int {
	if r := slices.Index(a.holds, v); r >= 0 {
		return r
	}
	r := a.vacate()
	if home, _ := a.home(v); a.instructions[v].op < store {
		a.load(a.instructions[v].op, r, home)
	} else {
		a.load(load, r, home)
	}
	a.holds[r] = v
	return r
}

// vacate returns an empty register.
func (a *allocator) vacate() int {
	best, latest := 0, -1
	for r, v := range a.holds {
		if v == 0 {
			return r
		}
		wait := a.uses[v][0] - a.now
		if _, ok := a.home(v); ok {
			wait *= 4 // it needs no store
		}
		if wait > latest {
			best, latest = r, wait
		}
	}
	v := a.holds[best]
	if _, ok := a.home(v); !ok {
		a.homes[v] = a.slot(v)
		a.store(a.homes[v], best)
	}
	a.holds[best] = 0
	return best
}

// slot finds room in Notes for a value that is spilled.
func (a *allocator) slot(v Value) place {
	i := slices.IndexFunc(a.spilled, func(last int) bool { return last < a.now-1 })
	if i < 0 {
		i, a.spilled = len(a.spilled), append(a.spilled, 0)
	}
	a.spilled[i] = slices.Max(a.uses[v])
	return place{Notes, (NoteVectors + len(a.constants) + i) * a.set.bytes}
}

// retire notes that the arguments have been used, and frees the registers of those that are not wanted again.
func (a *allocator) retire(args [3]Value) {
	for _, v := range args {
		if v == 0 || len(a.uses[v]) == 0 || a.uses[v][0] != a.now {
			continue
		}
		a.uses[v] = a.uses[v][1:]
		_, saved := a.home(v)
		if r := slices.Index(a.holds, v); r >= 0 && (len(a.uses[v]) == 0 || saved && a.next(v) > a.now+soon) {
			a.holds[r] = 0
		}
	}
}
