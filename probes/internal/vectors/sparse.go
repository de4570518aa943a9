package vectors

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// Stored returns the dense op that forms the same products as any op.
func Stored(op mma.Op) mma.Op {
	if op.Sparse != 0 {
		op.K, op.ScaleBlock, op.Sparse = op.K/2, op.ScaleBlock/2, 0
	}
	return op
}

// Spread returns a batch as the whole op takes it.
func Spread(whole mma.Op, b Batch) mma.ScaledBatch {
	if whole.Sparse == 0 {
		return b.ScaledBatch
	}
	n := b.Len() * whole.K
	out := mma.ScaledBatch{Batch: mma.Batch{K: whole.K, A: make([]uint64, n), B: make([]uint64, n), C: b.C}, SA: b.SA, SB: b.SB}
	for i := range b.Len() {
		b.Case(i).spread(whole, out.Batch.Vector(i))
	}
	return out
}

// spread writes the products into a vector of zeros, so that [mma.Sparsity.Stored] finds them again in their order.
func (c Case) spread(whole mma.Op, v mma.Vector) {
	group, run := whole.Sparse.Group(), whole.Sparse.Run()
	half, g := group/2, Random{state: c.Layout}
	ignored := uint64(1)<<whole.B().Bits() - 1
	for from := 0; from < whole.K; from += group {
		stored := min(from/2, len(c.A))
		a, b := c.A[stored:min(stored+half, len(c.A))], c.B[stored:min(stored+half, len(c.A))]
		slots := [2]int{0, 1} // of the runs that are stored
		if c.Layout != 0 {
			for i := range group {
				v.B[from+i] = g.next() & ignored
			}
			slots = chooseSlots(&g, whole, a)
		}
		for i := range half {
			at := from + slots[i/run]*run + i%run
			if v.B[at] = 0; i < len(a) {
				v.A[at], v.B[at] = a[i], b[i]
			}
		}
	}
}

// chooseSlots draws the positions of a group's runs. A run of zeros is stored only in the first free position.
func chooseSlots(g *Random, whole mma.Op, a []uint64) [2]int {
	run := whole.Sparse.Run()
	holds := func(i int) bool {
		return slices.ContainsFunc(a[min(i*run, len(a)):min((i+1)*run, len(a))], func(x uint64) bool {
			return whole.In.Decode(x).Class != mma.Zero
		})
	}
	switch one := whole.Sparse == mma.OneOfTwo; {
	case one && holds(0):
		return [2]int{g.below(2)}
	case one, !holds(1):
		return [2]int{0, 1}
	case !holds(0):
		return [2]int{0, g.between(1, 3)}
	}
	return [...][2]int{{0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}}[g.below(6)]
}

// Whole returns a copy of the case as the whole op takes it, without the zeros and the scales of 1 at its end.
func (c Case) Whole(whole mma.Op) mma.ScaledVector {
	v := Spread(whole, Pack(Stored(whole), []Case{c})).Vector(0)
	n := max(len(Trimmed(v.Vector).A), min(len(c.A), 1))
	if whole.Scale != 0 {
		blocks := len(v.SA)
		for one := whole.Scale.One(); blocks > 0 && (blocks-1)*whole.ScaleBlock >= n && v.SA[blocks-1] == one && v.SB[blocks-1] == one; {
			blocks--
		}
		v.SA, v.SB, n = v.SA[:blocks], v.SB[:blocks], max(n, (blocks-1)*whole.ScaleBlock+1)
	}
	v.A, v.B = v.A[:n], v.B[:n]
	return v
}

// Gather returns the case of a vector of the whole op, which may be of any length. The layout is lost.
func Gather(whole mma.Op, v mma.ScaledVector) Case {
	if whole.Sparse == 0 {
		return Case{ScaledVector: v}
	}
	c := Case{ScaledVector: mma.ScaledVector{Vector: mma.Vector{C: v.C}, SA: v.SA, SB: v.SB}}
	for _, at := range whole.Sparse.Stored(nil, whole.In, v.A, len(v.A)) {
		var a, b uint64
		if at < len(v.A) {
			a, b = v.A[at], v.B[at]
		}
		c.A, c.B = append(c.A, a), append(c.B, b)
	}
	return c
}
