package direct

import (
	"math"
	"slices"

	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// freshVectors is the number of vectors that a reading must predict.
const freshVectors = 300

// draw runs fresh vectors of one kind. It returns none unless the formats can form enough.
func (p *Plan) draw(one func() *answer) (all []*answer) {
	for tries := 0; len(all) < freshVectors && tries < 8*freshVectors; tries++ {
		if a := one(); a != nil {
			all = append(all, a)
		}
	}
	if p.run(); len(all) < freshVectors {
		return nil
	}
	return all
}

// predicts reports whether each of many fresh vectors gives what it was drawn to give.
func (p *Plan) predicts(one func() *answer) bool {
	return every(p.draw(one), func(a *answer) bool { return a.value() == a.want || math.IsNaN(a.value()) && math.IsNaN(a.want) })
}

// every reports whether there are answers, and all have some property.
func every(all []*answer, holds func(*answer) bool) bool {
	return len(all) > 0 && !slices.ContainsFunc(all, func(a *answer) bool { return !holds(a) })
}

// gives notes what a vector is predicted to give.
func (a *answer) gives(want float64) *answer {
	if a != nil {
		a.want = want
	}
	return a
}

// anywhere asks for the sum of terms at a random ordinary scale, with the products of the widest block in a random order.
func (p *Plan) anywhere(terms ...vectors.Term) *answer {
	return p.scaledNear(p.between(-6, 6), p.shuffled(terms...))
}

// shuffled moves the terms among the products of the widest block.
func (p *Plan) shuffled(terms ...vectors.Term) []vectors.Term {
	to := p.random.Perm(len(p.products))
	terms = slices.Clone(terms)
	for i, t := range terms {
		if at := slices.Index(p.products, t.At); at >= 0 {
			terms[i].At = p.products[to[at]]
		}
	}
	return terms
}

func (p *Plan) between(lo, hi int) int { return lo + p.random.IntN(max(hi-lo, 0)+1) }

func (p *Plan) sign() int64 { return int64(2*p.random.IntN(2) - 1) }

// odd draws an odd number of exactly so many bits.
func (p *Plan) odd(bits int) int64 { return 1<<(bits-1) | p.random.Int64N(1<<(bits-1)) | 1 }

// short draws a term from 2^e up to 2^(e+1) whose significand has at most two bits, so that no multiplier changes it.
func (p *Plan) short(place int, sign int64, e int) vectors.Term {
	n := p.between(1, min(2, p.op.In.Precision(), p.op.Out.Precision()))
	return vectors.At(place, sign*p.odd(n), e+1-n)
}

func valueOf(terms ...vectors.Term) (sum float64) {
	for _, t := range terms {
		sum += math.Ldexp(float64(t.M)*float64(t.N), t.E)
	}
	return sum
}
