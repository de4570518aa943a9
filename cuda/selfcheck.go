package cuda

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// The self-check multiplies full matrices of whole numbers. Every input format holds the operands, and no partial
// sum without scales reaches 2^11, so even an fp16 accumulator is exact, whatever its order and rounding. Any lane, row,
// column, k, scale or piece of metadata that meets the wrong partner then changes some result.
const (
	checkOperand = 4
	checkC       = 500
	// checkSets is odd, so that neighbouring groups differ, and so do the same warps of neighbouring blocks.
	checkSets = 5
)

// checkScales holds whole numbers, so sums stay below 2^17.
var checkScales = map[mma.Scale][]float64{mma.UE8M0: {1, 2, 4, 8}, mma.UE4M3: {1, 2, 3, 5, 7}}

// selfCheck says what is wrong with a kernel's results, or returns "" if they are right on every SM.
func (g *GPU) selfCheck(p *program) (fault string, err error) {
	l := g.memory.newLaunch(p, g.groupsForAllSMs(p), false)
	random := rand.New(rand.NewPCG(1, 2))
	want := make([][]float64, min(checkSets, l.groups))
	for set := range want {
		batch := exactBatch(p.Op, l.a.Lines, checkOperand, random)
		l.fill(set, batch)
		product := exactProducts(p.Op, batch)
		for i := range l.c.Offsets {
			c := wholeNumber(p.Out, checkC, random)
			l.c.set(set, i/p.N, i%p.N, c)
			want[set] = append(want[set], p.Out.Float(c)+product(p.chain(i, batch.Len())))
		}
	}
	l.repeat(len(want))

	var example string
	wrong := map[uint32]bool{} // for each SM that ran
	err = g.sweep(l, func(group int) {
		sm := l.sm(group)
		failed := wrong[sm]
		for i, exact := range want[group%len(want)] {
			if got := p.Out.Float(l.d.get(group, i/p.N, i%p.N)); got != exact {
				if failed = true; example == "" {
					example = fmt.Sprintf("row %d, column %d came out as %v, not %v", i/p.N, i%p.N, got, exact)
				}
			}
		}
		wrong[sm] = failed
	})
	if err != nil || example == "" {
		return "", err
	}
	return blame(wrong, example), nil
}

const reportKernel = `The kernel does not suit this GPU or driver: please report the output of "tcprobe doctor"`

func wholeNumber(f mma.Format, limit int, random *rand.Rand) uint64 {
	bits, _ := f.Round(float64((1 + random.IntN(limit)) * (1 - 2*random.IntN(2))))
	return bits
}

// exactBatch draws n vectors of whole numbers up to a limit, with unequal scales and any pattern of sparsity.
func exactBatch(op mma.Op, n, limit int, random *rand.Rand) mma.ScaledBatch {
	b := mma.ScaledBatch{Batch: mma.Batch{K: op.K}}
	for range n * op.K {
		b.A, b.B = append(b.A, wholeNumber(op.In, limit, random)), append(b.B, wholeNumber(op.B(), limit, random))
	}
	for range n {
		b.C = append(b.C, wholeNumber(op.Out, checkC, random))
	}
	scale := func() uint64 {
		bits, _ := op.Scale.Exact(checkScales[op.Scale][random.IntN(len(checkScales[op.Scale]))])
		return bits
	}
	for range n * op.Scales() {
		b.SA, b.SB = append(b.SA, scale()), append(b.SB, scale())
	}
	if run, runs := op.Sparse.Run(), op.Sparse.Group()/op.Sparse.Run(); op.Sparse != 0 {
		for group := range slices.Chunk(b.A, op.Sparse.Group()) {
			for _, dropped := range random.Perm(runs)[:runs/2] {
				clear(group[dropped*run:][:run])
			}
		}
	}
	return b
}

// exactProducts returns a function that multiplies the a of one vector of a batch by the b of another.
func exactProducts(op mma.Op, batch mma.ScaledBatch) func(mma.Chain) float64 {
	values := func(f mma.Format, patterns, scales []uint64) []float64 {
		all := make([]float64, len(patterns))
		for i, bits := range patterns {
			if all[i] = f.Float(bits); op.Scale != 0 {
				all[i] *= op.Scale.Float(scales[i/op.ScaleBlock])
			}
		}
		return all
	}
	a, b := values(op.In, batch.A, batch.SA), values(op.B(), batch.B, batch.SB)
	return func(c mma.Chain) (sum float64) {
		for k := range op.K {
			sum += a[c.A*op.K+k] * b[c.B*op.K+k]
		}
		return sum
	}
}

// blame tells a fault of a few SMs, which is the card's, from a fault of the kernel.
func blame(wrong map[uint32]bool, example string) string {
	var bad []string
	for _, sm := range slices.Sorted(maps.Keys(wrong)) {
		if wrong[sm] {
			bad = append(bad, smName(sm))
		}
	}
	if good := len(wrong) - len(bad); good > len(bad) {
		return fmt.Sprintf("failed its self-check on %s, while %d other SMs passed: in a product of small whole numbers, %s. "+
			"The card may be faulty or overclocked: test it before you trust its results", strings.Join(bad, ", "), good, example)
	}
	return "failed its self-check: in a product of small whole numbers, " + example + ". " + reportKernel
}
