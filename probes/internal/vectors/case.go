package vectors

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Case is a vector of the products that an op forms. SA and SB have a scale for every block of the op, or are empty
// for scales of 1.
//
// Only [Case.Whole] and [Spread] know of sparsity. All else takes a sparse op for the dense one that [Stored] gives.
type Case struct {
	mma.ScaledVector
	// Layout seeds the positions at which a sparse op finds the products, and the values of b that it must ignore.
	// Zero puts the products first in each group.
	Layout uint64
}

// Of returns the case of a vector, with scales of 1.
func Of(v mma.Vector) Case { return Case{ScaledVector: mma.ScaledVector{Vector: v}} }

// All is [Of] for each vector.
func All(inputs []mma.Vector) []Case {
	all := make([]Case, len(inputs))
	for i, v := range inputs {
		all[i].Vector = v
	}
	return all
}

// Scaled reports whether the case has scales of its own.
func (c Case) Scaled() bool { return len(c.SA) > 0 }

// On returns the result of a dense model.
func (c Case) On(m twin.Model) uint64 { return m.DotScaled(c.ScaledVector) }

// Clone returns a trimmed copy.
func (c Case) Clone() Case {
	c.Vector, c.SA, c.SB = Trimmed(c.Vector), slices.Clone(c.SA), slices.Clone(c.SB)
	return c
}

// Weight is [Weight], with scales counted as hard to read.
func (c Case) Weight(op mma.Op) int { return Weight(op, c.Vector) + len(c.SA)<<20 }

// Batch holds cases that are padded to the op's k.
type Batch struct {
	mma.ScaledBatch
	Layouts []uint64
}

// Pack makes a batch of cases.
func Pack(op mma.Op, all []Case) (b Batch) {
	n := len(all)
	b.Batch, b.Layouts = mma.Batch{K: op.K, A: make([]uint64, 0, n*op.K), B: make([]uint64, 0, n*op.K)}, make([]uint64, n)
	for i, c := range all {
		b.Append(op, c.ScaledVector)
		b.Layouts[i] = c.Layout
	}
	return b
}

// Case returns case i, which shares the batch's memory.
func (b Batch) Case(i int) Case { return Case{b.Vector(i), b.Layouts[i]} }
