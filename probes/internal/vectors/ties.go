package vectors

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/twin"
)

// addTie adds a number, half of its last place, and a tiny term that may tip the rounding.
func (g *Edges) addTie() {
	kept := g.op.Out.Precision()
	if g.oneIn(4) {
		kept = g.distance()
	}
	if g.nextIsC() && g.oneIn(2) {
		g.addAny(g.sign(), 0)
	} else {
		g.add(g.sign(), 1, 0)
	}
	half, tiny := g.sign(), g.distance()
	at := -kept - g.between(0, 2)%2 + g.between(0, 7)/7
	room := g.op.In.Precision()
	if g.nextIsC() {
		room = g.op.Out.Precision()
	}
	if gap := tiny + at; gap > 0 && gap < room && g.oneIn(2) { // one term holds both
		m := 1 + g.sign()*math.Ldexp(1, -gap)
		if m < 1 {
			m, at = 2*m, at-1
		}
		g.add(half*m, 1, at)
		return
	}
	g.add(half*[...]float64{1, 1, 1, 1.5}[g.IntN(4)], 1, at)
	g.add(g.sign(), 1, -tiny)
	if g.oneIn(3) { // two that cancel or carry, unless they are cut before they meet
		g.add(g.sign(), 1, -tiny)
	}
}

// Ties lists every way for a tiny term to tip a tie, for each distance at which a second rounding may lie. Such a
// rounding shows in so few vectors that chance would miss it.
//
// Only the last block shows what comes just before a final rounding. There c is also tried as the tiny term, since
// products may have too small a range. Its last two products also share their scales.
func (g *Edges) Ties() []Case {
	inputs := g.tiesAt(func() {
		g.choose()
		g.places = slices.Insert(slices.DeleteFunc(g.places, func(p int) bool { return p == C }), 0, C)
	})
	if products := slices.Concat(g.meetings...); (g.final || g.op.Scales() > 1) && len(products) > 1 {
		x, y := products[len(products)-2], products[len(products)-1]
		for _, places := range [][]int{{C, x, y}, {x, y, C}} {
			inputs = append(inputs, g.tiesAt(func() { g.places, g.terms = append(g.places[:0], places...), g.terms[:0] })...)
		}
	}
	return inputs
}

func (g *Edges) tiesAt(choose func()) (inputs []Case) {
	const beyond = 14
	p := g.op.Out.Precision()
	last := math.Ldexp(1, 1-p)
	limit := twin.BaseBits(g.op.Out) + beyond
	for distance := p + 1; distance <= twin.MaxBits; distance++ {
		if distance > limit && !slices.Contains(g.widths, distance) && !slices.Contains(g.widths, distance-1) {
			continue
		}
		for _, number := range []float64{1, 1 + last, 2 - last} {
			for _, half := range []floatTerm{{a: 1}, {a: -1}, {a: -1, e: -1}, {a: -1.5}, {a: 1.5, e: 1}, {a: 1, e: 2}} {
				for signs := range 4 {
					sign, tiny := float64(signs&2-1), float64(signs&1*2-1)
					choose()
					g.add(sign*number, 1, 0)
					g.add(sign*half.a, 1, half.e-p)
					g.add(tiny, 1, -distance)
					if inputs = append(inputs, g.ordinary()); number != 2-last && half.a*half.a == 1 && half.e == 0 {
						g.add(-tiny, 1, -distance)
						inputs = append(inputs, g.ordinary())
					}
				}
			}
		}
	}
	return inputs
}

// wide lists the widths at which a tie is too low to show beside the large term.
func (g *Edges) wide() []int {
	from, _ := slices.BinarySearch(g.widths, g.op.Out.Precision()+3)
	return g.widths[from:]
}

func (g *Edges) hidesTies() bool { return g.op.K > 2 && len(g.wide()) > 0 }

// hiddenTie draws X, half a last place at one of those widths, a tiny term that may tip that tie, and −X, which
// uncovers it. X is as far beyond the output's range as it takes for the result to lie within.
func (g *Edges) hiddenTie() Case {
	const terms = 4
	wide := g.wide()
	half := wide[g.IntN(len(wide))] + [...]int{0, 0, 1, -1}[g.IntN(4)]
	tiny := half + g.between(1, 24)
	g.places, g.terms = g.places[:0], g.terms[:0]
	for at := g.IntN(len(g.meetings)) * g.IntN(2); len(g.places) < min(terms, g.op.K); at++ {
		g.places = append(g.places, g.meetings[at%len(g.meetings)]...)
	}
	g.Shuffle(len(g.places), func(i, j int) { g.places[i], g.places[j] = g.places[j], g.places[i] })
	if g.op.K < terms || g.oneIn(2) {
		g.places = slices.Insert(g.places, g.between(2, 3), C)
	}
	g.addCancelling()
	sign := g.sign()
	g.add(sign*[...]float64{1, 1, 1, 1.5}[g.IntN(4)], 1, -half)
	g.add(sign*[...]float64{1, 1, -1}[g.IntN(3)], 1, -tiny)
	lowest, highest := g.exponents()
	return g.form(min(max(g.op.Out.MinExponent()+half, lowest+tiny)+g.IntN(4), highest))
}
