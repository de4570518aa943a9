package infer

import (
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// maxOperands bounds the values of a in one batch. Only a survey of over 100 products comes near it.
const maxOperands = 4 << 20

// findOrders returns the orders of addition that the unit may have, the likeliest first, and some of the results
// that they rest on.
func (s *Search) findOrders() ([]twin.Order, []vectors.Observation) {
	lowest, highest := surveyRange(s.op)
	if highest-lowest <= twin.BaseBits(s.op.Out) {
		return s.surveyByCarry()
	}
	gap := min(highest-lowest, surveyGap(s.op))
	large := max(min(gap/2, highest), lowest+gap)
	return s.surveyByCancellation(large, large-gap)
}

// surveyRange returns the exponents that both a product and c can have.
func surveyRange(op mma.Op) (lowest, highest int) {
	lowest, highest = vectors.Exponents(op)
	return max(lowest, op.Out.MinExponent()), min(highest, op.Out.MaxExponent())
}

// surveyGap is the distance between a large term and one that no usual sum can hold beside it.
func surveyGap(op mma.Op) int { return twin.BaseBits(op.Out) + 4 }

// surveyByCancellation puts X, −X and a tiny y at three places. y is too small to outlast a rounding beside X, so
// d = y shows that X and −X met first, or that all three met in one wide block. No rounding rule plays a part.
func (s *Search) surveyByCancellation(large, tiny int) (orders []twin.Order, seen []vectors.Observation) {
	y, _ := vectors.Number(s.op.Out, 1, tiny)
	survey := shape.NewSurvey(s.op.K)
	for questions := survey.Questions(); len(questions) > 0; questions = survey.Questions() {
		var survived []bool
		for part := range slices.Chunk(questions, maxOperands/s.op.K) {
			list := vectors.List{Op: s.op}
			for _, t := range part {
				list.Add(vectors.At(t.Plus, 1, large), vectors.At(t.Minus, -1, large), vectors.At(t.Tiny, 1, tiny))
			}
			for i, o := range s.ask(list.Vectors) {
				survived = append(survived, o.D == y)
				// Those in which the first two places are neighbours mark each boundary, and stand for the rest.
				if t := part[i]; t.Minus == t.Plus+1 && t.Tiny > t.Minus && (t.Plus == vectors.C || t.Tiny == t.Minus+1) ||
					t.Plus == vectors.C && t.Tiny == t.Minus+1 {
					seen = append(seen, o)
				}
			}
		}
		survey.Answer(questions, survived)
	}
	return []twin.Order{survey.Order()}, seen
}

// surveyByCarry serves formats whose products span too few bits for cancellation, such as fp4.
//
// With q the last bit that c keeps, c = 1 + q, r_i = 1 and r_j = −1 give d ≠ c only if 2 + q was rounded, and so
// only if r_i reaches c in an earlier block than r_j. That cannot show how products are added to each other, so
// every regular order stays a candidate beside the chain that it finds.
func (s *Search) surveyByCarry() (orders []twin.Order, seen []vectors.Observation) {
	list := vectors.List{Op: s.op}
	for t := 1; t < s.op.Out.Precision(); t++ {
		list.Add(vectors.At(vectors.C, 1<<t+1, -t))
	}
	seen = s.ask(list.Vectors)
	t := max(slices.IndexFunc(append(seen, vectors.Observation{D: 1}), func(o vectors.Observation) bool { return o.D != o.C }), 1)

	k := s.op.K
	products, before := make([]int, k), make([]bool, 0, k*k)
	for i := range products {
		products[i] = i
	}
	for part := range slices.Chunk(products, max(maxOperands/(k*k), 1)) {
		var inputs []mma.Vector
		for _, i := range part {
			for j := range k {
				v, _ := vectors.Vector(s.op, vectors.At(vectors.C, 1<<t+1, -t), vectors.At(i, 1, 0), vectors.At(j, -1, 0))
				inputs = append(inputs, v)
			}
		}
		for _, o := range s.ask(inputs) {
			if i, j := len(before)/k, len(before)%k; j == i+1 || i == 0 && j > 0 {
				seen = append(seen, o)
			}
			before = append(before, o.D != o.C)
		}
	}
	return shape.Regular(k, shape.Chain(shape.Levels(products, func(i, j int) bool { return before[i*k+j] }))), seen
}
