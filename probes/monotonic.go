package probes

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/cases"
	"github.com/tcprobe/tcprobe/probes/internal/fit"
	"github.com/tcprobe/tcprobe/twin"
)

// monotonic is unknown until crossCheck has seen the unit give a witness. No number of tests can show that there
// is none.
var monotonic = feature{
	name: Monotonic,
	read: func(*session) Feature {
		return unknown("no witness was found in which a larger c gives a smaller d, and tests cannot prove that there is none")
	},
}

// monotonicWitness returns two vectors that differ only in c, of which the twin gives the smaller result for the
// larger c.
//
// As c steps up to a power of two, the aligner's last bit u doubles, and it drops products of u/2 that it had kept.
// Enough of them outweigh the step (Mikaitis, IEEE Trans. Comput. 73(6), 2024).
func monotonicWitness(op mma.Op, m twin.Model) []mma.Vector {
	var products []int
	for _, b := range roundedOrder(m).Blocks() {
		if b.C {
			products = b.Products
		}
	}
	width := stagesOf(m).width()
	if width == 0 || len(products) < 2 {
		return nil
	}
	step := min(width, m.Out.Precision())
	for _, sign := range []int64{1, -1} {
		for _, eighths := range []int64{4, -4, 3, -3, 5, -5} { // of u
			for offset := range int64(64) { // in units of u, to bring the sum to the edge between two results
				terms := []cases.Term{cases.At(cases.C, sign*(1<<step-1), -step)}
				for _, p := range products {
					terms = append(terms, cases.At(p, eighths, -2-width))
				}
				if terms[1].M += sign * 8 * offset; width-step > 6 {
					terms[1] = cases.At(products[0], sign*offset, -step-2)
				}
				inner, scale, ok := cases.Scaled(op, terms...)
				outer := inner
				if outer.C, _ = cases.Number(op.Out, sign, scale); !ok || outer.C == 0 {
					continue
				}
				pair := []mma.Vector{inner, outer}
				if sign < 0 {
					pair = []mma.Vector{outer, inner}
				}
				if m.Out.Float(m.Dot(pair[1])) < m.Out.Float(m.Dot(pair[0])) {
					return pair
				}
			}
		}
	}
	return nil
}

func (s *session) notMonotonic(lower, higher fit.Observation) Feature {
	return exact(false, s.evidence(lower, "The first of two vectors that differ only in c."), s.evidence(higher, "c is larger, and d is smaller."))
}
