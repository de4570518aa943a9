package twin

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

// distinctModels returns one model of the catalogue for each set of rules and order.
func distinctModels() (models []Model) {
	type key struct {
		Rules
		order string
	}
	seen := map[key]bool{}
	for _, g := range Catalogue() {
		for _, e := range g.All() {
			if k := (key{e.Model.Staged(), e.Model.Order.String()}); !seen[k] {
				seen[k], models = true, append(models, e.Model)
			}
		}
	}
	return models
}

func TestShortFieldsStagesAndExplanationsAgree(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, m := range distinctModels() {
		long := Model{In: m.In, Out: m.Out, Variant: m.Variant, Order: m.Order, Rules: new(m.Staged()), NaN: m.NaN}
		var read Model
		text, _ := json.Marshal(long)
		if err := json.Unmarshal(text, &read); err != nil || read.Validate() != nil || !read.Equal(m) || long.Classic() {
			t.Fatalf("%s gave %v, %v", text, err, read.Validate())
		}
		if back := long.WithRules(*long.Rules); (back.Rules == nil) != (m.Rules == nil) {
			t.Errorf("%s is not written in its shortest form", text)
		}
		for range 20 {
			v := mma.Vector{C: r.Uint64() >> (64 - m.Out.Bits())}
			for i := range m.K() {
				a, _ := m.In.Round(r.NormFloat64())
				b, _ := m.Op("").B().Round(r.NormFloat64())
				if i%m.Sparse.Group() >= max(m.Sparse.Group()/2, 1) {
					a = 0
				}
				v.A, v.B = append(v.A, a), append(v.B, b)
			}
			if r.IntN(2) == 0 {
				v.C, _ = m.Out.Round(r.NormFloat64())
			}
			steps := read.Explain(v)
			if d := m.Dot(v); read.Dot(v) != d || steps[len(steps)-1].Result != d {
				t.Fatalf("%s on %#x gives %#x, %#x and %#x", text, v, d, read.Dot(v), steps[len(steps)-1].Result)
			}
		}
	}
}

func TestEachRuleOfAnAdder(t *testing.T) {
	op := mma.Op{Mode: mma.Mode{In: mma.BF16, Out: mma.FP32, K: 2}}
	for name, c := range map[string]struct {
		change       func(*Stage)
		c, p, q, sum float64
	}{
		"cut":             {func(*Stage) {}, 1, -1, 0x3p-8, 0x1p-7},
		"to odd":          {func(s *Stage) { s.Products.Rounding = mma.ToOdd }, 1, -1, 0x1p-20, 0x1p-7},
		"headroom":        {func(s *Stage) { s.Accumulator.Headroom = 1 }, 1, 0, 0x1p-8, 1 + 0x1p-8},
		"reach":           {func(s *Stage) { s.Accumulator = Aligner{Bits: 8, Rounding: mma.Down, Reach: 7} }, -0x1p-8, 1, 0, 1},
		"complement":      {func(s *Stage) { s.Complement = true }, 1, -1, 0, -0x1p-7},
		"zeros align":     {func(s *Stage) { s.ZerosAlign = true }, 0, 0, 0x1p-136, 0},
		"sticky below":    {func(s *Stage) { s.Sticky = StickyBelow }, 1, 0, -0x1p-20, 1 + 0x1p-8},
		"sticky last":     {func(s *Stage) { s.Sticky = StickyLast }, -1, 0, 0x1p-20, -1 - 0x1p-7},
		"sticky rounding": {func(s *Stage) { s.Sticky, s.Result.Bits = StickyRounding, 7 }, 1, 0x1p-7, 0x1p-20, 1 + 0x1p-6},
		"wraps":           {func(s *Stage) { s.Wrap, s.CarryBits = WrapMagnitude, 1 }, -1.5, -1.5, -1.5, -0.5},
		"changes sign":    {func(s *Stage) { s.Wrap, s.CarryBits = WrapSigned, 1 }, 1.5, 1.5, 1, -4},
		"just fits":       {func(s *Stage) { s.Wrap, s.CarryBits = WrapSigned, 1 }, -1.5, -1.5, -1, -4},
		"saturates":       {func(s *Stage) { s.Wrap, s.CarryBits = WrapSaturate, 1 }, 1.5, 1.5, 1.5, 4 - 0x1p-7},
		"rounds twice":    {func(s *Stage) { s.Result.First, s.Result.FirstBits, s.Result.Bits = mma.Down, 4, 3 }, 1, 0x1p-3, 0x1p-6, 1},
	} {
		cut := Aligner{Bits: 8, Rounding: mma.TowardZero}
		rules := Rules{Fused: Stage{Products: cut, Accumulator: cut, Result: nearestEven(mma.FP32)}, Zero: ZeroPositive}
		c.change(&rules.Fused)
		m := staged(op, chain(2, 2), rules, 0)
		bits := func(f mma.Format, x float64) uint64 { pattern, _ := f.Round(x); return pattern }
		v := mma.Vector{A: []uint64{bits(op.In, c.p), bits(op.In, c.q*0x1p20)}, B: []uint64{bits(op.In, 1), bits(op.In, 0x1p-20)}, C: bits(op.Out, c.c)}
		if got := op.Out.Float(m.Dot(v)); m.Validate() != nil || got != c.sum {
			t.Errorf("%s: got %x (%v), want %x", name, got, m.Validate(), c.sum)
		}
	}
}

func TestTheLastWideSumIsRoundedOnceOrTwice(t *testing.T) {
	op := mma.Op{Mode: mma.Mode{In: mma.FP32, Out: mma.FP32, K: 4}}
	bits := func(x float64) uint64 { pattern, _ := mma.FP32.Round(x); return pattern }
	one, half, tiny := bits(1), bits(0x1p-24), bits(0x1p-40)
	early := mma.Vector{A: []uint64{half, tiny}, B: []uint64{one, one}, C: one}
	late := mma.Vector{A: []uint64{half, 0, tiny}, B: []uint64{one, 0, one}, C: one}
	for only, want := range map[bool][2]uint64{false: {one, one}, true: {one, one + 1}} {
		rules := Rules{Fused: Stage{Result: Rounder{Bits: 30, Rounding: mma.NearestEven}}, Final: nearestEven(mma.FP32), FinalOnly: only, Zero: ZeroPositive}
		m := staged(op, chain(4, 2), rules, 0)
		steps := m.Explain(late)
		if got := [2]uint64{m.Dot(early), m.Dot(late)}; m.Validate() != nil || got != want || steps[len(steps)-1].Result != want[1] {
			t.Errorf("with FinalOnly %v: got %#x (%v), want %#x", only, got, m.Validate(), want)
		}
	}
}

func TestRulesThatCannotRunAreRefused(t *testing.T) {
	op := mma.Op{Mode: mma.Mode{In: mma.BF16, Out: mma.FP32, K: 8}}
	for want, change := range map[string]func(*Model){
		"not both":                func(m *Model) { m.Exact = true },
		"must have the format":    func(m *Model) { m.Rules.Join.Result = Rounder{} },
		"stage group: the aligne": func(m *Model) { m.Rules.Group.Products.Bits = MaxBits + 1 },
		`unknown rule "new"`:      func(m *Model) { m.Rules.Join.Sticky = "new" },
		"a first one more":        func(m *Model) { m.Rules.Join.Result.FirstBits = 24 },
		"scales can apply":        func(m *Model) { m.Rules.ScaleSums = true },
		"only if there is one":    func(m *Model) { m.Rules.FinalOnly = true },
		"has the same stage":      func(m *Model) { m.Rules.Final, m.Rules.FinalOnly = m.Rules.Join.Result, true },
		"each need an aligner": func(m *Model) { // that of a kind of term that the stage has
			m.Rules.Group = Stage{Sticky: StickyLast, Accumulator: m.Rules.Join.Accumulator}
		},
		"is not a NaN": func(m *Model) { m.Rules.OperandNaN = 1 },
	} {
		m := cdna3(op)
		if change(&m); m.Validate() == nil || !strings.Contains(m.Validate().Error(), want) {
			t.Errorf("got %v, want %q", m.Validate(), want)
		}
	}
}

func TestASumOfSumsHasAnExponentWithoutScalesOfItsOwn(t *testing.T) {
	op := mma.Op{Mode: mma.Mode{In: mma.E2M1, Out: mma.FP32, K: 4}, Variant: mma.Variant{Scale: mma.UE8M0, ScaleBlock: 2}}
	cut := Aligner{Bits: 4, Rounding: mma.TowardZero}
	rules := Rules{
		Merge: Stage{Exponent: ExponentScales}, Zero: ZeroPositive,
		Join: Stage{Sums: cut, Accumulator: cut, Result: nearestEven(mma.FP32)},
	}
	m := staged(op, steps(4, 4, func(b *builder, step []int) []int { return b.merge(b.groups(step, 2)...) }), rules, 0)
	one, _ := mma.E2M1.Round(1)
	scales := []uint64{mma.UE8M0.One(), mma.UE8M0.One() - 2}
	v := mma.ScaledVector{Vector: mma.Vector{A: []uint64{one, 0, one}, B: []uint64{one, 0, one}}, SA: scales, SB: scales}
	if err := m.Validate(); err != nil {
		t.Fatal(err)
	}
	if got := mma.FP32.Float(m.DotScaled(v)); got != 1 {
		t.Errorf("1 + 1/16, cut to four places, is %v", got)
	}
}
