package probes_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
)

// inSet reads the words of holds_for as a user would, and reports whether a vector certainly lies in that set. It shares
// no code with the package that wrote them.
func inSet(op mma.Op, holdsFor string, v mma.ScaledVector, d uint64) bool {
	type term struct{ lead, last int }
	var products, terms []term
	var subnormalA, subnormalB, halfZero, special, lastOfA, lastOfB bool
	total := new(big.Float)
	measure := func(x *big.Float) term {
		total.Add(total, new(big.Float).Abs(x))
		lead := x.MantExp(nil) - 1
		return term{lead, lead + 1 - int(x.MinPrec())}
	}
	for i := range v.A {
		a, b := op.In.Decode(v.A[i]), op.B().Decode(v.B[i])
		subnormalA, subnormalB = subnormalA || a.Class == mma.Subnormal, subnormalB || b.Class == mma.Subnormal
		switch {
		case max(a.Class, b.Class) >= mma.Inf:
			special = true
		case min(a.Class, b.Class) == mma.Zero:
			halfZero = halfZero || a.Class != b.Class
		default:
			lastOfA, lastOfB = lastOfA || a.Significand&1 != 0, lastOfB || b.Significand&1 != 0
			products = append(products, measure(new(big.Float).SetPrec(106).Mul(big.NewFloat(op.In.Float(v.A[i])), big.NewFloat(op.B().Float(v.B[i])))))
		}
	}
	c := op.Out.Decode(v.C).Class
	if terms = products; c == mma.Normal || c == mma.Subnormal {
		terms = append(slices.Clone(products), measure(big.NewFloat(op.Out.Float(v.C))))
	}
	ceiling := total.Mul(total, big.NewFloat(1.01)).MantExp(nil)
	for words, breaks := range map[string]bool{
		"finite operands": special, "a finite c": c >= mma.Inf, "no subnormal a": subnormalA, "no subnormal b": subnormalB,
		"no subnormal c": c == mma.Subnormal, "no product of zero": halfZero, "zero result": d&^op.Out.SignBit() == 0,
		"values of a whose": lastOfA, "values of b whose": lastOfB, "blocks whose terms": len(terms) > 1,
		"scale": slices.ContainsFunc(slices.Concat(v.SA, v.SB), func(s uint64) bool { return s != op.Scale.One() }),
	} {
		if breaks && strings.Contains(holdsFor, words) {
			return false
		}
	}
	for words, limit := range map[string]struct {
		among  []term
		breaks func(t term, n int) bool
	}{
		"no product between 0 and 2^":       {products, func(t term, n int) bool { return t.lead < n }},
		"no term between 0 and 2^":          {terms, func(t term, n int) bool { return t.lead < n }},
		"no bit below 2^":                   {terms, func(t term, n int) bool { return t.last < n }},
		"products below 2^":                 {products, func(t term, n int) bool { return t.lead >= n }},
		"magnitudes add up to less than 2^": {terms, func(_ term, n int) bool { return ceiling > n }},
		"all lie within ":                   {terms, func(t term, n int) bool { return ceiling-t.last > n }},
		"products of at most ":              {products, func(t term, n int) bool { return t.lead-t.last >= n }},
	} {
		for _, rest := range strings.Split(holdsFor, words)[1:] {
			var n int
			if _, err := fmt.Sscanf(rest, "%d", &n); err != nil || slices.ContainsFunc(limit.among, func(t term) bool { return limit.breaks(t, n) }) {
				return false
			}
		}
	}
	return true
}

// attackClaim looks for a vector on which a result's twin is said to hold, and does not.
func attackClaim(r probes.Result, n int, unit func(mma.Vector) uint64, adversary func(*rand.Rand) mma.Vector) []string {
	m, holdsFor := r.Twin, "all vectors"
	if r.Partial != nil {
		m, holdsFor = r.Partial.Twin, r.Partial.HoldsFor
	}
	if m == nil {
		return nil
	}
	random, attack, mutator := rand.New(rand.NewPCG(1, 2)), vectors.NewAttack(r.Op(), 99, *m), vectors.NewRandom(r.Op(), 98)
	var wrong []vectors.Case
	for i := range n {
		c := vectors.Of(adversary(random))
		if i%3 == 1 {
			c = attack.Next()
		} else if i%3 == 2 && len(wrong) > 0 {
			c = mutator.Mutate(choose(random, wrong...))
		}
		v := vectors.Pack(r.Op(), []vectors.Case{c}).Vector(0)
		switch d := unit(v.Vector); {
		case m.Agrees(d, m.Dot(v.Vector)):
		case inSet(r.Op(), holdsFor, v, d):
			return []string{fmt.Sprintf("%#x gives %#x, and the twin for %s gives %#x", vectors.Trimmed(v.Vector), d, holdsFor, m.Dot(v.Vector))}
		default:
			wrong = append(wrong, c)
		}
	}
	return nil
}
