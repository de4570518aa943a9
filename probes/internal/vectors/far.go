package vectors

import (
	"cmp"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
)

// The kinds of vector that have a tiny term y far below a huge one X. Each shows whether y outlasts X.
const (
	farAlone   = iota // X − X + y: d is y
	farBeside         // X − X + 1 + y, for a y below the output's range: a directed rounding shows it
	farTipping        // X − X + 1 + half a last place + y: rounding to nearest shows it
	farTie            // the same with 1 as the huge term
	farPair           // X + y, where X is a tie by itself if a product can be
	farZero           // 0 × X + y
	farKinds
)

// Span is the largest distance between the exponents of two terms that an op can form.
func Span(op mma.Op) int {
	_, highest := Exponents(op)
	return max(highest, op.Out.MaxExponent()) - min(Smallest(op.In)+Smallest(op.B()), Smallest(op.Out))
}

// far draws a tiny term whose last bit lies near the edge of the aim's aligner, or at any distance below a huge term
// if the aim has none.
func (g *Random) far(v *mma.Vector, aim Aim) {
	span := Span(g.op)
	distance := [...]int{g.between(1, min(span, 128)), g.between(1, min(span, 128)), g.between(1, span), span}[g.below(4)]
	if aim.Aligned != 0 {
		distance = aim.Aligned + g.between(-2, 1)
	}
	g.apart(v, aim, g.below(farKinds), distance)
}

// Sweep returns vectors for every distance up to a limit, and then for the largest that each place allows. Each
// distance gets so many, which take the kinds in turn.
func (g *Random) Sweep(aims []Aim, limit, each int) (inputs []mma.Vector) {
	const atLargest = 16
	span := Span(g.op)
	limit = min(limit, span)
	for i := range (limit + atLargest) * each {
		distance, v := 1+i/each, g.blank()
		if distance > limit {
			distance = span
		}
		g.apart(&v, aims[g.below(len(aims))], (i+i/each*(1-each%2))%farKinds, distance)
		inputs = append(inputs, Trimmed(v))
	}
	return inputs
}

// apart puts X and y at a distance, or as far apart as their places allow.
func (g *Random) apart(v *mma.Vector, aim Aim, kind, distance int) {
	at := g.distinct(aim.Places)
	const y, plus, minus, one, half = 0, 1, 2, 3, 4
	if len(at) <= [...]int{farAlone: minus, farBeside: one, farTipping: half, farTie: minus, farPair: plus, farZero: plus}[kind] {
		kind = farPair
	}
	lowest, highest := Exponents(g.op)
	if !g.oneIn(4) {
		lowest = Smallest(g.op.In) + Smallest(g.op.B())
	}
	if at[y] == C {
		lowest = Smallest(g.op.Out)
	}
	if kind == farAlone || kind == farZero {
		lowest = max(lowest, Smallest(g.op.Out)-g.below(2))
	}
	if at[plus] == C || kind >= farTie && kind != farZero || kind < farTie && at[minus] == C {
		highest = min(highest, g.out.emax)
	}
	top := g.between(min(lowest+distance, highest), highest)
	low := max(top-distance, lowest)

	sign := g.sign
	set := func(t Term) bool { t.Tiny = true; return put(g.op, v, t, 0) }
	if !g.oneIn(4) || !set(At(at[y], 3*sign(), low)) {
		set(At(at[y], sign(), low))
	}
	x, kept := At(at[plus], sign(), top), cmp.Or(aim.Kept, g.out.Precision())
	edge := func(e, whole, tie int) {
		s := sign()
		if whole != C || !g.oneIn(2) || !set(At(C, s*(1<<(kept-1)+1), e-kept+1)) {
			set(At(whole, s, e))
		}
		if kind != farBeside {
			set(At(tie, s, max(e, g.out.emin)-kept))
		}
	}
	switch kind {
	case farTie:
		edge(top, at[plus], at[minus])
	case farPair:
		i := min(kept/2, int(g.a.fraction))
		if tie := (Term{At: x.At, M: x.M * (1<<i + 1), N: 1<<(kept-i) + 1, E: top - kept}); x.At == C || g.oneIn(4) || !set(tie) {
			set(x)
		}
	case farZero:
		if set(x); x.At != C {
			[][]uint64{v.A, v.B}[g.below(2)][x.At] = 0
		}
	default:
		if g.oneIn(4) {
			x.M, x.N, x.E = 3*x.M, 3, top-2 // a product that carries
		}
		set(x)
		x.At, x.M = at[minus], -x.M
		set(x)
		if ceiling := min(top, g.out.emax-1); kind != farAlone {
			edge(g.between(min(max(low+kept+1, g.out.emin), ceiling), ceiling), at[one], at[min(half, len(at)-1)])
		}
	}
}

// distinct draws up to five different places in a random order: from the given ones, or else from c and some
// neighbouring products, or from all.
func (g *Random) distinct(among []int) []int {
	pool := g.pool[:0]
	pool = append(pool, among...)
	if len(pool) == 0 {
		n := min(g.op.K, [...]int{4, 8, mma.MaxK}[g.below(3)])
		from := g.below(g.op.K/n) * n
		for i := range n {
			pool = append(pool, from+i)
		}
		pool = append(pool, C)
	}
	n := min(len(pool), 5)
	for i := range n {
		j := g.between(i, len(pool)-1)
		pool[i], pool[j] = pool[j], pool[i]
	}
	// c reaches further than products do, so it takes part more often than its share.
	if i := slices.Index(pool, C); i >= n && g.oneIn(2) {
		pool[g.below(n)] = C
	}
	g.pool = pool
	return pool[:n]
}

// nested draws X − X, Y − Y and z in any order, each far below the one before. z outlasts both pairs only in a sum
// that is exact, and not in one that carries its rounding error along.
func (g *Random) nested(v *mma.Vector, aim Aim) {
	at, p := g.distinct(aim.Places), g.out.Precision()
	middle := g.between(2, 2*p+8)
	low := middle + g.between(2, 2*p+8)
	x, y := g.sign()*int64(2*g.below(2)+1), g.sign()*int64(2*g.below(2)+1)
	terms := []Term{At(0, g.sign(), -low), At(0, x, 0), At(0, y, -middle), At(0, -x, 0), At(0, -y, -middle)}[:len(at)]
	for i := range terms {
		terms[i].At, terms[i].Tiny = at[i], true
	}
	g.place(v, terms)
}

// place writes terms at an ordinary scale, or as many of them as the formats can hold together.
func (g *Random) place(v *mma.Vector, terms []Term) {
	formed, safe := scales(g.op, terms)
	scale := formed.clamp(max(min(g.between(-4, 4), safe.hi), safe.lo))
	for _, t := range terms {
		put(g.op, v, t, scale)
	}
}
