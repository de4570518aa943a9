package direct

import (
	"fmt"
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// zeros runs a small c or product beside 0 × 0, and then beside 0 × the largest number. Only an aligner that looks at
// the exponent of a zero product gives two results.
func (p *Plan) zeros() []Cause {
	var plain, beside []*answer
	own, out := p.products[len(p.products)-1], p.op.Out
	lowest, _ := vectors.Exponents(p.op)
	for _, place := range slices.DeleteFunc(slices.Clone(p.places[:2]), func(place int) bool { return place == own }) {
		for _, asB := range []bool{false, true} {
			for _, e := range []int{lowest + 1, lowest - 1, lowest - 8, lowest - 20, out.MinExponent()} {
				t := vectors.At(place, 3, e-1)
				if place == vectors.C {
					t = vectors.At(place, 1<<out.Precision()-1, e-out.Precision()+1)
				}
				v, ok := vectors.Vector(p.op, t, vectors.At(own, 0, 0))
				if !ok {
					continue
				}
				w := mma.Vector{A: slices.Clone(v.A), B: slices.Clone(v.B), C: v.C}
				if asB {
					w.B[own] = p.op.B().Largest()
				} else {
					w.A[own] = p.op.In.Largest()
				}
				plain, beside = append(plain, p.vector(v)), append(beside, p.vector(w))
			}
		}
	}
	p.run()
	for i, a := range plain {
		if a.value() != beside[i].value() && !math.IsNaN(a.value()+beside[i].value()) && p.predicts(func() *answer {
			// Only the exponent of the large operand may matter.
			v := mma.Vector{A: slices.Clone(beside[i].A), B: slices.Clone(beside[i].B), C: a.C}
			v.A[own], v.B[own] = p.sameExponent(p.op.In, v.A[own]), p.sameExponent(p.op.B(), v.B[own])
			return p.vector(v).gives(beside[i].value())
		}) {
			return cause("a zero product takes part in alignment, by the exponents of its operands",
				a.shows("The other products are 0 × 0."), beside[i].shows("One is 0 × the largest number, and d changes."))
		}
	}
	return nil
}

// Shifts adds y = 2^−g to 1, for g just beyond each power of two n. If shift counts wrap at n, y counts as 2^(n−g).
func (p *Plan) Shifts() []Cause {
	type step struct {
		two, three *answer
		n          int
		at         [2]int
	}
	var steps []step
	for n := 16; n <= 2048; n *= 2 {
		for _, at := range [][2]int{{0, 1}, {1, 0}} {
			one := vectors.At(p.places[at[0]], 1, 0)
			steps = append(steps, step{p.scaled(one, vectors.At(p.places[at[1]], 1, -n-2)), p.scaled(one, vectors.At(p.places[at[1]], 1, -n-3)), n, [2]int{p.places[at[0]], p.places[at[1]]}})
		}
	}
	p.run()
	for _, s := range steps {
		if s.two.is(5, -2) && s.three.is(9, -3) && p.predicts(func() *answer {
			sign, gap := p.sign(), p.between(1, min(5, p.op.Out.Precision()-4))
			y := p.short(s.at[1], sign, -gap)
			want := float64(sign) + valueOf(y)
			y.E -= s.n
			return p.anywhere(vectors.At(s.at[0], sign, 0), y).gives(want)
		}) {
			return cause(fmt.Sprintf("the aligner's shift count wraps at %d", s.n),
				s.two.shows("The small term is %d places below the large one, and counts as if it were 2.", s.n+2))
		}
	}
	return nil
}

// sticky looks for a term that is too small for the aligner, and still leaves a trace.
//
// 1 − 1 ± y gives ± the last place for either sign if each term has a sticky bit. If the sum has one, that gives zero,
// and yet y tips a tie, or takes 1 − y below 1.
func (p *Plan) sticky() []Cause {
	type step struct {
		plus, minus *answer // beside terms that cancel
		bare, moved []*answer
		edges       [][]vectors.Term // the terms of each of bare
		at          [3]int           // the places of 1, of the second term and of y
		gap         int
	}
	var steps []step
	precision, base := p.op.Out.Precision(), twin.BaseBits(p.op.Out)
	for gap := base; gap <= base+40 && len(p.places) > 2; gap++ {
		for _, at := range [][3]int{{1, 0, 2}, {1, 2, 0}} {
			x, half, y := p.places[at[0]], p.places[at[1]], p.places[at[2]]
			one, tiny := vectors.At(x, 1, 0), func(sign int64) vectors.Term { return vectors.At(y, sign, -gap) }
			s := step{at: [3]int{x, half, y}, gap: gap, plus: p.scaled(one, vectors.At(half, -1, 0), tiny(1)), minus: p.scaled(one, vectors.At(half, -1, 0), tiny(-1))}
			for _, edge := range [][]vectors.Term{{one}, {one, vectors.At(half, 1, -precision)}, {one, vectors.At(half, 3, -precision)}} {
				for _, sign := range []int64{1, -1} {
					s.bare, s.moved = append(s.bare, p.scaled(edge...)), append(s.moved, p.scaled(append(edge[:len(edge):len(edge)], tiny(sign))...))
					s.edges = append(s.edges, edge)
				}
			}
			// With no room for 1 + half a last place, a carry makes the tie.
			if half == vectors.C {
				edge := []vectors.Term{one, vectors.At(half, 1<<(precision-1)+1, 1-precision)}
				s.bare, s.moved = append(s.bare, p.scaled(edge...)), append(s.moved, p.scaled(edge[0], edge[1], tiny(1)))
				s.edges = append(s.edges, edge)
			}
			if s.plus.holds(1, -gap) && s.minus != nil {
				steps = append(steps, s)
			}
		}
	}
	p.run()
	// A sticky bit cannot tell one lost term from another.
	smaller := func(s step, sign int64) vectors.Term { return p.short(s.at[2], sign, -s.gap-p.between(1, 4)) }
	for i, s := range steps {
		y := math.Abs(s.plus.value())
		if later := steps[min(i+4, len(steps)-1)]; i+4 < len(steps) && y != 0 && y < 0x1p-7 && s.minus.value() == -s.plus.value() &&
			later.plus.value() == s.plus.value() && later.minus.value() == s.minus.value() && p.predicts(func() *answer {
			sign := p.sign()
			return p.anywhere(vectors.At(s.at[0], 1, 0), vectors.At(s.at[1], -1, 0), smaller(s, sign)).gives(float64(sign) * y)
		}) {
			return cause("each aligned term has a sticky bit: one that is too small counts as a last place",
				s.plus.shows("The large terms cancel."), later.plus.shows("The small term is smaller still, and d is the same."))
		}
		for j, moved := range s.moved {
			if moved.holds(4, 0) && s.bare[j] != nil && moved.value() != s.bare[j].value() && math.Abs(moved.value()/s.bare[j].value()-1) < math.Ldexp(1, 3-precision) {
				if lost := []*answer{s.plus, s.minus}[j%2]; lost.value() == 0 && p.predicts(func() *answer {
					return p.anywhere(append(slices.Clone(s.edges[j]), smaller(s, int64(1-j%2*2)))...).gives(moved.value())
				}) {
					return cause("the sum has a sticky bit: a term that the aligner drops still changes the rounding",
						lost.shows("The large terms cancel, and the small one is lost."), s.bare[j].shows("This is the sum without the small term."),
						moved.shows("The small term changes it."))
				}
			}
		}
	}
	return nil
}

// sameExponent draws a number with the exponent of another, unless that is zero.
func (p *Plan) sameExponent(f mma.Format, x uint64) uint64 {
	if n := f.Decode(x); x != 0 {
		n.Significand = 1<<(f.Precision()-1) | p.random.Uint64N(n.Significand>>1+1)
		return min(f.Encode(n), x)
	}
	return 0
}
