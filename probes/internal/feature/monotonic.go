package feature

import (
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// monotonic is unknown unless the unit gives the witness that its twin has. No number of tests can show that there is none.
var monotonic = row{
	name: "monotonic", title: "Monotonic",
	direct:   true,
	followUp: func(op mma.Op, m twin.Model) []vectors.Case { return vectors.All(monotonicWitness(op, m)) },
	read: func(s *reader) Reading {
		if len(s.own) == 2 && len(vectors.Mismatches(s.Twin, s.own)) == 0 {
			return exact(false, s.own[0].Shows("The first of two vectors that differ only in c."), s.own[1].Shows("c is larger, and d is smaller."))
		}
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
	for _, b := range shape.Rounded(m).Blocks() {
		if b.C {
			products = b.Products
		}
	}
	width := shape.StagesOf(m).Width()
	if width == 0 || len(products) < 2 {
		return nil
	}
	step := min(width, m.Out.Precision())
	for _, sign := range []int64{1, -1} {
		for _, eighths := range []int64{4, -4, 3, -3, 5, -5} { // of u
			for offset := range int64(64) { // in units of u, to bring the sum to the edge between two results
				terms := []vectors.Term{vectors.At(vectors.C, sign*(1<<step-1), -step)}
				for _, p := range products {
					terms = append(terms, vectors.At(p, eighths, -2-width))
				}
				if terms[1].M += sign * 8 * offset; width-step > 6 {
					terms[1] = vectors.At(products[0], sign*offset, -step-2)
				}
				inner, scale, ok := vectors.Scaled(op, terms...)
				outer := inner
				if outer.C, _ = vectors.Number(op.Out, sign, scale); !ok || outer.C == 0 {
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
