package twin_test

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func planOf(t testing.TB, text string) twin.Plan {
	t.Helper()
	p, err := twin.ParsePlan(text)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func modelForPlans(t testing.TB, gpu, in, out, instruction string) twin.Model {
	t.Helper()
	g, err := twin.Lookup(gpu)
	filter, inErr := mma.ParseInputs(in)
	filter.Instruction = instruction
	outErr := filter.Out.UnmarshalText([]byte(out))
	op, pickErr := filter.Pick(g.Ops())
	if err := errors.Join(err, inErr, outErr, pickErr); err != nil {
		t.Fatal(err)
	}
	e, _ := g.EntryOp(op)
	return e.Model
}

func fusedSingles(t testing.TB) twin.Model {
	t.Helper()
	order, err := twin.ParseOrder("(c 0)")
	if err != nil {
		t.Fatal(err)
	}
	return twin.Model{
		In: mma.FP32, Out: mma.FP32, Order: order, Exact: true, Rounding: mma.NearestEven, ResultBits: 24,
		Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
}

func TestPlansInWords(t *testing.T) {
	for _, c := range []struct {
		text string
		k    int
		want string
	}{
		{"chain", 9, "one chain"},
		{"runs(448, remainder=shared)", 1024, "chains of 448, 288 and 288, added from the left"},
		{"runs(448, remainder=shared, tile=16)", 4001, "chains of 448 (7 times), 432 and 433, added from the left"},
		{"runs(64, remainder=first, join=chain)", 100, "runs of 36 and 64, each going on from the sum before it"},
		{"runs(128), c=last, alpha=0.5, cast=e4m3, saturate, nan=0x7f", 1024, "8 chains of 128, added from the left; " +
			"the sum is multiplied by 0.5; C is added last; the result is rounded to e4m3; overflow saturates"},
		{"split(3, tile=64, store=bf16, join=(2 (0 1)))", 500, "chains of 192, 192 and 116, each stored in bf16, added as (2 (0 1))"},
		{"split(2, tile=64, each=stripes(2, width=32), sum=bf16), c=first", 256, "2 runs of 128 (each as 2 accumulators that take stripes " +
			"of 32 in turn, added from the left), added from the left, with the sum stored in bf16 after each; C is added first"},
		{"runs(8, 3, each=[stripes(4, width=1, join=halves), chain], join=chain)", 11, "runs of 8 and 3 (the first as 4 lanes that take " +
			"the products in turn, added half onto half; the last as one chain), each going on from the sum before it"},
	} {
		if p := planOf(t, c.text); p.String() != c.text || p.Describe(c.k) != c.want {
			t.Errorf("%s is written as %s, and described as: %s", c.text, p, p.Describe(c.k))
		}
	}
	if p := planOf(t, " C = Start ,\nRuns( 8 , join=left, remainder=last )"); p.String() != "runs(8)" || !planOf(t, " ").IsZero() {
		t.Errorf("got %v", p)
	}
}

func TestBadPlansAreRefusedWithTheCause(t *testing.T) {
	nvfp4 := modelForPlans(t, "rtx5090", "nvfp4", "fp32", "")
	for text, want := range map[string]string{
		"128": "is not a split", "runs(0)": "not a positive", "runs(8": "ends too early", "runs()": "not a positive",
		"runs(16), split(2)": "second split", "split(2, 3)": "one number", "split(2, width=4)": "no key", "runs(tile=2)": "needs a number",
		"cast=fp7": "unknown format", "c=middle": "first or last", "alpha=inf": "finite", "beta=1": "unknown key", "c=last, c=first": "twice",
		"runs(16, 32, remainder=first)": "one length", "runs(16, tile=2)": "have tiles", "runs(16, store=e4m3)": "with infinities",
		"runs(16, join=(0 0))": "each part once", "runs(16, join=tree)": "a join is left", "runs(16, join=(0 1))": "made for another k",
		"runs(24)": "cuts through 16", "stripes(2, width=8)": "cuts through 16", "nan=1": "not a NaN",
		strings.Repeat("runs(16, each=", 9) + "chain" + strings.Repeat(")", 9): "nest at most",
		"runs(16, join=" + strings.Repeat("(", 1000):                           "nest at most",
		strings.Repeat(" ", 1<<17):                                             "longer than",
	} {
		p, err := twin.ParsePlan(text)
		if err = cmp.Or(err, p.Check(nvfp4, 64)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzPlan(f *testing.F) {
	f.Add("runs(8, 3, each=[stripes(4, join=halves), split(2, tile=2, join=(1 0))], sum=bf16), alpha=2, saturate", 20)
	m := modelForPlans(f, "a100", "fp16", "fp32", "")
	f.Fuzz(func(t *testing.T, text string, k int) {
		p, err := twin.ParsePlan(text)
		if err != nil {
			return
		}
		if again := planOf(t, p.String()); !again.Equal(p) {
			t.Errorf("%v became %v", p, again)
		}
		if k &= 1023; p.Check(m, k) == nil && p.Describe(k) == "" {
			t.Errorf("%v has no words", p)
		}
	})
}

// planReference follows the documentation of plans with lists of k, and rounds with math/big.
type planReference struct {
	m twin.Model
	v mma.ScaledVector
}

func roundTo(f mma.Format, x float64) float64 {
	if f == 0 {
		return x
	}
	pattern, _ := f.Round(x)
	return f.Float(pattern)
}

func (r planReference) fma(x, y, z float64) float64 {
	if sum := x*y + z; r.m.Out == mma.FP64 || math.IsNaN(sum) || math.IsInf(sum, 0) {
		return math.FMA(x, y, z)
	}
	exact := new(big.Float).SetPrec(2000).Mul(big.NewFloat(x), big.NewFloat(y))
	single, _ := exact.Add(exact, big.NewFloat(z)).Float32()
	return float64(single)
}

func cutList(s twin.Split, ks []int) (parts [][]int) {
	if s.Stripe != 0 {
		dealt := make([][]int, s.Parts)
		for i, k := range ks {
			dealt[i/s.Stripe%s.Parts] = append(dealt[i/s.Stripe%s.Parts], k)
		}
		return dealt
	}
	for total := len(ks); len(parts) < max(s.Parts, 1) || len(ks) > 0; {
		n, tile := 0, max(s.Tile, 1)
		if s.Parts == 0 {
			n = s.Runs[min(len(parts), len(s.Runs)-1)]
		}
		switch {
		case s.Parts != 0:
			for n*s.Parts < total {
				n += tile
			}
		case s.Remainder == twin.RemainderFirst && len(ks)%n != 0:
			n = len(ks) % n
		case s.Remainder != twin.RemainderShared || len(ks) >= 2*n || len(ks) <= n:
		case s.Tile == 0:
			n = (len(ks) + 1) / 2
		default:
			n = (len(ks)/2 + tile - 1) / tile * tile
		}
		n = min(n, len(ks))
		parts, ks = append(parts, ks[:n]), ks[n:]
	}
	return parts
}

func (r planReference) sum(s twin.Split, ks []int, start float64, first *float64) float64 {
	add := func(x, y float64) float64 { return roundTo(s.Sum, r.fma(x, 1, y)) }
	if s.Runs == nil && s.Parts == 0 {
		c, _ := r.m.Out.Round(start)
		for turn := range slices.Chunk(ks, r.m.K()) {
			v := mma.ScaledVector{Vector: mma.Vector{C: c}}
			for i, k := range turn {
				if v.A, v.B = append(v.A, r.v.A[k]), append(v.B, r.v.B[k]); r.m.Scale != 0 && i%r.m.ScaleBlock == 0 {
					v.SA, v.SB = append(v.SA, r.v.SA[k/r.m.ScaleBlock]), append(v.SB, r.v.SB[k/r.m.ScaleBlock])
				}
			}
			c = r.m.DotScaled(v)
		}
		if first != nil {
			return add(r.m.Out.Float(c), *first)
		}
		return r.m.Out.Float(c)
	}
	var sums []float64
	for i, part := range cutList(s, ks) {
		var inner twin.Split
		if s.Each != nil {
			inner = s.Each[min(i, len(s.Each)-1)]
		}
		sums = append(sums, roundTo(s.Store, r.sum(inner, part, start, nil)))
		if start = 0; s.Join == twin.JoinChain {
			start = roundTo(s.Sum, sums[i])
		}
	}
	switch {
	case s.Join == twin.JoinChain && first != nil:
		return r.fma(start, 1, *first)
	case s.Join == twin.JoinChain:
		return start
	case first != nil:
		sums[0] = add(sums[0], *first)
	case s.Join == "":
		sums[0] = add(sums[0], 0)
	}
	if strings.HasPrefix(string(s.Join), "(") { // the tests draw flat lists
		var ordered []float64
		for word := range strings.FieldsSeq(strings.Trim(string(s.Join), "()")) {
			i, _ := strconv.Atoi(word)
			ordered = append(ordered, sums[i])
		}
		sums = ordered
	}
	for len(sums) > 1 {
		switch half := (len(sums) + 1) / 2; s.Join {
		case twin.JoinHalves:
			for i, x := range sums[half:] {
				sums[i] = add(sums[i], x)
			}
			sums = sums[:half]
		case twin.JoinPairs:
			for i := 0; i+1 < len(sums); i++ {
				sums = slices.Replace(sums, i, i+2, add(sums[i], sums[i+1]))
			}
		default:
			sums = slices.Replace(sums, 0, 2, add(sums[0], sums[1]))
		}
	}
	return sums[0]
}

func (r planReference) result(p twin.Plan) float64 {
	ks := make([]int, len(r.v.A))
	for k := range ks {
		ks[k] = k
	}
	c, alpha, f := r.m.Out.Float(r.v.C), 1.0, cmp.Or(p.Cast, r.m.Out)
	if p.Alpha != nil {
		alpha = r.fma(*p.Alpha, 1, 0)
	}
	var x float64
	switch p.C {
	case twin.CLast:
		x = r.fma(r.sum(p.Split, ks, 0, nil), alpha, c)
	case twin.CFirst:
		x = r.fma(r.sum(p.Split, ks, 0, &c), alpha, math.Copysign(0, -1))
	default:
		x = r.fma(r.sum(p.Split, ks, c, nil), alpha, math.Copysign(0, -1))
	}
	if largest := f.Float(f.Largest()); p.Saturate && math.Abs(x) > largest {
		x = math.Copysign(largest, x)
	}
	return roundTo(f, x)
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// drawSplit cuts only at multiples of step.
func drawSplit(r *rand.Rand, step, depth int) (s twin.Split) {
	length := func() int { return step * (1 + r.IntN(oneOf(r, 3, 100/step+1))) }
	switch r.IntN(5) * min(depth, 1) {
	case 0:
		return s
	case 1:
		s.Runs = []int{length(), length(), length()}[:1+r.IntN(3)]
	case 2:
		if s.Runs, s.Remainder = []int{length()}, oneOf(r, twin.RemainderFirst, twin.RemainderShared); s.Remainder == twin.RemainderShared {
			s.Tile = oneOf(r, 0, 4)
			s.Runs[0] *= max(s.Tile, 1)
		}
	case 3:
		s.Parts, s.Tile = 1+r.IntN(5), length()
	default:
		s.Parts, s.Stripe = 1+r.IntN(8), length()
	}
	s.Join = oneOf(r, "", "", twin.JoinChain, twin.JoinPairs, twin.JoinHalves)
	if s.Parts > 0 && r.IntN(4) == 0 {
		s.Join = twin.Join("(" + strings.Trim(fmt.Sprint(r.Perm(s.Parts)), "[]") + ")")
	}
	s.Store, s.Sum = oneOf(r, 0, 0, mma.BF16, mma.FP16), oneOf(r, 0, 0, 0, mma.BF16, mma.FP16, mma.FP32)
	for range r.IntN(3) {
		s.Each = append(s.Each, drawSplit(r, step, depth-1))
	}
	return s
}

func drawForPlans(r *rand.Rand, f mma.Format, rows, columns int, value func() float64) twin.Matrix {
	m := twin.NewMatrix(f, rows, columns)
	if r.IntN(2) == 0 {
		m.RowStride, m.ColumnStride = 1, rows
	}
	for i := range rows * columns {
		m.SetFloats(i/columns, i%columns, []float64{value()})
	}
	return m
}

func TestPlansGiveWhatTheirDescriptionSays(t *testing.T) {
	models := []twin.Model{
		modelForPlans(t, "a100", "bf16", "fp32", ""), modelForPlans(t, "a100", "fp16", "fp16", ""), modelForPlans(t, "a100", "fp64", "fp64", ""),
		modelForPlans(t, "h100", "e4m3", "fp32", "wgmma"), modelForPlans(t, "rtx5090", "nvfp4", "fp32", ""), fusedSingles(t),
	}
	r, ran := rand.New(rand.NewPCG(1, 26)), 0
	for range 250 {
		m, k := oneOf(r, models...), r.IntN(oneOf(r, 3, 200, 200, 200, 1500))
		plan := twin.Plan{
			Split: drawSplit(r, max(m.ScaleBlock, 1), 2), C: oneOf(r, "", twin.CFirst, twin.CLast), Alpha: oneOf(r, nil, new(r.NormFloat64()*30)),
			Cast: oneOf(r, 0, mma.BF16, mma.FP16, mma.E5M2), Saturate: r.IntN(4) == 0,
		}
		if plan = planOf(t, plan.String()); plan.Check(m, k) != nil && m.Scale != 0 {
			continue
		}
		rows, columns := oneOf(r, 1, 3), oneOf(r, 1, 2, 5)
		if k < 100 && r.IntN(8) == 0 {
			rows, columns = 9, 70
		}
		value := func() float64 {
			if r.IntN(3000) == 0 {
				return math.Inf(1)
			}
			return r.NormFloat64()
		}
		p := twin.Product{
			D: drawForPlans(r, cmp.Or(plan.Cast, m.Out), rows, columns, value), C: drawForPlans(r, m.Out, rows, columns, value),
			A: drawForPlans(r, m.In, rows, k, value), B: drawForPlans(r, m.In, k, columns, value),
		}
		if m.Scale != 0 {
			blocks := (k + m.ScaleBlock - 1) / m.ScaleBlock
			p.SA, p.SB = drawForPlans(r, mma.E4M3, rows, blocks, r.Float64), drawForPlans(r, mma.E4M3, blocks, columns, r.Float64)
		}
		if _, err := m.MultiplyPlan(t.Context(), plan, []twin.Product{p}, nil); err != nil {
			t.Fatalf("%v: %v", plan, err)
		}
		ran++
		for at := range rows * columns {
			i, j := at/columns, at%columns
			v := mma.ScaledVector{Vector: mma.Vector{C: p.C.At(i, j)}}
			for x := range k {
				v.A, v.B = append(v.A, p.A.At(i, x)), append(v.B, p.B.At(x, j))
			}
			for x := range p.SA.Columns {
				v.SA, v.SB = append(v.SA, p.SA.At(i, x)), append(v.SB, p.SB.At(x, j))
			}
			got, want := p.D.Format.Float(p.D.At(i, j)), planReference{m, v}.result(plan)
			if math.Float64bits(got) != math.Float64bits(want) {
				t.Fatalf("%v, %v, k = %d: D[%d, %d] is %x, want %x", m.Op(""), plan, k, i, j, got, want)
			}
		}
	}
	if ran < 225 {
		t.Errorf("only %d plans ran", ran)
	}
}

func TestTheEpilogueAtItsEdges(t *testing.T) {
	m := fusedSingles(t)
	matrix := func(values ...float64) twin.Matrix {
		x := twin.NewMatrix(mma.FP32, 1, len(values))
		x.SetFloats(0, 0, values)
		return x
	}
	for _, c := range []struct {
		plan      string
		sum, c    float64
		want      uint64
		overflows int
	}{
		// The product is a tie in fp32, and c is too small for a float64 to keep.
		{"c=last, alpha=1.000244140625", 1 + 0x1p-12, 0x1p-80, 0x3f801001, 0},
		{"c=last, alpha=1.000244140625", 1 + 0x1p-12, 0, 0x3f801000, 0},
		{"cast=fp16", 65520, 0, 0x7c00, 1},
		{"cast=bf16", math.MaxFloat32, 0, 0x7f80, 1},
		{"cast=e4m3, saturate", math.Inf(-1), 0, 0xfe, 0},
		{"cast=bf16, nan=0x7fff", math.NaN(), 0, 0x7fff, 0},
		{"cast=bf16", math.NaN(), 0, 0x7fc0, 0},
	} {
		plan := planOf(t, c.plan)
		p := twin.Product{D: twin.NewMatrix(cmp.Or(plan.Cast, m.Out), 1, 1), A: matrix(1), B: matrix(c.sum), C: matrix(c.c)}
		if n, err := m.MultiplyPlan(t.Context(), plan, []twin.Product{p}, nil); err != nil || n != c.overflows || p.D.At(0, 0) != c.want {
			t.Errorf("%+v: got %#x, %d, %v", c, p.D.At(0, 0), n, err)
		}
	}
	sums := slices.Repeat([]float64{1}, 3000)
	fine := twin.Product{D: twin.NewMatrix(mma.E4M3, 1, len(sums)), A: matrix(1), B: matrix(sums...)}
	sums[2000], sums[2999] = 500, 600
	large := twin.Product{D: twin.NewMatrix(mma.E4M3, 1, len(sums)), A: matrix(1), B: matrix(sums...)}
	_, err := m.MultiplyPlan(t.Context(), twin.Plan{Cast: mma.E4M3}, []twin.Product{fine, large}, nil)
	if e, ok := errors.AsType[*twin.CastError](err); !ok || *e != (twin.CastError{Product: 1, Column: 2000, Value: 500, Format: mma.E4M3}) {
		t.Errorf("got %v", err)
	}
}
