package twin

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin/internal/simd"
)

// scattered copies a matrix to memory with gaps, which hold NaNs.
func scattered(r *rand.Rand, m Matrix) Matrix {
	s, step := m, oneOf(r, 1, 1, 1, 3)
	if s.RowStride, s.ColumnStride = m.Columns*step+r.IntN(3), step; r.IntN(2) == 0 {
		s.RowStride, s.ColumnStride = step, m.Rows*step+r.IntN(3)
	}
	s.Data = bytes.Repeat([]byte{0xff}, (max(m.Rows-1, 0)*s.RowStride+max(m.Columns-1, 0)*s.ColumnStride+1)*width(m.Format))
	for i := range m.Rows {
		for j := range m.Columns {
			s.Set(i, j, m.At(i, j))
		}
	}
	return s
}

func TestDecodersPackEveryPatternAsThePlainCodeDoes(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		r := rand.New(rand.NewPCG(*seed, 7))
		for _, f := range mma.Formats() {
			m := *catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
			if m.In = f; m.kernel(set, false, false) == nil {
				continue
			}
			for _, flush := range []Subnormals{"", SubnormalsZero, SubnormalsPositive} {
				rules := m.Staged()
				rules.Inputs = flush
				e := newEngine(set, new(m.WithRules(rules)), nil)
				w := e.worker()
				w.choosePanel(nil, 0, 5)
				// A line has one pattern among ones, so that its mark is that pattern's.
				values := NewMatrix(f, 1<<min(f.Bits(), testenv.Size(11, 16)), 5)
				one, _ := f.Round(1)
				for i := range values.Rows {
					for j := range values.Columns {
						values.Set(i, j, one)
					}
					shift := max(f.Bits()-testenv.Size(11, 16), 0)
					values.Set(i, r.IntN(5), uint64(i)<<shift|r.Uint64N(1<<shift)*r.Uint64N(2))
				}
				for _, right := range []bool{false, true} {
					s := side{reader: e.a, values: scattered(r, values)}
					got, want := newPanel[uint32](e.narrow, right), newPanel[uint32](e.narrow, right)
					w.pack(&got, &s, 0, values.Rows)
					want.convertLines(w, &s, values.Rows, func(line int) int { return line })
					if !slices.Equal(got.outside, want.outside) {
						t.Fatalf("%v, flush %q: the lines outside are %x, want %x", f, flush, got.outside, want.outside)
					}
					for i := range values.Rows * w.depth {
						line, position := i/w.depth, i%w.depth
						x, apart, _, others := got.place(line, position)
						y, _, _, _ := want.place(line, position)
						if want.outside[line/want.width]>>(line%want.width)&1 == 0 && (x[0] != y[0] || (x[apart]^y[apart])&^others != 0) {
							t.Fatalf("%v, flush %q: line %d has %#x and %#x, want %#x and %#x", f, flush, line, x[0], x[apart], y[0], y[apart])
						}
					}
				}
			}
		}
	})
}

// spoil puts a few values that the narrow kernel declines among ordinary ones.
func spoil(r *rand.Rand, m Matrix) {
	wild := patternSource{Rand: r, format: m.Format, wild: 1, negative: 0.5}
	for range r.IntN(4) {
		m.Set(r.IntN(m.Rows), r.IntN(m.Columns), wild.draw())
	}
}

func TestAnyStridesPositionsAndStrayValues(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		r := rand.New(rand.NewPCG(*seed, 8))
		for range testenv.Size(60, 1000) {
			m := oneOf(r, drawAny(r), new(oneOf(r, catalogueModels()...)), catalogueModel(t, "w7900", mma.Filter{In: mma.BF16, Out: mma.FP32}))
			shape := oneOf(r, [3]int{1, 1100, 70}, [3]int{35, 70, 67}, [3]int{70, 200, 3}, [3]int{17, 130, 16}, [3]int{2, 2100, 2})
			p := drawProduct(m, ordinary(m.In), ordinary(m.Out), shape[0], shape[1], shape[2])
			if spoil(r, p.B); m.Sparse == 0 {
				spoil(r, p.A)
			}
			spoil(r, p.C)
			p.C.RowStride *= oneOf(r, 0, 1, 1)
			want, positions := p, []int(nil)
			if m.Sparse == 0 && m.Scale == 0 && r.IntN(2) == 0 {
				for range 1 + r.IntN(6) {
					stride, zeros := oneOf(r, 1, 1, 2, 8), r.IntN(4) == 0
					for k, n := r.IntN(shape[1]), 1+r.IntN(shape[1]); k < shape[1] && n > 0; k, n = k+stride, n-1 {
						positions = append(positions, k)
					}
					for zeros && len(positions)%m.K() != 0 {
						positions = append(positions, -1)
					}
				}
				want.A, want.B = picked(p.A, positions), picked(p.B.transposed(), positions).transposed()
			}
			p.A, p.B, p.D = scattered(r, p.A), scattered(r, p.B), scattered(r, p.D)
			if r.IntN(3) == 0 {
				p.C = scattered(r, p.C)
				p.D = p.C
			}
			err := m.eachTile(t.Context(), set, []Product{p}, nil, func(w *worker, tile Product) error { return w.multiply(t.Context(), tile, positions) })
			if err != nil {
				t.Fatal(err)
			}
			for n := range shape[0] * shape[2] {
				i, j := n/shape[2], n%shape[2]
				if got, want := p.D.At(i, j), chained(m, want, i, j); got != want {
					t.Fatalf("%s\n%v: element (%d, %d) is %#x, but the scalar twin gives %#x", describe(m), shape, i, j, got, want)
				}
			}
		}
	})
}

func picked(m Matrix, columns []int) Matrix {
	p := NewMatrix(m.Format, m.Rows, len(columns))
	for i := range m.Rows {
		for j, k := range columns {
			if k >= 0 {
				p.Set(i, j, m.At(i, k))
			}
		}
	}
	return p
}

func TestOnlyTheAffectedLinesLeaveTheNarrowKernel(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		m := catalogueModel(t, "w7900", mma.Filter{In: mma.BF16, Out: mma.FP32})
		for want, change := range map[[2]int]func(Product){
			{1, 2}: func(p Product) { p.A.SetFloats(40, 3, []float64{math.NaN()}) },
			{2, 2}: func(p Product) { p.B.SetFloats(5, 63, []float64{0x1p-100, math.Inf(1)}) },
			{1, 1}: func(p Product) { p.C.SetFloats(7, 9, []float64{0x1p-120, math.Inf(-1)}) },
		} {
			p := drawProduct(m, ordinary(m.In), ordinary(m.Out), 66, 16, 66)
			change(p)
			// The wide kernel's last strip has 2 of the 66 lines, or 1 that is alone.
			if left, right := leftToWide(t, set, m, p); [2]int{left, right} != want {
				t.Errorf("the wide kernel took %d and %d lines, want %v", left, right, want)
			}
		}
	})
}

func TestAStackGivesWhatItsProductsGive(t *testing.T) {
	m, r := catalogueModel(t, "a100", mma.Filter{In: mma.BF16}), rand.New(rand.NewPCG(9, 9))
	var stack []Product
	for range 30 {
		p := drawProduct(m, ordinary(m.In), ordinary(m.Out), oneOf(r, 0, 1, 20, 130), oneOf(r, 0, 9, 64), oneOf(r, 0, 1, 70))
		p.C = oneOf(r, p.C, Matrix{})
		stack = append(stack, p)
	}
	if err := m.MultiplyStack(t.Context(), stack, nil); err != nil {
		t.Fatal(err)
	}
	for n, p := range stack {
		alone := NewMatrix(m.Out, p.D.Rows, p.D.Columns)
		if p.C.absent() {
			p.C = NewMatrix(m.Out, p.D.Rows, p.D.Columns)
		}
		if err := m.Multiply(t.Context(), alone, p.A, p.B, p.C, nil); err != nil || !bytes.Equal(alone.Data, p.D.Data) {
			t.Errorf("product %d differs: %v", n, err)
		}
	}
}

func TestTilesCoverEachElementOnce(t *testing.T) {
	r := rand.New(rand.NewPCG(10, 10))
	for range 2000 {
		m, n, wanted := 1+r.IntN(1<<r.IntN(12)), 1+r.IntN(1<<r.IntN(12)), 1+r.IntN(300)
		area := 0
		for _, x := range cut(nil, 0, m, n, wanted, tile{rows: maxTileRows, columns: maxTileColumns}) {
			if area += x.rows * x.columns; x.rows < 1 || x.columns < 1 || x.rows > maxTileRows || x.i+x.rows > m || x.j+x.columns > n {
				t.Fatalf("%d×%d in %d has the tile %+v", m, n, wanted, x)
			}
		}
		if area != m*n {
			t.Fatalf("the tiles of %d×%d in %d have %d elements", m, n, wanted, area)
		}
	}
}

func TestAPanicOnAnotherCoreReachesTheCaller(t *testing.T) {
	defer func() {
		if cause, _ := recover().(string); !strings.Contains(cause, "broken") {
			t.Errorf("recovered %q", cause)
		}
	}()
	both := make(chan struct{})
	_ = parallel(t.Context(), 2, 2, func() (func(int) error, func()) {
		return func(int) error {
			select {
			case both <- struct{}{}:
			case <-both:
			}
			panic("broken")
		}, func() {}
	})
}

func TestADeclinedTwinIsToldWhichRuleIsLacking(t *testing.T) {
	eachSet(t, func(t *testing.T, set *simd.Set) {
		for want, change := range map[string]func(*Rules){
			"lack the rule fused.result.flush = new":               func(r *Rules) { r.Fused.Result.Flush = "new" },
			"lack rounding down with the signed zeros of IEEE 754": func(r *Rules) { r.Zero, r.Fused.Result.Rounding = ZeroIEEE, mma.Down },
		} {
			m := catalogueModel(t, "a100", mma.Filter{In: mma.FP16, Out: mma.FP32})
			rules := m.Staged()
			change(&rules)
			if _, err := new(m.WithRules(rules)).findKernel(set, true, false); err == nil || !strings.HasSuffix(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}
