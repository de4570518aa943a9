package direct

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Blocks says whether the unit adds in the plan's order.
type Blocks struct {
	Confirmed bool
	Evidence  []vectors.Shown
	// Hidden holds two vectors that show a rounding within what the order takes for one block.
	Hidden []vectors.Shown
}

// triple is X and −X at two places, and a tiny y at the third.
type triple struct {
	*answer
	tiny int // the exponent of y
}

func (t triple) survived() bool { return t.is(1, t.tiny) }

// triple puts y a gap below X, or as far as its places allow. It is not formed if y would then outlast a rounding.
func (p *Plan) triple(plus, minus, tiny, gap int) triple {
	out := p.op.Out
	lowest, highest := vectors.Exponents(p.op)
	if tiny == vectors.C {
		lowest = out.MinExponent()
	}
	lowest = max(lowest, out.MinExponent())
	if gap == 0 { // the widest
		if gap = vectors.Span(p.op); tiny == vectors.C || lowest == out.MinExponent() && out.Bits() == 16 {
			lowest = vectors.Smallest(out)
		}
	}
	if plus == vectors.C || minus == vectors.C || gap < vectors.Span(p.op) || out.Bits() > 16 {
		highest = min(highest, out.MaxExponent())
	}
	gap = min(gap, highest-lowest)
	large := max(min(gap/2, highest), lowest+gap)
	if gap <= twin.BaseBits(out) {
		return triple{}
	}
	y := vectors.Term{At: tiny, M: 1, N: 1, E: large - gap, Tiny: true}
	return triple{p.exactly(vectors.At(plus, 1, large), vectors.At(minus, -1, large), y), y.E}
}

// meeting returns, for two places, the first block that holds both.
func meeting(order twin.Order) func(x, y int) int {
	blocks := order.Blocks()
	home, parent := map[int]int{}, make([]int, len(blocks))
	for i, b := range blocks {
		for _, s := range b.Sums {
			parent[s] = i
		}
		for _, place := range b.Products {
			home[place] = i
		}
		if b.C {
			home[vectors.C] = i
		}
	}
	return func(x, y int) int {
		i, j := home[x], home[y]
		for i != j {
			i, j = parent[min(i, j)], max(i, j)
		}
		return i
	}
}

// Blocks checks an order on fresh triples, with y a gap below X, or as far as it can be if the gap is 0. y must
// survive if X and −X meet first, and be lost if it meets one of them first. If all three meet at once, their places
// must not matter, even at the widest gap.
//
// A zero sum that keeps its exponent would hide a boundary from that test. So c = 1 + u must also come back from
// +1 and −1 anywhere in its block, which it does only if 2 + u is not rounded. And the samples must give the same
// results when the products of each block change places.
func (p *Plan) Blocks(gap int, samples []vectors.Case) Blocks {
	const draws = 200
	type trial struct {
		triple
		want bool
	}
	var trials []trial
	var together [][]triple
	var besideC []triple // in one block, with c as a large term
	meet, k := meeting(p.order), p.op.K
	random := p.random
	for i := 0; i < draws+k && k > 1; i++ {
		at := random.Perm(k + 1)[:3]
		at[0], at[1], at[2] = at[0]-1, at[1]-1, at[2]-1
		if n := i - draws; n > 0 {
			at = []int{vectors.C, n - 1, n}
		} else if i%3 == 0 && len(p.places) > 2 {
			for j, n := range random.Perm(len(p.places))[:3] {
				at[j] = p.places[n]
			}
		}
		var same []triple
		for j := range at {
			x, y, tiny := at[j], at[(j+1)%3], at[(j+2)%3]
			if first, other := meet(x, y), min(meet(x, tiny), meet(y, tiny)); first != other {
				trials = append(trials, trial{p.triple(x, y, tiny, gap), first < other})
			} else if !slices.Contains(at, vectors.C) || tiny == vectors.C {
				same = append(same, p.triple(x, y, tiny, 0))
			} else if t := p.triple(x, y, tiny, 0); t.answer != nil {
				besideC = append(besideC, t)
			}
		}
		together = append(together, slices.DeleteFunc(same, func(t triple) bool { return t.answer == nil }))
	}
	trials = slices.DeleteFunc(trials, func(t trial) bool { return t.answer == nil })
	narrow := k > 2 && p.triple(0, 1, 2, gap).answer == nil
	whole, symmetry := p.unrounded(), p.symmetry(samples)
	p.run()
	b := Blocks{Confirmed: whole()}
	for _, want := range []bool{true, false} {
		if i := slices.IndexFunc(trials, func(t trial) bool { return t.want == want }); i >= 0 {
			b.Evidence = append(b.Evidence, trials[i].shows("%s", map[bool]string{
				true: "X and −X meet first, and the tiny term survives.", false: "The tiny term is rounded away before X and −X meet.",
			}[want]))
		}
	}
	b.Confirmed = b.Confirmed && !slices.ContainsFunc(trials, func(t trial) bool { return t.survived() != t.want })
	lostBesideC := slices.IndexFunc(besideC, func(t triple) bool { return !t.survived() })
	for _, same := range together {
		kept, lost := slices.IndexFunc(same, triple.survived), slices.IndexFunc(same, func(t triple) bool { return !t.survived() })
		switch {
		case kept >= 0 && lost >= 0:
			b.Confirmed, b.Hidden = false, []vectors.Shown{same[kept].shows("The tiny term survives."), same[lost].shows("At another place, it does not.")}
		case kept >= 0 && len(same) == 3 && lostBesideC >= 0:
			b.Confirmed, b.Hidden = false, []vectors.Shown{same[kept].shows("The tiny term survives."), besideC[lostBesideC].shows("With c as a large term, it does not.")}
		case kept >= 0 && narrow: // only c can be tiny, and it may have joined after the products cancelled
			b.Confirmed = false
		case len(same) > 0 && len(b.Evidence) == 0:
			b.Evidence = []vectors.Shown{same[0].shows("The tiny term fares alike wherever it is.")}
		}
	}
	if shown := symmetry(); shown != nil {
		b.Confirmed, b.Hidden = false, shown
	}
	b.Confirmed = b.Confirmed && len(b.Evidence) > 0 && (!narrow || len(p.products) > 1 || len(trials) > 0)
	return b
}

// symmetry returns two orders of the same products that give different results, if any do: a block that adds all its
// terms at once cannot tell their positions apart. Significands are cut short, so that one faulty multiplier plays no part.
func (p *Plan) symmetry(samples []vectors.Case) func() []vectors.Shown {
	const bits = 4
	var pairs [][2]*answer
	rising, level := vectors.CancellingInTwoOrders(p.op, p.products)
	for i := range rising {
		pairs = append(pairs, [2]*answer{p.vector(rising[i]), p.vector(level[i])})
	}
	for _, c := range samples {
		if vectors.Products(c.Vector) < 2 || !normal(p.op, c.Vector) {
			continue
		}
		var both [2]mma.Vector
		for i := range both {
			both[i] = mma.Vector{A: make([]uint64, p.op.K), B: make([]uint64, p.op.K), C: c.C}
		}
		for _, b := range p.order.Blocks() {
			for i, j := range p.random.Perm(len(b.Products)) {
				if from, to := b.Products[i], b.Products[j]; from < len(c.A) {
					x, y := vectors.Shortened(p.op.In, c.A[from], bits), vectors.Shortened(p.op.B(), c.B[from], bits)
					both[0].A[from], both[0].B[from], both[1].A[to], both[1].B[to] = x, y, x, y
				}
			}
		}
		pairs = append(pairs, [2]*answer{p.vector(both[0]), p.vector(both[1])})
	}
	return func() []vectors.Shown {
		for _, pair := range pairs {
			if x, y := pair[0].value(), pair[1].value(); x != y && !math.IsNaN(x-y) && !math.IsInf(x-y, 0) {
				return []vectors.Shown{pair[0].shows("These products seem to share a block."), pair[1].shows("In another order, they give another result.")}
			}
		}
		return nil
	}
}

// normal reports whether every operand is zero or a normal number.
func normal(op mma.Op, v mma.Vector) bool {
	for i, a := range v.A {
		for _, class := range [...]mma.Class{op.In.Decode(a).Class, op.B().Decode(v.B[i]).Class} {
			if class != mma.Zero && class != mma.Normal {
				return false
			}
		}
	}
	return true
}

// unrounded reports whether c = 1 + u comes back from +1 and −1 at the ends of its block, for the smallest u that
// it keeps by itself.
func (p *Plan) unrounded() func() bool {
	var alone, forth, back []*answer
	places := shape.BlockTermPositions(p.order)[0]
	for t := 1; t < p.op.Out.Precision() && places[0] == vectors.C && len(places) > 2; t++ {
		c, x, y := vectors.At(vectors.C, 1<<t+1, -t), places[1], places[len(places)-1]
		alone = append(alone, p.exactly(c))
		forth, back = append(forth, p.exactly(c, vectors.At(x, 1, 0), vectors.At(y, -1, 0))), append(back, p.exactly(c, vectors.At(x, -1, 0), vectors.At(y, 1, 0)))
	}
	return func() bool {
		for i, a := range alone {
			if formed(a, forth[i], back[i]) && a.D == a.C && forth[i].D != back[i].D {
				return false
			}
		}
		return true
	}
}
