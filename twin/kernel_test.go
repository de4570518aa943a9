package twin

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

func describe(m *Model) string {
	text, _ := json.Marshal(m)
	return string(text)
}

func checkRun(t *testing.T, set *simd.Set, m *Model, batch mma.ScaledBatch) {
	t.Helper()
	d, err := m.run(t.Context(), set, batch)
	if err != nil {
		t.Fatal(err)
	}
	for i := range batch.Len() {
		if want := m.DotScaled(batch.Vector(i)); d[i] != want {
			t.Fatalf("%s\non %#x\ngave %#x, but the scalar twin gives %#x", describe(m), batch.Vector(i), d[i], want)
		}
	}
}

func TestKernelsMatchTheScalarTwinOnBatches(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		r := rand.New(rand.NewPCG(*seed, 1))
		for _, m := range catalogueModels() {
			checkRun(t, set, &m, drawBatch(r, &m, testenv.Size(200, 1000)))
		}
		for range testenv.Size(150, 1200) {
			if m := drawAny(r); m.kernel(set, true, true) != nil {
				checkRun(t, set, m, drawBatch(r, m, 300))
			}
		}
	})
}

var seed = flag.Uint64("seed", 1, "of the models and values on which kernels are tested")

// chained computes one element of a product with the scalar twin.
func chained(m *Model, p Product, i, j int) uint64 {
	sum := p.C.At(i, j)
	for from := 0; from < p.A.Columns; from += m.K() {
		v := mma.ScaledVector{Vector: mma.Vector{C: sum}}
		for x := from; x < min(from+m.K(), p.A.Columns); x++ {
			v.A, v.B = append(v.A, p.A.At(i, x)), append(v.B, p.B.At(x, j))
		}
		for x := from; m.Scale != 0 && x < from+len(v.A); x += m.ScaleBlock {
			v.SA, v.SB = append(v.SA, p.SA.At(i, x/m.ScaleBlock)), append(v.SB, p.SB.At(x/m.ScaleBlock, j))
		}
		sum = m.DotScaled(v)
	}
	return sum
}

func checkMultiply(t *testing.T, set *simd.Set, m *Model, p Product) {
	t.Helper()
	var done int64
	if err := m.multiply(t.Context(), set, []Product{p}, func(n int64) { done += n }); err != nil {
		t.Fatal(err)
	}
	if want := int64(p.D.Rows * p.D.Columns * p.A.Columns); done != want {
		t.Fatalf("progress counted %d products of %d", done, want)
	}
	for i := range p.D.Rows {
		for j := range p.D.Columns {
			if got, want := p.D.At(i, j), chained(m, p, i, j); got != want {
				t.Fatalf("%s\n%d×%d×%d: element (%d, %d) is %#x, but the scalar twin gives %#x",
					describe(m), p.D.Rows, p.A.Columns, p.D.Columns, i, j, got, want)
			}
		}
	}
}

func TestKernelsMatchTheScalarTwinOnMatrices(t *testing.T) {
	test := func(t *testing.T, set *simd.Set, rounds, drawn int) {
		r := rand.New(rand.NewPCG(*seed, 2))
		try := func(m *Model) {
			in, c := drawSources(r, m)
			depth := oneOf(r, 0, 1, 3, m.K(), m.K(), m.K(), m.K(), 2*m.K()+1, 2*m.K()+1, 140)
			checkMultiply(t, set, m, drawProduct(m, in, c, oneOf(r, 1, 2, 3, 5, 9), depth, oneOf(r, 1, 9, 17, 35, 64, 66)))
		}
		for _, m := range catalogueModels() {
			for range rounds {
				try(&m)
			}
		}
		for range drawn {
			if m := drawAny(r); set == nil || m.kernel(set, true, false) != nil {
				try(m)
			}
			// Few models have a narrow kernel, and few values suit it.
			if m := drawAny(r); m.kernel(set, false, false) != nil {
				for range 6 {
					try(m)
				}
			}
		}
	}
	eachSet(t, func(t *testing.T, set *simd.Set) { test(t, set, testenv.Size(2, 10), testenv.Size(100, 900)) })
	t.Run("scalar", func(t *testing.T) { test(t, nil, testenv.Size(0, 1), 30) })
}

func catalogueModel(tb testing.TB, id string, filter mma.Filter) *Model {
	tb.Helper()
	return catalogueOp(tb, id, mma.OpFilter{Filter: filter})
}

func catalogueOp(tb testing.TB, id string, filter mma.OpFilter) *Model {
	tb.Helper()
	gpu, err := Lookup(id)
	if err != nil {
		tb.Fatal(err)
	}
	op, err := filter.Pick(gpu.Ops())
	if err != nil {
		tb.Fatal(err)
	}
	e, _ := gpu.EntryOp(op)
	return &e.Model
}

func ordinary(f mma.Format) patternSource {
	return patternSource{Rand: rand.New(rand.NewPCG(3, 3)), format: f, spread: 6, kept: f.Precision(), negative: 0.5}
}

func TestACellMovesBetweenKernels(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		for _, id := range []string{"a100", "w7900"} {
			m := catalogueModel(t, id, mma.Filter{In: mma.BF16, Out: mma.FP32})
			p := drawProduct(m, ordinary(m.In), ordinary(m.Out), 13, 3*narrowDepth+3, 19)
			p.A.Set(2, narrowDepth+1, 0x0001)   // too small for one panel
			p.B.Set(narrowDepth, 18, 0x7f80)    // an infinity, which stays
			p.A.Set(9, 2*narrowDepth+5, 0x7e00) // a sum too large from then on
			p.A.Set(5, 7, 0x7fc1)
			p.C.Set(12, 0, 0x7f800123)
			checkMultiply(t, set, m, p)
		}
	})
}

func TestTilesCoverALargeProduct(t *testing.T) {
	m := catalogueModel(t, "w7900", mma.Filter{In: mma.FP16, Instruction: "dot2"})
	for _, shape := range [][3]int{{maxTileRows + 3, 3, 2*stripColumns + 5}, {1, 2*narrowDepth + 1, 70}, {200, narrowDepth + 1, 2}} {
		checkMultiply(t, simd.Best(), m, drawProduct(m, ordinary(m.In), ordinary(m.Out), shape[0], shape[1], shape[2]))
	}
}

// leftToWide runs a product of one panel, and counts the lines that the wide kernel took last, on each of its sides.
func leftToWide(t *testing.T, set *simd.Set, m *Model, p Product) (left, right int) {
	t.Helper()
	e := newEngine(set, m, nil)
	w := &worker{engine: e, quick: newPath[uint32](e.narrow), sure: newPath[uint64](e.wide)}
	if err := w.multiply(t.Context(), p, nil); err != nil {
		t.Fatal(err)
	}
	return len(w.sure.left.specials), len(w.sure.right.specials)
}

// The tests above would pass if every cell went to a slower path.
func TestTheCatalogueTakesTheKernels(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		for _, m := range catalogueModels() {
			if m.kernel(set, true, false) == nil || m.kernel(set, true, true) == nil {
				t.Errorf("only the scalar twin runs %s", describe(&m))
			}
			r := m.Staged()
			exactBlocks := m.Exact && m.Order.Accumulates(0) && len(m.Order.Blocks()[0].Products) > 2
			if m.Out == mma.FP64 || r.Join.Result.FirstBits > 24 || exactBlocks || r.byScales() || r.Product.Rounding == mma.ToOdd {
				continue
			}
			in := ordinary(m.In)
			in.zeros, in.spread = 0.5, 3
			p := drawProduct(&m, in, ordinary(m.Out), 4, 128, 64)
			if rows, _ := leftToWide(t, set, &m, p); rows != 0 {
				t.Errorf("the narrow kernel refused ordinary values for %s", describe(&m))
			}
		}
	})
}

func TestAKernelIgnoresNoRule(t *testing.T) {
	for _, change := range []func(*Rules){
		func(r *Rules) { r.Fused.Sticky = "new" }, func(r *Rules) { r.Fused.Result.Flush = "new" }, func(r *Rules) { r.Zero = "new" },
	} {
		m := *catalogueModel(t, "w7900", mma.Filter{In: mma.FP16, Out: mma.FP32})
		m.Rules = new(m.Staged())
		if change(m.Rules); m.kernel(simd.Best(), true, false) != nil {
			t.Errorf("%s has a kernel", describe(&m))
		}
	}
}

func TestMultiplyTakesNarrowerFormatsAndRepeatedRows(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.TF32})
	a, b := NewMatrix(mma.FP16, 2, 1), NewMatrix(mma.E4M3, 1, 2)
	a.SetFloats(0, 0, []float64{0x1p-24})
	a.SetFloats(1, 0, []float64{3})
	b.SetFloats(0, 0, []float64{2, -448})
	bias := NewMatrix(mma.BF16, 1, 2)
	bias.SetFloats(0, 0, []float64{1, 0})
	bias.Rows, bias.RowStride = 2, 0
	d := NewMatrix(mma.FP32, 2, 2)
	if err := m.Multiply(t.Context(), d, a, b, bias, nil); err != nil {
		t.Fatal(err)
	}
	var got [4]float64
	d.Floats(got[:2], 0, 0)
	d.Floats(got[2:], 1, 0)
	if want := [4]float64{1 + 0x1p-23, -448 * 0x1p-24, 7, -1344}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMultiplyRefuses(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
	for want, spoil := range map[string]func(*Product){
		"B 4×2":                     func(p *Product) { p.B = NewMatrix(m.In, 4, 2) },
		"C 1×2":                     func(p *Product) { p.C = NewMatrix(m.Out, 1, 2) },
		"matrix A is in bf16":       func(p *Product) { p.A.Format = mma.BF16 },
		"matrix D is in fp16":       func(p *Product) { p.D.Format = mma.FP16 },
		"reach past its 11 bytes":   func(p *Product) { p.A.Data = p.A.Data[1:] },
		"reach past its 12 bytes":   func(p *Product) { p.B.RowStride = math.MaxInt },
		"no negative size or strid": func(p *Product) { p.D.ColumnStride = -1 },
	} {
		p := drawProduct(m, ordinary(m.In), ordinary(m.Out), 2, 3, 2)
		spoil(&p)
		if err := m.Multiply(t.Context(), p.D, p.A, p.B, p.C, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestMultiplyRefusesBadScalesAndSparsity(t *testing.T) {
	m := catalogueOp(t, "rtx5090", mma.OpFilter{Filter: mma.Filter{In: mma.E4M3, Instruction: "mma.sp"}, Scale: mma.UE8M0})
	for want, spoil := range map[string]func(*Product){
		"SA must be 2×2 and SB 2×3, but they are 0×0": func(p *Product) { p.SA = Matrix{} },
		"they are 2×2 and 3×2":                        func(p *Product) { p.SB = p.SB.transposed() },
		"scales is malformed":                         func(p *Product) { p.SB.Data = p.SB.Data[1:] },
		"2:4 sparsity at row 1, column 66":            func(p *Product) { p.A.SetFloats(1, 64, []float64{1, 1, 1, 0}) },
	} {
		p := drawProduct(m, ordinary(m.In), ordinary(m.Out), 2, 70, 3)
		spoil(&p)
		if err := m.MultiplyScaled(t.Context(), p.D, p.A, p.B, p.C, p.SA, p.SB, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestRunAndMultiplyStopWithTheirContext(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
	ctx, cancel := context.WithCancel(t.Context())
	p := drawProduct(m, ordinary(m.In), ordinary(m.Out), 4, 10*narrowDepth, 4)
	panels := 0
	err := m.Multiply(ctx, p.D, p.A, p.B, Matrix{}, func(int64) { panels++; cancel() })
	if !errors.Is(err, context.Canceled) || panels != 1 {
		t.Errorf("Multiply returned %v after %d panels", err, panels)
	}
	if _, err := m.RunScaled(ctx, drawBatch(rand.New(rand.NewPCG(4, 4)), m, 10)); !errors.Is(err, context.Canceled) {
		t.Errorf("Run returned %v", err)
	}
}

func TestRunRefusesAWidePatternAnywhere(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
	batch := drawBatch(rand.New(rand.NewPCG(5, 5)), m, 5000)
	batch.B[len(batch.B)-1] = 1 << 16
	if _, err := m.RunScaled(t.Context(), batch); err == nil || !strings.Contains(err.Error(), "wider pattern") {
		t.Errorf("got %v", err)
	}
}

func TestMatricesConvertAsTheirFormatsDo(t *testing.T) {
	r := rand.New(rand.NewPCG(6, 6))
	for _, f := range mma.Formats() {
		m := NewMatrix(f, 1, 1)
		for range testenv.Size(5000, 30_000) {
			// A number of the format, a tie, or a neighbour of either.
			pattern := r.Uint64() >> (64 - f.Bits())
			x := f.Float(pattern) + oneOf(r, 0, 0.5, -0.5, r.Float64())*math.Ldexp(1, f.Decode(pattern).Exponent-f.Precision()+1)
			x = math.Nextafter(x, oneOf(r, x, x, 0, 2*x))
			want, ok := f.Round(x)
			if stored := m.SetFloats(0, 0, []float64{x}) == 1; stored != ok || ok && m.At(0, 0) != want {
				t.Fatalf("%v: %x became %#x (%v), want %#x (%v)", f, x, m.At(0, 0), stored, want, ok)
			}
			var got [1]float64
			m.Set(0, 0, pattern)
			if m.Floats(got[:], 0, 0); fmt.Sprint(got[0]) != fmt.Sprint(f.Float(pattern)) {
				t.Fatalf("%v: %#x reads as %v", f, pattern, got[0])
			}
		}
	}
}

// The sum of a block of 32 fp8 products can pass 2^31 last places, and ordinary ones pass an eighth of that.
func TestTheNarrowKernelNoticesEverySumThatWraps(t *testing.T) {
	m := catalogueModel(t, "b200", mma.Filter{In: mma.E4M3, Out: mma.FP32, Instruction: "tcgen05"})
	eachSet(t, func(t *testing.T, set *simd.Set) {
		for first := 0; first <= 16; first += 2 {
			for second := -16; second <= 16; second += 2 {
				p := drawProduct(m, ordinary(m.In), ordinary(m.Out), 1, 32, 1)
				p.C.Set(0, 0, 0)
				for k := range 32 {
					n, x := [2]int{first, second}[k/16], 0.0
					if k%16 < max(n, -n) {
						x = math.Copysign(1.875, float64(n))
					}
					p.A.SetFloats(0, k, []float64{x})
					p.B.SetFloats(k, 0, []float64{1.875})
				}
				checkMultiply(t, set, m, p)
				if rows, _ := leftToWide(t, set, m, p); first == 8 && second == 0 && rows != 0 {
					t.Error("the narrow kernel refused a sum of 28")
				}
			}
		}
	})
}
