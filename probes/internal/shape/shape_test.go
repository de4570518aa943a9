package shape_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// anyOrder joins random terms into blocks of two or more until one is left.
func anyOrder(t *testing.T, r *rand.Rand, k int) twin.Order {
	t.Helper()
	terms := []twin.Block{{C: true}}
	for p := range k {
		terms = append(terms, twin.Block{Products: []int{p}})
	}
	var blocks []twin.Block
	for widest := 1 + r.IntN(k); len(terms) > 1; {
		r.Shuffle(len(terms), func(i, j int) { terms[i], terms[j] = terms[j], terms[i] })
		n := min(2+r.IntN(widest), len(terms))
		var b twin.Block
		for _, term := range terms[:n] {
			b.C, b.Sums, b.Products = b.C || term.C, append(b.Sums, term.Sums...), append(b.Products, term.Products...)
		}
		terms, blocks = append(terms[n:], twin.Block{Sums: []int{len(blocks)}}), append(blocks, b)
	}
	order, err := twin.NewOrder(blocks)
	if err != nil {
		t.Fatal(err)
	}
	return order
}

func anyModel(r *rand.Rand, order twin.Order) twin.Model {
	rule := func() mma.Rounding { return mma.Roundings()[r.IntN(5)] }
	return twin.Model{
		In: mma.BF16, Out: mma.FP32, Order: order, Exact: r.IntN(5) == 0, ExtraBits: r.IntN(21) - 12, Alignment: rule(),
		NormaliseProducts: r.IntN(2) == 0, Rounding: rule(), ResultBits: 24 - r.IntN(2)*r.IntN(12), Join: rule() * mma.Rounding(r.IntN(2)),
		Overflow: twin.OverflowInfinity, Zero: twin.ZeroPositive,
	}
}

func TestTheSurveyFindsAnyTreeInFewRounds(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		m := anyModel(r, anyOrder(t, r, 1+r.IntN(24)))
		mode := mma.Mode{In: m.In, Out: m.Out, K: m.Order.K()}
		y, _ := vectors.Number(m.Out, 1, -14)
		survey, rounds := shape.NewSurvey(mode.K), 0
		for questions := survey.Questions(); len(questions) > 0; questions = survey.Questions() {
			var survived []bool
			for _, q := range questions {
				v, _ := vectors.Vector(mma.Op{Mode: mode}, vectors.At(q.Plus, 1, 14), vectors.At(q.Minus, -1, 14), vectors.At(q.Tiny, 1, -14))
				survived = append(survived, m.Dot(v) == y)
			}
			survey.Answer(questions, survived)
			rounds++
		}
		if got := survey.Order(); !got.Equal(m.Order) || rounds > 4 {
			t.Fatalf("%+v was read as %v, in %d rounds", m, got, rounds)
		}
	}
}

func TestAProjectedOrderGivesTheSameBits(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 0))
	compared := 0
	for seed := range uint64(500) {
		m := anyModel(r, anyOrder(t, r, 1+r.IntN(24)))
		if seed%2 == 0 {
			m.In, m.Out, m.ResultBits, m.WideSums = mma.FP16, mma.FP16, 11-r.IntN(3), r.IntN(4) == 0
		}
		mode := mma.Mode{In: m.In, Out: m.Out, K: m.Order.K()}
		random, aims := vectors.NewRandom(mma.Op{Mode: mode}, seed), vectors.Aims(m)
		for i := range 40 {
			v := random.NearTie(aims[i%len(aims)])
			var products []int
			few := mma.Vector{C: v.C}
			for p, a := range v.A {
				if a != 0 {
					products, few.A, few.B = append(products, p), append(few.A, a), append(few.B, v.B[p])
				}
			}
			overflows := func(s twin.Step) bool { return s.Format.Decode(s.Result).Class >= mma.Inf }
			if slices.ContainsFunc(m.Explain(v), overflows) || products == nil {
				continue
			}
			small := m
			small.Order = shape.Project(m.Order, products, m.Join != 0)
			if compared++; small.Dot(few) != m.Dot(v) {
				t.Fatalf("%+v gives %#x on %#x, and %v gives %#x", m, m.Dot(v), v, small.Order, small.Dot(few))
			}
		}
	}
	if compared < 5000 {
		t.Errorf("only %d vectors were compared", compared)
	}
}

func TestRegularOrdersHoldEveryKnownOne(t *testing.T) {
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.Entries {
			if e.Mode.In.Bits() <= 8 && e.Model.Rules == nil && !slices.ContainsFunc(shape.Regular(e.Mode.K), e.Model.Order.Equal) {
				t.Errorf("%s %v: %v is not among them", gpu.ID, e.Mode, e.Model.Order)
			}
		}
	}
}
