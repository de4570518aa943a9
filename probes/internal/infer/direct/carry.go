package direct

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Carries is how far a block's sum can rise above its largest exponent.
type Carries struct {
	// Bits is the most places that were seen to be kept, or −1.
	Bits int
	// Wrap is set if every higher sum came back wrapped or saturated, so that Bits is the adder's width.
	Wrap     twin.Wrap
	Evidence []vectors.Shown
}

// rise is a block of terms of one sign with the exponent 0.
type rise struct {
	*answer
	sum float64
	// squares is set if products lie above 2. If the aligner normalises them, they carry one place less.
	squares bool
	// alone is one of its products by itself, and product the value of that.
	alone   *answer
	product float64
}

// Carries fills ever more of the widest block with r = 2 − 2^(1−p_in), and then with products r², which lie near 4
// and keep the exponent 0. c is just below 2. A sum between 2^n and 2^(n+1) needs n carry bits.
func (p *Plan) Carries() Carries {
	pa, pb := min(p.op.In.Precision(), 24), min(p.op.B().Precision(), 24)
	var rises []rise
	for _, squares := range []bool{false, true} {
		var terms []vectors.Term
		var sum float64
		largest := func(place int) vectors.Term {
			t := vectors.At(place, 1<<pa-1, 1-pa)
			if place == vectors.C {
				t = vectors.At(place, 1<<7-1, -6)
			} else if squares && slices.Contains(p.products, place) {
				t.N, t.E = 1<<pb-1, t.E+1-pb
			}
			return t
		}
		value := func(t vectors.Term) float64 { return math.Ldexp(float64(t.M*t.N), t.E) }
		product := largest(p.products[0])
		alone := p.scaled(product)
		for _, place := range slices.Backward(p.places) {
			t := largest(place)
			terms, sum = append(terms, t), sum+value(t)
			// Rounding could take a sum near a power of two to either side of it.
			if m, _ := math.Frexp(sum); m > 0.505 && (m < 0.99 || len(terms) == len(p.places)) || m > 0.995 && !squares {
				for _, sign := range []int64{1, -1} {
					if a := p.scaled(vectors.Negated(sign, terms...)...); a != nil {
						rises = append(rises, rise{a, float64(sign) * sum, squares, alone, value(product)})
					}
				}
			}
		}
	}
	p.run()
	return readCarries(slices.DeleteFunc(rises, rise.shrunk))
}

func (r rise) level() int { return math.Ilogb(r.sum) }

// kept reports whether d is nearer to the sum than to the power of two below it.
func (r rise) kept() bool {
	room := math.Abs(r.sum) - math.Ldexp(1, r.level())
	lost := math.Abs(r.sum) - r.value()*math.Copysign(1, r.sum)
	return lost < room/2 && lost > -math.Abs(r.sum)/4
}

// shrunk reports whether the multiplier may have taken so much from the products that the sum never rose as high.
func (r rise) shrunk() bool {
	if r.alone == nil {
		return false
	}
	share := r.alone.value() / r.product
	return share > 0.7 && share*math.Abs(r.sum) < math.Ldexp(1, r.level()) && share < 0.998
}

// overflows reports whether d is what an adder with so many carry bits makes of the sum.
func (r rise) overflows(bits int, wrap twin.Wrap) bool {
	limit := math.Ldexp(1, bits+1)
	want := map[twin.Wrap]float64{
		twin.WrapSaturate: math.Copysign(limit, r.sum), twin.WrapMagnitude: math.Mod(r.sum, limit), twin.WrapSigned: math.Remainder(r.sum, 2*limit),
	}[wrap]
	if m := math.Abs(r.sum) / limit; wrap != twin.WrapSaturate && math.Abs(m-math.Round(m)) < 0.01*m {
		return true // too near the edge to tell
	}
	return math.Abs(r.value()-want) < limit/128+math.Abs(want-r.sum)/16
}

func readCarries(rises []rise) Carries {
	c, limit := Carries{Bits: -1}, math.MaxInt
	var lost *rise
	// The squares count only if no other sum was lost: only then does their loss show that they are not normalised.
	for i, r := range rises {
		if !r.kept() && r.level() < limit && (lost == nil || !r.squares || lost.squares) {
			lost, limit = &rises[i], r.level()
		}
	}
	var highest rise
	for _, r := range rises {
		if r.level() < limit && r.kept() && (!r.squares || lost != nil && lost.squares) && r.level() > c.Bits {
			c.Bits, highest = r.level(), r
		}
	}
	if c.Bits < 0 {
		return c
	}
	c.Evidence = []vectors.Shown{highest.shows("The terms of one block add up to over 2^%d times their exponent, and no carry is lost.", c.Bits)}
	if lost == nil {
		if i := len(rises) - 2; i >= 0 && rises[i].squares {
			c.Evidence = append(c.Evidence, rises[i].shows(
				"Nor is one lost in the highest sum of these formats, %.3g times the exponent of the operands' product.", rises[i].sum))
		}
		return c
	}
	for _, wrap := range []twin.Wrap{twin.WrapSaturate, twin.WrapMagnitude, twin.WrapSigned} {
		if c.Bits == limit-1 && !slices.ContainsFunc(rises, func(r rise) bool {
			return r.level() >= limit && (!r.squares || lost.squares) && !r.overflows(c.Bits, wrap)
		}) {
			c.Wrap, c.Evidence = wrap, append(c.Evidence, lost.shows("They add up to over 2^%d times their exponent, and d is not their sum.", limit))
			break
		}
	}
	return c
}

// Text describes an adder that wraps or saturates.
func (c Carries) Text() string {
	verb := "wraps"
	if c.Wrap == twin.WrapSaturate {
		verb = "saturates"
	}
	return fmt.Sprintf("the adder %s at %d times the largest exponent, so it has %d carry bits", verb, 2<<c.Bits, c.Bits)
}

// predictsWrap reports whether fresh blocks, full of terms of one sign, overflow just as was read. Their products lie
// above 2 only if none below that could fill the adder.
func (p *Plan) predictsWrap(c Carries) bool {
	limit, n := math.Ldexp(1, c.Bits+1), min(p.op.In.Precision(), p.op.B().Precision(), 4)
	squares := float64(len(p.places))*(2-math.Ldexp(1, 1-n)) < 1.02*limit
	sums := map[*answer]float64{}
	return every(p.draw(func() *answer {
		var terms []vectors.Term
		sign := p.sign()
		for _, place := range p.places {
			t := vectors.At(place, sign*(1<<n-1-int64(p.random.IntN(8)/7)), 1-n)
			if squares && slices.Contains(p.products, place) {
				t.N, t.E = 1<<n-1, 2*t.E
			}
			terms = append(terms, t)
		}
		a := p.anywhere(terms...)
		sums[a] = valueOf(terms...)
		return a
	}), func(a *answer) bool {
		r := rise{answer: a, sum: sums[a]}
		return math.Abs(r.sum) < 1.01*limit || r.overflows(c.Bits, c.Wrap)
	})
}
