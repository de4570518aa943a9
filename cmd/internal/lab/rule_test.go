package lab

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

func pick[T any](r *rand.Rand, values ...T) T { return values[r.IntN(len(values))] }

// catalogueModels draws each kind of rule equally often, however many instructions have it.
func catalogueModels() func(*rand.Rand) twin.Model {
	var kinds []twin.Rules
	models := map[twin.Rules][]twin.Model{}
	for _, g := range catalogue() {
		for _, e := range g.All() {
			rules := e.Model.Staged()
			if models[rules] == nil {
				kinds = append(kinds, rules)
			}
			models[rules] = append(models[rules], e.Model)
		}
	}
	return func(r *rand.Rand) twin.Model { return pick(r, models[pick(r, kinds...)]...) }
}

// changeOne changes one rule, and returns its key. The result may be the same twin, or none.
func changeOne(r *rand.Rand, m twin.Model) (twin.Model, string) {
	rules, n, kind := m.Staged(), r.IntN(4), r.IntN(3)
	s, stage := rules.Stages()[n], []string{"fused.", "group.", "merge.", "join."}[n]
	a, aligner := []*twin.Aligner{&s.Products, &s.Sums, &s.Accumulator}[kind], stage+[]string{"products", "sums", "accumulator"}[kind]
	rounding := pick(r, mma.TowardZero, mma.NearestEven, mma.NearestAway, mma.Up, mma.Down, mma.ToOdd)
	c := pick(r, []struct {
		key    string
		change func()
	}{
		{aligner + ".bits", func() { a.Bits += pick(r, -2, -1, 1) }},
		{aligner + ".rounding", func() { a.Rounding = rounding }},
		{aligner + ".headroom", func() { a.Headroom++ }},
		{aligner + ".reach", func() { a.Reach = 10 }},
		{aligner, func() { *a = twin.Aligner{} }},
		{stage + "floor", func() { s.Floor = -10 }},
		{stage + "zeros_align", func() { s.ZerosAlign = !s.ZerosAlign }},
		{stage + "complement", func() { s.Complement = !s.Complement }},
		{stage + "sticky", func() { s.Sticky = twin.StickyLast }},
		{stage + "wrap", func() { s.Wrap = twin.WrapSaturate }},
		{stage + "exponent", func() { s.Exponent = twin.ExponentLargest }},
		{stage + "result.bits", func() { s.Result.Bits-- }},
		{stage + "result.rounding", func() { s.Result.Rounding = rounding }},
		{stage + "result.flush", func() { s.Result.Flush = twin.FlushBeforeRounding }},
		{stage + "result.overflow", func() { s.Result.Overflow = twin.OverflowSaturate }},
		{"product", func() { rules.Product.Bits, rules.Product.Rounding = 4, rounding }},
		{"inputs", func() { rules.Inputs = twin.SubnormalsZero }},
		{"c", func() { rules.C = twin.SubnormalsZero }},
		{"normalise_products", func() { rules.NormaliseProducts = !rules.NormaliseProducts }},
		{"zero", func() { rules.Zero = pick(r, twin.ZeroIEEE, twin.ZeroPositive) }},
		{"nan", func() { m.NaN ^= m.Out.SignBit() }},
		{"order", func() {
			blocks := slices.Clone(m.Order.Blocks())
			for i, b := range blocks {
				blocks[i].Products = nil
				for _, p := range b.Products {
					blocks[i].Products = append(blocks[i].Products, (p+1)%m.Order.K())
				}
			}
			m.Order, _ = twin.NewOrder(blocks)
		}},
	}...)
	c.change()
	return m.WithRules(rules), c.key
}

func quickWitness(x, y twin.Model) *Witness {
	if x.Validate() != nil || y.Validate() != nil || x.Equal(y) {
		return nil
	}
	if v, d, ok := probes.DistinguishChained(x, y, 200); ok {
		return &Witness{v, d[0], d[1]}
	}
	return nil
}

func names(rules []Rule, side int) string {
	var keys []string
	for _, r := range rules {
		keys = append(keys, r.Names[side])
	}
	return strings.Join(keys, " ")
}

// The twins then get a second difference, which does nothing to the witness in either, and must not be named.
func TestTheRuleThatIsNamedIsTheOneThatWasChanged(t *testing.T) {
	r, draw, decoys := rand.New(rand.NewPCG(1, 2)), catalogueModels(), 0
	for n := 0; n < testenv.Size(60, 400); {
		x, seed := draw(r), r.Uint64()
		y, key := changeOne(r, x)
		w := quickWitness(x, y)
		if w == nil {
			continue
		}
		n++
		// A field of an aligner or rounder that only one twin has is named with the rest of it.
		isKey := func(rules []Rule) bool {
			return len(rules) > 0 && !slices.ContainsFunc(rules, func(got Rule) bool {
				name := got.Names[0]
				return name != got.Names[1] || !strings.HasPrefix(key+".", name+".") && !strings.HasPrefix(name, key+".")
			})
		}
		if got := ActingRules(x, y, w); !isKey(got) {
			t.Errorf("%v: changed %s, but named %v", x.Op(""), key, got)
		}
		x2, _ := changeOne(rand.New(rand.NewPCG(seed, 0)), x)
		y2, decoy := changeOne(rand.New(rand.NewPCG(seed, 0)), y)
		if x2.Validate() != nil || y2.Validate() != nil || x2.Equal(x) || y2.Equal(y) || chained(x2, w.ScaledVector) != w.X || chained(y2, w.ScaledVector) != w.Y {
			continue
		}
		decoys++
		if got := ActingRules(x, y2, w); !isKey(got) {
			t.Errorf("%v: changed %s, and %s to no effect, but named %v", x.Op(""), key, decoy, got)
		}
	}
	if decoys < 10 {
		t.Errorf("only %d pairs had a second difference", decoys)
	}
}

func TestAnyTwoTwinsHaveARuleThatActs(t *testing.T) {
	r, draw := rand.New(rand.NewPCG(3, 4)), catalogueModels()
	for n := 0; n < testenv.Size(40, 200); {
		x, y := draw(r), draw(r)
		w := quickWitness(x, y)
		if w == nil {
			continue
		}
		n++
		rules, mirrored := ActingRules(x, y, w), ActingRules(y, x, &Witness{w.ScaledVector, w.Y, w.X})
		if len(rules) == 0 || len(rules) > 4 || names(rules, 0) != names(mirrored, 1) ||
			slices.ContainsFunc(rules, func(r Rule) bool { return fmt.Sprint(r.Values[0]) == fmt.Sprint(r.Values[1]) }) {
			t.Errorf("%v and %v on %x: %v, and in the other order %v", x.Op(""), y.Op(""), w, rules, mirrored)
		}
	}
}

// The A100 truncates its sums and the others round them to nearest, but that does not cause these differences.
func TestRulesThatActBetweenVendors(t *testing.T) {
	for _, c := range []struct {
		other string
		in    mma.Format
		a, b  uint64
		c     uint64
		want  string
	}{
		{"mi300x", mma.BF16, 0x4000, 0x3f80, 0xb3800000, "[{[fused.accumulator.rounding join.accumulator.rounding] [toward_zero down]}]"}, // 2 − 2^−24
		{"w7900", mma.FP16, 0xbc00, 0x3c00, 0x3f800000, "[{[fused.complement fused.complement] [false true]}]"},                           // 1 − 1
	} {
		var models [2]twin.Model
		for i, id := range []string{"a100", c.other} {
			s, _, _ := Simulation("sim:" + id)
			m, err := s.Twin(mma.OpFilter{Filter: mma.Filter{In: c.in, Out: mma.FP32}})
			if models[i] = m.Model; err != nil {
				t.Fatal(err)
			}
		}
		v := mma.ScaledVector{Vector: mma.Vector{A: []uint64{c.a}, B: []uint64{c.b}, C: c.c}}
		got := ActingRules(models[0], models[1], &Witness{v, chained(models[0], v), chained(models[1], v)})
		if fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, want %s", c.other, got, c.want)
		}
	}
}

func TestASimplifiedTwinGivesTheSameBits(t *testing.T) {
	r, draw := rand.New(rand.NewPCG(5, 6)), catalogueModels()
	for n := 0; n < testenv.Size(15, 100); {
		m := draw(r)
		m.ExtraBits, m.Alignment, m.Join = r.IntN(16)-12, pick(r, mma.TowardZero, mma.Up, mma.ToOdd), 0
		for m.Floor = -1; simplified(m).Floor != 0 && m.Floor > -300; { // the highest that is left out
			m.Floor--
		}
		if m.Validate() != nil || m.Equal(simplified(m)) {
			continue
		}
		n++
		if v, _, differ := probes.DistinguishChained(m, simplified(m), 2000); differ {
			t.Errorf("%+v differs from its simpler form on %x", m, v)
		}
	}
}

// (float)((double)a*b + c) keeps all of 1 − 2^−25 − 2^−53 until it rounds to fp32. A 53-bit aligner makes a tie of it.
func TestTheAlignerActsAgainstDoubleRounding(t *testing.T) {
	order, err := twin.ParseOrder("(c 0)")
	if err != nil {
		t.Fatal(err)
	}
	aligner := twin.Model{
		In: mma.FP32, Out: mma.FP32, Order: order, ExtraBits: 29, Alignment: mma.NearestEven,
		Rounding: mma.NearestEven, ResultBits: 24, Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
	rules := aligner.Staged()
	rules.Fused = twin.Stage{Result: rules.Fused.Result}
	rules.Fused.Result.First, rules.Fused.Result.FirstBits = mma.NearestEven, 53
	b, _ := mma.FP32.Round(15790321 * 0x1p-53)
	v := mma.ScaledVector{Vector: mma.Vector{A: []uint64{0xc1880000}, B: []uint64{b}, C: 0x3f800000}} // a is −17
	if got := ActingRules(aligner.WithRules(rules), aligner, &Witness{v, 0x3f7fffff, 0x3f800000}); names(got, 0) != "fused.products" {
		t.Errorf("got %v", got)
	}
}
