package twin

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

func checkRun(t *testing.T, set *simd.Set, m *Model, batch mma.Batch) {
	t.Helper()
	d, err := m.run(t.Context(), set, mma.ScaledBatch{Batch: batch})
	if err != nil {
		t.Fatal(err)
	}
	for i := range batch.Len() {
		if want := m.Dot(batch.Vector(i)); d[i] != want {
			t.Fatalf("%+v\non %#x\ngave %#x, but the scalar twin gives %#x", m, batch.Vector(i), d[i], want)
		}
	}
}

func TestTunedBatchesMatchTheScalarTwin(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		r := rand.New(rand.NewPCG(1, 1))
		for _, m := range catalogueModels() {
			checkRun(t, set, &m, drawBatch(r, &m, testenv.Size(500, 2500)))
		}
		for range testenv.Size(150, 1200) {
			m := drawModel(r)
			checkRun(t, set, &m, drawBatch(r, &m, 300))
		}
	})
}

// chained computes one element of a product with the scalar twin.
func chained(m *Model, p product, i, j int) uint64 {
	sum := p.c.At(i, j)
	for from := 0; from < p.a.Columns; from += m.Order.K() {
		v := mma.Vector{C: sum}
		for x := from; x < min(from+m.Order.K(), p.a.Columns); x++ {
			v.A, v.B = append(v.A, p.a.At(i, x)), append(v.B, p.b.At(x, j))
		}
		sum = m.Dot(v)
	}
	return sum
}

func drawProduct(in, c patternSource, rows, depth, columns int) product {
	return product{
		d: NewMatrix(c.format, rows, columns), a: drawMatrix(in, rows, depth), b: drawMatrix(in, depth, columns), c: drawMatrix(c, rows, columns),
	}
}

func checkMultiply(t *testing.T, set *simd.Set, m *Model, p product) {
	t.Helper()
	var done int64
	if err := m.multiply(t.Context(), set, p, func(n int64) { done += n }); err != nil {
		t.Fatal(err)
	}
	if want := int64(p.d.Rows * p.d.Columns * p.a.Columns); done != want {
		t.Fatalf("progress counted %d products of %d", done, want)
	}
	for i := range p.d.Rows {
		for j := range p.d.Columns {
			if got, want := p.d.At(i, j), chained(m, p, i, j); got != want {
				t.Fatalf("%+v\n%d×%d×%d: element (%d, %d) is %#x, but the scalar twin gives %#x",
					m, p.d.Rows, p.a.Columns, p.d.Columns, i, j, got, want)
			}
		}
	}
}

func TestTunedProductsMatchTheScalarTwin(t *testing.T) {
	test := func(t *testing.T, set *simd.Set, rounds, drawn int) {
		r := rand.New(rand.NewPCG(2, 2))
		try := func(m *Model) {
			in, c := drawSources(r, m)
			depth := oneOf(r, 1, 3, m.Order.K(), m.Order.K(), 2*m.Order.K()+1, 140)
			checkMultiply(t, set, m, drawProduct(in, c, 1+r.IntN(9), depth, oneOf(r, 1, 9, 17, 17, 66)))
		}
		for _, m := range catalogueModels() {
			for range rounds {
				try(&m)
			}
		}
		for range drawn {
			try(new(drawModel(r)))
		}
	}
	eachSet(t, func(t *testing.T, set *simd.Set) { test(t, set, testenv.Size(3, 25), testenv.Size(200, 2000)) })
	t.Run("portable", func(t *testing.T) { test(t, nil, 1, testenv.Size(30, 200)) })
}

func catalogueModel(tb testing.TB, id string, filter mma.Filter) *Model {
	tb.Helper()
	gpu, err := Lookup(id)
	if err != nil {
		tb.Fatal(err)
	}
	mode, err := filter.Pick(gpu.Modes())
	if err != nil {
		tb.Fatal(err)
	}
	e, _ := gpu.Entry(mode)
	return &e.Model
}

func ordinary(f mma.Format) patternSource {
	return patternSource{Rand: rand.New(rand.NewPCG(3, 3)), format: f, spread: 6, kept: f.Precision(), negative: 0.5}
}

func TestATileMovesBetweenKernels(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		m := catalogueModel(t, "a100", mma.Filter{In: mma.BF16})
		p := drawProduct(ordinary(m.In), ordinary(m.Out), 37, 5*panelDepth+3, 70)
		p.a.Set(2, panelDepth+1, 0x0001)    // too small for one panel
		p.b.Set(3*panelDepth, 69, 0x7f80)   // an infinity, which stays
		p.a.Set(30, 2*panelDepth+5, 0x7e00) // a sum too large from then on
		checkMultiply(t, set, m, p)
	})
}

// The tests above would pass if every panel went to a slower path.
func TestTheCatalogueTakesTheKernels(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		for _, m := range catalogueModels() {
			if !m.fitsRows() && m.fusedOrder() == nil {
				t.Errorf("only the scalar twin runs %+v", m)
			}
			if m.Exact || m.Join != 0 {
				continue
			}
			p := drawProduct(ordinary(m.In), ordinary(m.Out), simd.Rows, panelDepth, simd.Lanes)
			tile := newTile(set, &m, simd.Rows, simd.Lanes, panelDepth)
			tile.add = func(context.Context) { t.Errorf("the float32 kernel refused ordinary values for %+v", m) }
			if err := tile.compute(t.Context(), &p, 0, 0, func(int) {}); err != nil {
				t.Fatal(err)
			}
		}
	})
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
	for want, spoil := range map[string]func(*product){
		"B 4×2":                     func(p *product) { p.b = NewMatrix(m.In, 4, 2) },
		"C 1×2":                     func(p *product) { p.c = NewMatrix(m.Out, 1, 2) },
		"matrix A is in bf16":       func(p *product) { p.a.Format = mma.BF16 },
		"matrix D is in fp16":       func(p *product) { p.d.Format = mma.FP16 },
		"reach past its 11 bytes":   func(p *product) { p.a.Data = p.a.Data[1:] },
		"reach past its 12 bytes":   func(p *product) { p.b.RowStride = math.MaxInt },
		"no negative size or strid": func(p *product) { p.d.ColumnStride = -1 },
	} {
		p := drawProduct(ordinary(m.In), ordinary(m.Out), 2, 3, 2)
		spoil(&p)
		if err := m.Multiply(t.Context(), p.d, p.a, p.b, p.c, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestRunAndMultiplyStopWithTheirContext(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
	ctx, cancel := context.WithCancel(t.Context())
	p := drawProduct(ordinary(m.In), ordinary(m.Out), 4, 10*panelDepth, 4)
	panels := 0
	err := m.Multiply(ctx, p.d, p.a, p.b, Matrix{}, func(int64) { panels++; cancel() })
	if !errors.Is(err, context.Canceled) || panels != 1 {
		t.Errorf("Multiply returned %v after %d panels", err, panels)
	}
	if _, err := m.Run(ctx, drawBatch(rand.New(rand.NewPCG(4, 4)), m, 10)); !errors.Is(err, context.Canceled) {
		t.Errorf("Run returned %v", err)
	}
}

func TestRunRefusesAWidePatternAnywhere(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
	batch := drawBatch(rand.New(rand.NewPCG(5, 5)), m, 5000)
	batch.B[len(batch.B)-1] = 1 << 16
	if _, err := m.Run(t.Context(), batch); err == nil || !strings.Contains(err.Error(), "wider pattern") {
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
