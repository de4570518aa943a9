package twin

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// worstSearch climbs toward the vector with the largest error, among those that meet a bound's assumptions.
type worstSearch struct {
	*rand.Rand
	model     Model
	unflushed *Model // if that is another
	plan      Plan
	k         int
	low, high int // the exponents of products
}

// pair draws a and b, which are normal, with significands that are often at the ends of their range.
func (s *worstSearch) pair() (a, b uint64) {
	in, inB := s.model.In, s.model.Op("").B()
	e := s.high - s.IntN(min(s.high-s.low, s.model.Out.Precision()+8)+1)
	least, most := max(in.MinExponent(), e-inB.MaxExponent()), min(in.MaxExponent(), e-inB.MinExponent())
	ea := least + s.IntN(most-least+1)
	number := func(f mma.Format, exponent int, negative bool) uint64 {
		one := uint64(1) << (f.Precision() - 1)
		bits := f.Encode(mma.Number{Significand: one + oneOf(s.Rand, 0, one-1, min(1, one-1), s.Uint64N(one)), Exponent: exponent})
		if bits = min(bits, f.Largest()); negative {
			return f.Negate(bits)
		}
		return bits
	}
	return number(in, ea, s.IntN(3) == 0), number(inB, e-ea, false)
}

// relativeError sums in twice the precision of a float64.
func (s *worstSearch) relativeError(t *testing.T, a, b []uint64) float64 {
	m := s.model
	if m.Sparse != 0 {
		a = slices.Clone(a)
		for i := range a {
			if i%m.Sparse.Group() >= m.Sparse.Group()/2 {
				a[i] = 0
			}
		}
	}
	d := s.run(t, m, a, b)
	if s.unflushed != nil && s.run(t, *s.unflushed, a, b) != d {
		return 0 // a sum was flushed
	}
	high, low, size := -d, 0.0, 0.0
	for i := range a {
		x, y := m.In.Float(a[i]), m.Op("").B().Float(b[i])
		p := float64(x * y)
		sum := high + p
		rest := sum - high
		high, low, size = sum, low+(high-(sum-rest))+(p-rest)+math.FMA(x, y, -p), size+math.Abs(p)
	}
	return math.Abs(high+low) / size
}

func (s *worstSearch) run(t *testing.T, m Model, a, b []uint64) float64 {
	var d uint64
	if s.plan.IsZero() {
		for i := 0; i < s.k; i += m.K() {
			d = m.Dot(mma.Vector{A: a[i:min(i+m.K(), s.k)], B: b[i:min(i+m.K(), s.k)], C: d})
		}
		return m.Out.Float(d)
	}
	p := Product{D: NewMatrix(s.plan.Cast, 1, 1), A: NewMatrix(m.In, 1, s.k), B: NewMatrix(m.Op("").B(), s.k, 1)}
	for i := range a {
		p.A.Set(0, i, a[i])
		p.B.Set(i, 0, b[i])
	}
	if _, err := m.MultiplyPlan(t.Context(), s.plan, []Product{p}, nil); err != nil {
		t.Fatal(err)
	}
	return p.D.Format.Float(p.D.At(0, 0))
}

// nearness returns the largest error that it finds, as a share of the bound. It is negative if there is nothing to try.
func nearness(t *testing.T, r *rand.Rand, m Model, plan Plan, k, steps int) float64 {
	t.Helper()
	bound, err := m.Bound(plan, k)
	if err != nil || bound.Relative > 0.5 {
		return -1
	}
	s := worstSearch{Rand: r, model: m, plan: plan, k: k}
	rules := m.Staged()
	for _, stage := range rules.Stages() {
		stage.Result.Flush = ""
	}
	if rules.C, rules.Final.Flush = "", ""; rules != m.Staged() {
		s.unflushed = new(m.WithRules(rules))
	}
	if _, err := fmt.Sscanf(bound.Assumptions[2], "no product or sum lies between 0 and 2^%d", &s.low); err != nil {
		t.Fatal(err)
	}
	s.low, s.high = max(s.low, m.In.MinExponent()+m.Op("").B().MinExponent()), min(m.In.MaxExponent()+m.Op("").B().MaxExponent(), 30)
	if text := fmt.Sprint(m.Staged(), plan); strings.Contains(text, " fp16 ") || strings.Contains(text, "{fp16") || strings.Contains(text, "=fp16") {
		s.high = min(s.high, 12-int(math.Ceil(math.Log2(float64(k))))) // so that nothing overflows
	}
	if s.low > s.high {
		return -1
	}
	a, b, worst := make([]uint64, k), make([]uint64, k), 0.0
	for i := range a {
		a[i], b[i] = s.pair()
	}
	for range steps {
		x, y := slices.Clone(a), slices.Clone(b)
		p, q := s.pair()
		// Change one product, or all but the first, or one in each so many.
		from, stride := oneOf(r, 0, 1, 1, r.IntN(k)), oneOf(r, k, 1, 1, 2, 4, 8, 16)
		for i := from; i < k; i += stride {
			x[i], y[i] = p, q
		}
		if e := s.relativeError(t, x, y); e >= worst {
			a, b, worst = x, y, e
		}
	}
	if !(worst <= bound.Relative) {
		t.Errorf("%+v\n%+v, %v\nhas the error %g, above its bound %g, for %#x and %#x", m, m.Staged(), plan, worst, bound.Relative, a, b)
	}
	return worst / bound.Relative
}

func TestNoVectorExceedsTheBound(t *testing.T) {
	r, tried := rand.New(rand.NewPCG(29, 1)), 0
	models := slices.Clone(catalogueModels())
	for range testenv.Size(150, 1000) {
		models = append(models, oneOf(r, drawVariant(r, drawModel(r)), drawStaged(r)))
	}
	for _, m := range models {
		if nearness(t, r, m, Plan{}, m.K()*oneOf(r, 1, 1, 2, 3), testenv.Size(40, 100)) >= 0 {
			tried++
		}
	}
	if tried < len(models)/2 {
		t.Errorf("only %d of %d twins have a bound that could be tried", tried, len(models))
	}
}

func usualModel(t *testing.T, gpu string, in, out mma.Format) Model {
	t.Helper()
	g, err := Lookup(gpu)
	if err != nil {
		t.Fatal(err)
	}
	e, err := g.Pick(mma.OpFilter{Filter: mma.Filter{In: in, Out: out}})
	if err != nil {
		t.Fatal(err)
	}
	return e.Model
}

func TestNoPlanExceedsTheBound(t *testing.T) {
	r := rand.New(rand.NewPCG(29, 2))
	for _, text := range []string{
		"runs(16), c=last, cast=fp32", "split(3, tile=16, sum=bf16), cast=fp32", "split(4, store=bf16, join=pairs), cast=fp16",
		"runs(32, join=chain, each=stripes(2, width=1, join=halves)), cast=fp32", "stripes(4, width=8), cast=bf16",
	} {
		plan, err := ParsePlan(text)
		if err != nil {
			t.Fatal(err)
		}
		for _, out := range []mma.Format{mma.FP32, mma.FP16} {
			if near := nearness(t, r, usualModel(t, "a100", mma.FP16, out), plan, 64, testenv.Size(60, 1000)); near < 0.02 {
				t.Errorf("%s, %v: the search came only to %.3f of the bound", text, out, near)
			}
		}
	}
}

// docs/error.md gives the figures that this test logs.
func TestTheBoundIsNearlyReached(t *testing.T) {
	testenv.Long(t)
	for gpu, least := range map[string]float64{"ieee": 0.9, "v100": 0.6, "a100": 0.6, "h100": 0.6, "mi250x": 0.6, "mi300x": 0.1, "w7900": 0.1} {
		near := 0.0
		for seed := range uint64(4) {
			near = max(near, nearness(t, rand.New(rand.NewPCG(29, seed)), usualModel(t, gpu, mma.FP16, mma.FP32), Plan{}, 256, 5000))
		}
		if t.Logf("%s: %.0f%%", gpu, 100*near); near < least {
			t.Errorf("%s: the search came only to %.2f of the bound", gpu, near)
		}
	}
}

func TestKnownBounds(t *testing.T) {
	// A block of the A100 cuts nine terms to 25 bits, and then their sum to 24.
	a100 := usualModel(t, "a100", mma.FP16, mma.FP32)
	for m, want := range map[*Model]float64{
		&a100: math.Pow((1+9*0x1p-24)*(1+0x1p-23), 2048) - 1,
		new(usualModel(t, "ieee", mma.FP16, mma.FP32)): math.Pow(1+0x1p-24, 16384) - 1,
	} {
		if got, err := m.Bound(Plan{}, 16384); err != nil || math.Abs(got.Relative/want-1) > 1e-8 {
			t.Errorf("got %g, want %g: %v", got.Relative, want, err)
		}
	}
	for carry, bounded := range map[int]bool{3: false, 5: true} {
		r := a100.Staged()
		r.Fused.Wrap, r.Fused.CarryBits = WrapMagnitude, carry
		if _, err := a100.WithRules(r).Bound(Plan{}, 16); (err == nil) != bounded {
			t.Errorf("with %d carry bits: %v", carry, err)
		}
	}
}
