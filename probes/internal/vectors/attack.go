package vectors

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// Aims lists the places and widths at which models are likely to differ.
func Aims(models ...twin.Model) (aims []Aim) {
	for _, m := range models {
		rules := m.Staged()
		stage := cmp.Or(rules.Fused, rules.Group)
		aim := Aim{
			Kept:    min(cmp.Or(stage.Result.Bits, rules.Join.Result.Bits, m.Out.Precision()), mma.FP64.Precision()),
			Aligned: cmp.Or(stage.Products.Bits, rules.Join.Sums.Bits),
		}
		meetings := shape.BlockTermPositions(m.Order)
		last := len(meetings) - 1
		aims = append(aims, aim)
		for _, aim.Places = range [][]int{meetings[0], meetings[last/2], meetings[last]} {
			aims = append(aims, aim)
		}
		if aim.Kept != m.Out.Precision() {
			aim.Kept = m.Out.Precision()
			aims = append(aims, aim)
		}
	}
	return aims
}

// Attack draws vectors that are aimed at a twin. Fingerprints do not use it, so it may change.
type Attack struct {
	random *Random
	edges  *Edges
	aims   []Aim
	begun  bool
}

// NewAttack starts the stream that a seed names.
func NewAttack(op mma.Op, m twin.Model, seed uint64) *Attack {
	a := &Attack{random: NewRandom(op, ^seed), edges: NewEdges(op, rand.New(rand.NewPCG(seed, 1))), aims: Aims(m)} //nolint:gosec // a seed must give the same vectors again
	a.edges.Aim(m)
	return a
}

// AtEdges draws n vectors at the edges of the twin's stages.
func (a *Attack) AtEdges(n int) (all []Case) {
	if a.edges.final && !a.begun { // what comes before a final rounding shows on too few vectors to leave to chance
		all = a.edges.Ties()
	}
	a.begun = true
	return append(all, a.edges.Draw(n)...)
}

// Fill is [Random.Fill] with vectors that are aimed at the twin's blocks and widths.
func (a *Attack) Fill(batch *Batch, n int) {
	g, aims := a.random, a.aims
	g.fill(batch, n, func(v *mma.Vector) {
		switch aim := aims[g.below(len(aims))]; g.below(8) {
		case 0:
			if g.oneIn(2) && len(aim.Places) > 1 {
				g.fullBlock(v, aim)
			} else {
				g.nearTie(v, aim)
			}
		case 1:
			g.far(v, aim)
		case 2, 3:
			g.far(v, Aim{})
		default:
			aim.Aligned = 0
			g.far(v, aim)
		}
	})
}

// Rare lists what a twin must also get right, and random vectors seldom reach: sums that underflow midway, a tiny
// term at every distance from huge ones that cancel, and what only a tiny c can show.
func (g *Random) Rare(order twin.Order) []mma.Vector {
	const each = 6
	op, meeting := g.op, shape.BlockTermPositions(order)[0]
	sweep := g.Sweep([]Aim{{Places: meeting}, {}}, Span(op), each)
	rising, level := CancellingInTwoOrders(op, meeting)
	backward := shape.Groups(op.K, op.K, op.K)[0]
	slices.Reverse(backward)
	return slices.Concat(Underflowing(op), sweep, rising, level,
		TiesBrokenByC(op, meeting), TiesBrokenByC(op, backward), NearTiesInC(op, backward[0]))
}

// SpareBits multiplies 1 by a 1 that has the 13 spare bits of its container set, as a and then as b. It is only for tf32, and no other
// vector sets those bits.
func SpareBits(op mma.Op) []mma.Vector {
	if op.In != mma.TF32 || op.InB != 0 {
		return nil
	}
	one := []uint64{uint64(math.Float32bits(1))}
	spare := []uint64{one[0] | 0x1fff}
	return []mma.Vector{{A: spare, B: one}, {A: one, B: spare}}
}
