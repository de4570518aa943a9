package bench

import (
	"math"
	"math/rand/v2"

	"github.com/tcprobe/tcprobe/mma"
)

// loadVectors gives a GPU a few hundred distinct chains.
const loadVectors = 32

// operands draws values that use every bit of their significands, since zeros draw less power and so run faster. They
// are small enough for a chain to stay finite: an infinity would hide an error.
func operands(op mma.Op, random *rand.Rand) (batch mma.ScaledBatch) {
	value := func(f mma.Format) uint64 {
		reach := 1.0
		if f.Bits() < 8 { // such a format has next to no values below 1
			reach = 2
		}
		bits, _ := f.Round(reach * (2*random.Float64() - 1))
		return bits
	}
	scale := func() uint64 {
		steps := 1 << (op.Scale.Precision() - 1)
		bits, _ := op.Scale.Exact(math.Ldexp(1+float64(random.IntN(steps))/float64(steps), -random.IntN(3)))
		return bits
	}
	for range loadVectors {
		v := mma.ScaledVector{Vector: mma.Vector{C: value(op.Out)}}
		for range op.K {
			v.A, v.B = append(v.A, value(op.In)), append(v.B, value(op.B()))
		}
		for range op.Scales() {
			v.SA, v.SB = append(v.SA, scale()), append(v.SB, scale())
		}
		thin(v.A, op.Sparse, random)
		batch.Append(op, v)
	}
	return batch
}

// thin clears a random half of the runs in each group.
func thin(a []uint64, s mma.Sparsity, random *rand.Rand) {
	if s == 0 {
		return
	}
	runs := s.Group() / s.Run()
	for group := 0; group < len(a); group += s.Group() {
		for _, i := range random.Perm(runs)[:runs/2] {
			clear(a[group+i*s.Run():][:s.Run()])
		}
	}
}
