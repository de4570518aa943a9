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

// Attack draws the vectors on which twins are likeliest to differ: from the unit, or from each other. Fingerprints do
// not use it, so it may change.
type Attack struct {
	random *Random
	// edges has a stream for each of the twins.
	edges  []*Edges
	aims   []Aim
	twin   twin.Model
	solved []factors
}

// NewAttack starts the stream that a seed names. The twins' blocks must lie within the op's k.
func NewAttack(op mma.Op, seed uint64, twins ...twin.Model) *Attack {
	a := &Attack{random: NewRandom(op, ^seed), aims: Aims(twins...), twin: twins[0], solved: nearMultiples(op)}
	source := rand.New(rand.NewPCG(seed, 1)) //nolint:gosec // a seed must give the same vectors again
	for _, m := range twins {
		a.edges = append(a.edges, NewEdges(op, source))
		a.edges[len(a.edges)-1].Aim(m)
	}
	return a
}

// Sweep lists the vectors that must not be left to chance: a tie at each distance at which a second rounding may lie,
// made of separate terms and then of one product that is solved for, and some sums at the limits of the formats.
func (a *Attack) Sweep() []Case {
	const largest = 120
	g, k := a.random, a.random.op.K
	all := All(NegativeZeros(g.op))
	add := func(draw func(*mma.Vector)) {
		v := g.blank()
		draw(&v)
		all = append(all, Of(Trimmed(v)))
	}
	for _, f := range a.solved {
		for landing := range landings {
			for _, place := range slices.Compact([]int{0, k - 1}) {
				add(func(v *mma.Vector) { g.solvedTie(v, f, landing, C, place) })
			}
			if k > 1 && landing < onPowersOfTwo { // for a block that lacks c
				add(func(v *mma.Vector) { g.solvedTie(v, f, landing, 0, 1) })
			}
		}
	}
	for i := range largest {
		if add(g.largestSums); i%2 == 0 {
			a.cancel(&all[len(all)-1])
		}
	}
	withProducts := slices.DeleteFunc(slices.Clone(a.twin.Order.Blocks()), func(b twin.Block) bool { return len(b.Products) < 2 })
	for gap := 1; gap <= g.reach && len(withProducts) > 0; gap++ {
		for i, b := range []twin.Block{withProducts[0], withProducts[len(withProducts)-1]} {
			add(func(v *mma.Vector) { g.highestCarry(v, b.Products, gap, i > 0) })
			c := &all[len(all)-1]
			c.C = g.out.Negate(c.On(a.twin))
		}
	}
	for _, e := range a.edges {
		all = slices.Concat(all, e.Ties(), e.LowCarries(), e.Floors())
	}
	return all
}

// Fill makes the batch the next n vectors, in the memory that it already has if that is enough.
func (a *Attack) Fill(batch *Batch, n int) { a.random.fill(batch, n, a.draw) }

// Next returns the next vector.
func (a *Attack) Next() Case {
	var one Batch
	a.Fill(&one, 1)
	c := one.Case(0)
	for n := len(c.A); n > 0 && c.A[n-1]|c.B[n-1] == 0; n-- {
		c.A, c.B = c.A[:n-1], c.B[:n-1]
	}
	return c
}

func (a *Attack) draw(c *Case) {
	g, v := a.random, &c.Vector
	aim := a.aims[g.below(len(a.aims))]
	switch kind := g.below(32); {
	case kind < 11:
		e := a.edges[g.below(len(a.edges))].next()
		copy(c.A, e.A)
		copy(c.B, e.B)
		copy(c.SA, e.SA)
		copy(c.SB, e.SB)
		if c.C, c.Layout = e.C, g.next()|1; g.oneIn(8) {
			a.cancel(c)
		}
		return
	case kind < 13:
		g.far(v, aim)
	case kind < 16:
		g.far(v, Aim{})
	case kind < 22:
		g.far(v, Aim{Places: aim.Places, Kept: aim.Kept})
	case kind < 24:
		g.nested(v, aim)
	case kind < 25 && len(a.solved) > 0:
		at := g.distinct(aim.Places)
		if at[1] == C {
			at[0], at[1] = at[1], at[0]
		}
		g.solvedTie(v, a.solved[g.below(len(a.solved))], g.below(landings), at[0], at[1])
	case kind < 28:
		g.nearTie(v, aim)
	case kind < 30 && len(aim.Places) > 1:
		g.fullBlock(v, aim)
	case kind < 31:
		g.largestSums(v)
	default:
		g.draw(v)
	}
	if g.oneIn(12) {
		g.denormalise(v)
	}
	if g.drawScales(c); c.Scaled() && g.oneIn(4) {
		for i := range c.SA {
			c.SA[i], c.SB[i] = g.op.Scale.One(), g.op.Scale.One()
		}
	}
	if len(c.A) > 0 && c.A[len(c.A)/2] != 0 && g.oneIn(2) {
		a.cancel(c)
	}
}

// cancel takes the twin's result away: from c, or by the last product that is zero. What is left are the bits that
// the last rounding would have hidden.
func (a *Attack) cancel(c *Case) {
	g := a.random
	if a.twin.Order.K() < len(c.A) {
		return
	}
	d := g.out.Float(c.On(a.twin))
	if d == 0 || math.IsNaN(d*0) {
		return
	}
	free := len(c.A) - 1
	for free >= 0 && c.A[free]|c.B[free] != 0 {
		free--
	}
	if e := math.Ilogb(d) - int(g.a.fraction); free < 0 || c.Scaled() || g.oneIn(2) || !put(g.op, &c.Vector, At(free, -int64(math.Ldexp(d, -e)), e), 0) {
		c.C, _ = g.out.Round(g.out.Float(c.C) - d)
	}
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
