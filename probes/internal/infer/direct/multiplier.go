package direct

import (
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// product is a × b less its leading bits, in one block. An exact multiplier leaves rest.
type product struct {
	*answer
	a, b, leading int64
}

// leaves reports whether d is what remains of some product.
func (x product) leaves(whole int64) bool { return x.is(whole-x.leading, -bitLength(x.a*x.b)) }

func bitLength(m int64) int { return bits.Len64(uint64(max(m, -m))) }

// toBits rounds m to so many significant bits.
func toBits(m int64, n int, rule mma.Rounding) int64 { return rounded(m, bitLength(m)-n, rule) }

// faithful returns the places that the adder keeps of a product beside 1, and the bits that a result keeps of c.
func (p *Plan) faithful(own int, others []int) (places, result int) {
	const most = 60
	var deep, long []*answer
	for n := 1; n < most; n++ {
		terms := []vectors.Term{vectors.At(others[0], 1, 0), vectors.At(own, -1, -n)}
		if len(others) > 1 {
			terms = append(terms, vectors.At(others[1], -1, 0))
		}
		if len(others) > 1 || n <= p.op.Out.Precision() {
			deep = append(deep, p.scaled(terms...).gives(float64(1/len(others))-math.Ldexp(1, -n)))
		}
		long = append(long, p.scaled(vectors.At(vectors.C, 1<<n+1, -n)).gives(1+math.Ldexp(1, -n)))
	}
	p.run()
	kept := func(all []*answer) int {
		return 1 + slices.IndexFunc(append(all, nil), func(a *answer) bool { return a == nil || a.value() != a.want })
	}
	return kept(deep), kept(long)
}

// multiplier multiplies random significands, of as many bits in all as the adder keeps, and takes the product's leading
// bits away in the same block. If d is not the rest, it asks which explains every result: a rounded product, or
// rounded operands. It returns the vectors that show an inexact product too.
func (p *Plan) multiplier() (causes []Cause, inexact []vectors.Shown) {
	own := p.products[len(p.products)-1]
	others := slices.DeleteFunc(slices.Clone(p.places), func(place int) bool { return place == own })
	places, result := p.faithful(own, others)
	pa, pb := p.op.In.Precision(), p.op.B().Precision()
	head := min(pa, 3)
	if others[0] == vectors.C {
		head = result
	}
	longest := min(places, pa+pb, head+result-1)
	var all []product
	for range 3 {
		p.draw(func() *answer {
			n := max(p.between(2, longest+1), p.between(2, longest+1)) // a product has as many bits, or one fewer
			ofA := p.between(max(n-pb, 1), min(n-1, pa))
			x := product{a: p.sign() * p.odd(min(ofA, pa)), b: p.odd(min(n-ofA, pb))}
			length := bitLength(x.a * x.b)
			if x.leading = toBits(x.a*x.b, max(min(head, length-result+1), min(head, 3)), mma.TowardZero); length > longest {
				return nil
			}
			if x.answer = p.anywhere(vectors.Term{At: own, M: x.a, N: x.b, E: -length}, vectors.At(others[0], -x.leading, -length)); !x.holds(1, -length) {
				return nil
			}
			all = append(all, x)
			return x.answer
		})
	}
	wrong := slices.DeleteFunc(slices.Clone(all), func(x product) bool { return x.leaves(x.a * x.b) })
	if len(all) < freshVectors || len(wrong) < len(all)/50 {
		return nil, nil
	}
	slices.SortStableFunc(wrong, func(x, y product) int { return bitLength(x.a*x.b) - bitLength(y.a*y.b) })
	inexact = []vectors.Shown{wrong[0].shows("The leading bits of the product cancel, and d is not the rest, although the adder keeps %d places of shorter terms.", places)}

	var texts []string
	try := func(text string, multiply func(a, b int64) int64) {
		if !slices.Contains(texts, text) && !slices.ContainsFunc(all, func(x product) bool { return !x.leaves(multiply(x.a, x.b)) }) {
			texts = append(texts, text)
		}
	}
	for n := 1; n < longest; n++ {
		for _, rule := range mma.Roundings() {
			try(fmt.Sprintf("a product is rounded to %d bits before it is added", n), func(a, b int64) int64 { return toBits(a*b, n, rule) })
			try(fmt.Sprintf("each operand is rounded to %d bits before it is multiplied", n), func(a, b int64) int64 { return toBits(a, n, rule) * toBits(b, n, rule) })
			try(fmt.Sprintf("a is rounded to %d bits before it is multiplied", n), func(a, b int64) int64 { return toBits(a, n, rule) * b })
			try(fmt.Sprintf("b is rounded to %d bits before it is multiplied", n), func(a, b int64) int64 { return a * toBits(b, n, rule) })
		}
	}
	if len(texts) != 1 {
		texts = []string{fmt.Sprintf("%d of %d products lost bits that the adder keeps of shorter terms, and no one rounding of products or operands explains that", len(wrong), len(all))}
	}
	return cause(texts[0], inexact...), inexact
}
