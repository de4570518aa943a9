package vectors

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Edges makes vectors of a few terms. Each depends on few rules, so a model that has some of a unit's rules gives
// some of its results, and the search can climb.
type Edges struct {
	*rand.Rand
	op mma.Op
	// widths and meetings, if known, are where a model's stages cut, and which places meet in its blocks.
	widths   []int
	meetings [][]int
	// final and wraps are set if it has a final rounding, and an adder that can run out of carries.
	final, wraps bool

	places []int
	terms  []floatTerm
}

// floatTerm is a × b × 2^e at a place, with a and b from 1 to 2 in magnitude. The largest term of a vector has e = 0.
type floatTerm struct {
	at   int
	a, b float64
	e    int
}

// NewEdges starts a stream that is aimed at no twin.
func NewEdges(op mma.Op, random *rand.Rand) *Edges { return &Edges{Rand: random, op: op} }

// Aim points later vectors at the edges of a model's stages.
func (g *Edges) Aim(m twin.Model) {
	g.widths, g.meetings = nil, nil
	r := m.Staged()
	g.final, g.wraps = r.Final.Bits != 0, false
	for _, s := range r.Stages() {
		g.wraps = g.wraps || s.Wrap != ""
		for _, a := range []twin.Aligner{s.Products, s.Sums, s.Accumulator} {
			g.widths = append(g.widths, a.Bits, a.Reach, a.Bits+s.Accumulator.Headroom)
		}
		g.widths = append(g.widths, s.Result.Bits, s.Result.FirstBits)
		if _, highest := Exponents(g.op); m.Scale != 0 && s.Sums.Bits != 0 { // a product lies so far above its scales
			g.widths = append(g.widths, s.Sums.Bits+min(highest, 8))
		}
	}
	slices.Sort(g.widths)
	g.widths = slices.DeleteFunc(slices.Compact(g.widths), func(w int) bool { return w <= 0 })

	// A meeting has the products that reach a block without passing through the accumulator.
	var below [][]int
	for i, b := range m.Order.Blocks() {
		places := slices.Clone(b.Products)
		for _, s := range b.Sums {
			if !m.Order.Accumulates(s) {
				places = append(places, below[s]...)
			}
		}
		if below = append(below, places); m.Order.Accumulates(i) {
			g.meetings = append(g.meetings, places)
		}
	}
}

func (g *Edges) between(lo, hi int) int { return lo + g.IntN(max(hi-lo, 0)+1) }
func (g *Edges) oneIn(n int) bool       { return g.IntN(n) == 0 }
func (g *Edges) sign() float64          { return float64(2*g.IntN(2) - 1) }

// distance draws the gap between two terms.
func (g *Edges) distance() int {
	base := twin.BaseBits(g.op.Out)
	switch {
	case len(g.widths) > 0 && !g.oneIn(3):
		return max(g.widths[g.IntN(len(g.widths))]+g.between(-4, 2), 0)
	case g.oneIn(8):
		return g.between(0, base+twin.MaxExtraBits+4)
	case g.oneIn(2):
		return g.between(0, base+20)
	}
	return g.between(base-8, base+12)
}

// choose draws the places of a vector in a random order: c half of the time among the first three, and products that
// are likely to meet.
func (g *Edges) choose() {
	k := g.op.K
	g.places, g.terms = g.places[:0], g.terms[:0]
	if len(g.meetings) > 0 && !g.oneIn(5) {
		g.places = append(g.places, g.meetings[[...]int{0, g.IntN(len(g.meetings)), len(g.meetings) - 1}[g.IntN(3)]]...)
	} else {
		n := min(2<<g.IntN(4+k/16), k)
		from := g.IntN(k/n) * n * g.IntN(2)
		for i := range n {
			g.places = append(g.places, from+i)
		}
	}
	g.Shuffle(len(g.places), func(i, j int) { g.places[i], g.places[j] = g.places[j], g.places[i] })
	if g.op.Scales() > 1 && g.oneIn(2) {
		// The products of one block of scales are of a size, so a large one needs a block to itself.
		block := func(p int) int { return p / g.op.ScaleBlock }
		large, small := g.IntN(k), g.IntN(k)
		for block(small) == block(large) {
			small = g.IntN(k)
		}
		g.places = append(g.places[:0], large, C)
		if g.oneIn(2) {
			slices.Reverse(g.places)
		}
		for _, i := range g.Perm(g.op.ScaleBlock) {
			g.places = append(g.places, block(small)*g.op.ScaleBlock+i)
		}
		return
	}
	at := len(g.places)
	if !g.oneIn(3) {
		at = g.IntN(min(at+1, 3))
	}
	g.places = slices.Insert(g.places, at, C)
}

// significand draws 1, a number with two bits, one with all, or any.
func (g *Edges) significand(f mma.Format) float64 {
	last := math.Ldexp(1, 1-f.Precision())
	switch g.IntN(6) {
	case 0, 1:
		return 1
	case 2:
		return 1 + math.Ldexp(1, -g.between(1, f.Precision()-1))
	case 3:
		return 2 - last
	}
	return 1 + math.Floor(g.Float64()/last)*last
}

// add puts a term at the next place, if there is one.
func (g *Edges) add(a, b float64, e int) {
	if len(g.terms) < len(g.places) {
		g.terms = append(g.terms, floatTerm{g.places[len(g.terms)], a, b, e})
	}
}

func (g *Edges) nextIsC() bool {
	return len(g.terms) < len(g.places) && g.places[len(g.terms)] == C
}

func (g *Edges) addAny(sign float64, e int) {
	if g.nextIsC() {
		g.add(sign*g.significand(g.op.Out), 1, e)
	} else {
		g.add(sign*g.significand(g.op.In), g.significand(g.op.B()), e)
	}
}

// addFullest adds the largest product of an exponent.
func (g *Edges) addFullest(sign float64) {
	g.add(sign*(2-math.Ldexp(1, 1-g.op.In.Precision())), 2-math.Ldexp(1, 1-g.op.B().Precision()), 0)
}

// LowCarries fills a block at each exponent around the smallest results. A floor lifts the limit of an adder's
// carries, and may show in no other way.
func (g *Edges) LowCarries() (inputs []Case) {
	const carries = 10
	for top := Smallest(g.op.Out) - carries; g.wraps && top <= g.op.Out.MinExponent(); top++ {
		g.places, g.terms = append(g.places[:0], g.meetings[len(g.meetings)-1]...), g.terms[:0]
		for range g.places {
			g.addFullest(1)
		}
		inputs = append(inputs, g.form(top))
	}
	return inputs
}

// Floors puts a product at the smallest result, or at a tie beside it, and another at each distance below. Without a floor
// the aligner's last place follows them down.
func (g *Edges) Floors() (all []Case) {
	lowest, _ := g.exponents()
	smallest := Smallest(g.op.Out)
	for gap := 1; gap <= twin.BaseBits(g.op.Out)+16 && lowest < smallest+g.op.In.Precision(); gap++ {
		for i := range 18 {
			g.choose()
			g.places = slices.DeleteFunc(g.places, func(p int) bool { return p == C })
			sign := g.sign()
			g.add(sign*[...]float64{1, 1, 1.5}[i%3], 1, 0)
			g.add(sign*float64(i%2*2-1), 1, -gap)
			top := smallest - i%3%2
			all = append(all, g.form(top))
			// A unit may flush the operands of so small a product. Two normal products that nearly cancel give it too.
			if below := lowest - (top - gap); below >= 2 && len(g.places) > 2 {
				u, v := math.Ldexp(1, -below/2), math.Ldexp(1, below/2-below)
				sign, g.terms = g.terms[1].a, g.terms[:1]
				g.add(sign*(1+u), 1+v, lowest-top)
				g.add(-sign*(1+u+v), 1, lowest-top)
				all = append(all, g.form(top))
			}
		}
	}
	// A subnormal c is aligned by an exponent above its own. Two terms that cancel show that, if one is cut and breaks a tie.
	for gap := 2; gap <= twin.BaseBits(g.op.Out)+40 && lowest < smallest-gap; gap++ {
		for i := range 6 {
			g.places, g.terms = append(append(g.places[:0], C), g.Perm(g.op.K)...), g.terms[:0]
			sign := g.sign()
			g.add(sign*float64(1+i%2), 1, 0)
			g.add(sign, 1, -1)
			g.add(1, 1, -gap)
			g.add(-1, 1, -gap)
			all = append(all, g.form(smallest))
		}
	}
	return all
}

// addCancelling adds X and −X.
func (g *Edges) addCancelling() {
	a, b := g.sign(), 1.0
	if g.oneIn(3) {
		a, b = a*1.5, 1.5
	}
	g.add(a, b, 0)
	g.add(-a, b, 0)
}

// plain draws a vector whose largest term is of ordinary size.
func (g *Edges) plain() Case {
	g.draw()
	return g.ordinary()
}

// ordinary forms the terms at a size that keeps them clear of both ends of the range, if there is one.
func (g *Edges) ordinary() Case {
	lowest, highest := g.exponents()
	out, top := g.op.Out, g.between(0, 6)
	for _, t := range g.terms {
		if top = max(top, out.MinExponent()-t.e+8); t.at != C {
			top = max(top, lowest-t.e)
		}
	}
	return g.form(min(top, g.ceiling(highest, out.MaxExponent()-3)))
}

// corner draws a vector at either end of the output's range, or of the products'.
func (g *Edges) corner() Case {
	lowest, highest := g.exponents()
	out := g.op.Out
	if smallest := Smallest(out); g.oneIn(4) && lowest < smallest { // a floor stops the aligner's last place
		g.choose()
		g.places = slices.DeleteFunc(g.places, func(p int) bool { return p == C })
		sign := g.sign()
		g.add(sign, 1, 0)
		g.add(-sign*[...]float64{1, 1, -1}[g.IntN(3)], 1, -g.between(1, twin.BaseBits(out)+16))
		return g.form(smallest - g.IntN(3)/2)
	}
	g.draw()
	top := [...]int{
		out.MinExponent() + g.between(-out.Precision()-2, 2), out.MinExponent() + g.between(-3, 1),
		out.MinExponent() + g.distance() - g.between(0, out.Precision()+1), lowest + g.between(-4, 30),
		out.MaxExponent() + g.between(-2, 1), out.MaxExponent() + g.between(-2, 1), highest - g.IntN(4),
	}[g.IntN(7)]
	return g.form(max(min(top, g.ceiling(highest, out.MaxExponent()+4)), lowest-4))
}

// ceiling is the highest exponent that the largest term can have.
func (g *Edges) ceiling(highest, limit int) int {
	for _, t := range g.terms {
		if t.at != C {
			limit = min(limit, highest-t.e)
		}
	}
	return limit
}

func (g *Edges) draw() {
	g.choose()
	switch g.IntN(16) {
	case 0, 1, 2:
		g.addAny(g.sign(), 0)
		g.addAny(g.sign(), -g.distance()*min(g.IntN(5), 1))
	case 3, 4, 5:
		g.addCancelling()
		g.addAny(g.sign(), -g.distance()+g.IntN(6))
	case 6, 7, 8, 9:
		g.addTie()
	case 10, 11, 12: // small terms that may carry among themselves
		if g.oneIn(3) {
			g.add(g.sign(), 1, 0)
		} else {
			g.addCancelling()
		}
		e := -g.distance()
		for range g.between(2, 3) << g.IntN(2) {
			g.addAny(g.sign(), e+g.IntN(4)-g.distance()*(g.IntN(6)/5))
		}
	case 13:
		g.addAny(g.sign(), 0)
		for range g.between(0, 3) {
			g.addAny(g.sign(), -g.IntN(g.distance()+1))
		}
	case 14: // every place, with one sign
		sign, spread := g.sign(), g.IntN(2)*g.distance()
		small, full := g.IntN(len(g.places)), g.oneIn(2)
		for i := range g.places {
			switch {
			case !full:
				g.addAny(sign, -g.IntN(spread+1))
			case i == small:
				g.addAny(sign, -g.distance()+g.IntN(8))
			default: // as much carry as there can be
				g.addFullest(sign)
			}
		}
	default: // a pair that cancels in part, far above a third term
		g.addAny(1, 0)
		t := g.terms[0]
		g.add(-t.a, t.b, 0)
		g.addAny(g.sign(), -g.distance())
	}
}

// exponents returns the range of the exponents of products of normal operands and scales.
func (g *Edges) exponents() (lowest, highest int) {
	lowest, highest = Exponents(g.op)
	low, high := g.scaleRange()
	return lowest + 2*low, highest + 2*high
}

func (g *Edges) scaleRange() (low, high int) {
	switch g.op.Scale {
	case 0:
		return 0, 0
	case mma.UE4M3:
		return Smallest(mma.E4M3), mma.E4M3.MaxExponent()
	}
	return -127, 127
}

// form makes a vector of the terms times 2^top, or of the nearest values that the formats hold.
func (g *Edges) form(top int) Case {
	op := g.op
	n := 0
	for _, t := range g.terms {
		n = max(n, t.at+1)
	}
	both := make([]uint64, 2*n)
	c := Of(mma.Vector{A: both[:n:n], B: both[n:]})
	c.SA, c.SB = make([]uint64, op.Scales()), make([]uint64, op.Scales())
	var scales map[int]int
	if op.Scale != 0 {
		scales = map[int]int{}
	}
	for i := range c.SA {
		c.SA[i], c.SB[i] = op.Scale.One(), op.Scale.One()
	}
	for _, t := range g.terms {
		e := top + t.e
		if t.at == C {
			c.C = nearest(op.Out, math.Ldexp(t.a*t.b, e))
			continue
		}
		if op.Scale != 0 {
			block := t.at / op.ScaleBlock
			if _, set := scales[block]; !set {
				scales[block] = g.scale(&c, block, e)
			}
			e -= scales[block]
		}
		fa, fb := op.In, op.B()
		ofB := min(max(e>>1, fb.MinExponent(), e-fa.MaxExponent()), fb.MaxExponent(), e-fa.MinExponent())
		if e < fa.MinExponent()+fb.MinExponent() {
			ofB = max(ofB, Smallest(fb))
		}
		c.A[t.at], c.B[t.at] = nearest(fa, math.Ldexp(t.a, e-ofB)), nearest(fb, math.Ldexp(t.b, ofB))
	}
	return c
}

// scale sets a block's scales so that it can hold a product of the exponent e, and returns their exponent.
func (g *Edges) scale(c *Case, block, e int) int {
	lowest, highest := Exponents(g.op)
	low, high := g.scaleRange()
	e = min(max(e-min(g.between(max(lowest, highest-8), highest+8), highest), 2*low), 2*high)
	significand := 1.0
	if g.op.Scale.Precision() > 1 && g.oneIn(4) {
		significand = min(g.significand(mma.E4M3), 1.75)
	}
	c.SA[block], _ = g.op.Scale.Exact(math.Ldexp(significand, e>>1))
	c.SB[block], _ = g.op.Scale.Exact(math.Ldexp(1, e-e>>1))
	return e
}

// nearest returns the finite number nearest to x.
func nearest(f mma.Format, x float64) uint64 {
	if math.Ilogb(x) >= f.MaxExponent() {
		largest := f.Float(f.Largest())
		x = min(max(x, -largest), largest)
	}
	pattern, _ := f.Round(x)
	return pattern
}

// Draw draws n vectors of any kind.
func (g *Edges) Draw(n int) []Case {
	inputs := make([]Case, n)
	for i := range inputs {
		inputs[i] = g.next()
	}
	return inputs
}

// next draws a vector of any kind.
func (g *Edges) next() Case {
	if g.hidesTies() && g.oneIn(6) {
		return g.hiddenTie()
	}
	if g.oneIn(4) {
		return g.corner()
	}
	return g.plain()
}
