package twin

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func TestEdgesTailsAndBackwardChains(t *testing.T) {
	const text = "backward, c=last, shape=(7, 23, 9), edge(rows=[0-1, 5], columns=[2-8], stripes(2, width=1, tail=5)), " +
		"edge(rows=[5-6], columns=[8], chain)"
	plan, err := ParsePlan(text)
	if err != nil || plan.String() != text {
		t.Fatalf("read %v: %v", plan, err)
	}
	m, r := catalogueModel(t, "a100", mma.Filter{In: mma.FP64}), rand.New(rand.NewPCG(1, 1))
	for _, rows := range []int{7, 8} {
		p := drawProduct(m, ordinary(m.In), ordinary(m.Out), rows, 23, 9)
		p.A, p.B, p.D = scattered(r, p.A), scattered(r, p.B), scattered(r, p.D)
		if _, err := m.MultiplyPlan(t.Context(), plan, []Product{p}, nil); err != nil {
			t.Fatal(err)
		}
		for n := range rows * 9 {
			i, j := n/9, n%9
			var lanes [2]float64
			for step := range 23 {
				k, lane := 22-step, 0
				switch {
				case rows != 7:
				case i >= 5 && j == 8:
					k = step
				case (i < 2 || i == 5) && j >= 2:
					if k = step; k < 18 {
						lane = k % 2
					}
				}
				lanes[lane] = math.FMA(m.In.Float(p.A.At(i, k)), m.In.Float(p.B.At(k, j)), lanes[lane])
			}
			if got, want := m.Out.Float(p.D.At(i, j)), lanes[0]+lanes[1]+m.Out.Float(p.C.At(i, j)); got != want {
				t.Fatalf("with %d rows, element (%d, %d) is %v, want %v", rows, i, j, got, want)
			}
		}
	}
}

func TestFlushAndAJoinThatStartsFromItsFirstPart(t *testing.T) {
	m := catalogueModel(t, "a100", mma.Filter{In: mma.FP64})
	for text, want := range map[string][2]uint64{
		"runs(4), cast=fp32": {0, 1 << 19}, "runs(4, join=first), cast=fp32": {1 << 31, 1 << 19}, "runs(4), cast=fp32, flush": {0, 0},
	} {
		p := Product{D: NewMatrix(mma.FP32, 2, 1), A: NewMatrix(m.In, 2, 8), B: NewMatrix(m.In, 8, 1)}
		for k := range 8 {
			p.A.SetFloats(0, k, []float64{-0x1p-1000})
			p.A.SetFloats(1, k, []float64{0x1p-33})
			p.B.SetFloats(k, 0, []float64{0x1p-100})
		}
		plan, _ := ParsePlan(text)
		_, err := m.MultiplyPlan(t.Context(), plan, []Product{p}, nil)
		if got := [2]uint64{p.D.At(0, 0), p.D.At(1, 0)}; err != nil || got != want || plan.String() != text {
			t.Errorf("%s gives %#x, want %#x: %v", text, got, want, err)
		}
	}
}

func TestBadEdgesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"edge(rows=[0], columns=[0], chain)":                    "edges need one",
		"shape=(2, 2, 2), edge(rows=[0-2], columns=[0], chain)": "not within 0 to 1",
		"shape=(2, 2, 2), edge(rows=[1, 0], columns=[0])":       "out of order",
		"shape=(2, 2, 2), edge(rows=[0], chain)":                "needs rows and columns",
		"shape=(2, 2, 2), edge(rows=[x], columns=[0])":          "not an index",
		"runs(4, tail=2)": "no key",
	} {
		if _, err := ParsePlan(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
