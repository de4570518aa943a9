package call

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

var (
	firstSeed = flag.Int("first", 0, "seed of the first library that is drawn")
	draws     = flag.Int("draws", 0, "how many libraries to draw")
)

func find(t *testing.T, l Library) Outcome {
	t.Helper()
	o, err := Find(t.Context(), l, 2000, 1, func(seed uint64) uint64 { return seed + 1 })
	if err != nil {
		t.Fatal(err)
	}
	return o
}

// refute fails if the twin differs from the library on data that the search does not draw: normal and uniform values,
// and any finite pattern if it is claimed for all.
func refute(t *testing.T, l Library, o Outcome) {
	t.Helper()
	r := rand.New(rand.NewPCG(5, 5))
	x := (&bench{Library: l}).newSample(l.M, l.N)
	for round := range 24 {
		for _, m := range []twin.Matrix{x.a, x.b, x.c} {
			for n := range m.Rows * m.Columns {
				value := [...]float64{r.NormFloat64() / 2, r.Float64(), math.Ldexp(r.NormFloat64(), -r.IntN(6))}[round%3]
				if math.Abs(value) < 0x1p-6 {
					value = 0
				}
				pattern, _ := m.Format.Round(value)
				if any := r.Uint64() >> (64 - m.Format.Bits()); round >= 18 && o.HoldsFor == "" && r.IntN(l.K) < 4 {
					pattern = any
				}
				m.Set(n/m.Columns, n%m.Columns, pattern)
			}
		}
		d := twin.NewMatrix(l.Out, l.M, l.N)
		_, err := o.Model.MultiplyPlan(t.Context(), *o.Plan, []twin.Product{{D: d, A: x.a, B: x.b, C: x.c}}, nil)
		if err = errors.Join(err, l.Multiply(t.Context(), x.d, x.a, x.b, x.c)); err != nil {
			t.Fatal(err)
		}
		for n := range l.M * l.N {
			got, want := d.At(n/l.N, n%l.N), x.d.At(n/l.N, n%l.N)
			excused := o.HoldsFor != "" && closeEnough(l.Out, l.Out.Float(got), l.Out.Float(want)) || strings.Contains(o.HoldsFor, "positions")
			if !agree(l.Out, got, want) && !excused {
				t.Fatalf("%v is false: in round %d, element %d is %#x, and the library gives %#x", o.Plan, round, n, got, want)
			}
		}
	}
}

func TestDrawnPlansAreFoundAndNoneIsFalse(t *testing.T) {
	n, verified := testenv.Size(2, 20), 0
	if *draws != 0 {
		n = *draws
	}
	for seed := *firstSeed; seed < *firstSeed+n; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			l, text := drawLibrary(uint64(seed))
			o := find(t, l)
			t.Logf("%s\n%d calls: %v %s%s", text, o.Calls, o.Plan, o.HoldsFor, o.Reason)
			if o.Unstable {
				t.Fatal("it repeats itself")
			}
			if o.Plan != nil {
				if refute(t, l, o); o.HoldsFor == "" {
					verified++
				}
			}
		})
	}
	if 10*verified < 9*n {
		t.Errorf("only %d of %d verified", verified, n)
	}
}

// simulated is a library that a twin runs.
func simulated(t *testing.T, card string, in mma.Format, text string, shape ...int) Library {
	t.Helper()
	gpu, err := twin.Lookup(card)
	if err != nil {
		t.Fatal(err)
	}
	e, err := gpu.Pick(mma.OpFilter{Filter: mma.Filter{In: in, Out: mma.FP32, Instruction: twin.Library}})
	plan, planErr := twin.ParsePlan(text)
	if err = errors.Join(err, planErr); err != nil {
		t.Fatal(err)
	}
	l := Library{In: in, InB: in, Out: max(plan.Cast, mma.FP32), M: shape[0], K: shape[1], N: shape[2], TakesC: plan.C != ""}
	l.Multiply = func(ctx context.Context, D, A, B, C twin.Matrix) error {
		_, err := e.Model.MultiplyPlan(ctx, plan, []twin.Product{{D: D, A: A, B: B, C: C}}, nil)
		return err
	}
	return l
}

func TestThePlansOfKnownLibraries(t *testing.T) {
	for _, c := range []struct {
		card       string
		in         mma.Format
		k          int
		plan, want string
	}{
		{"a100", mma.BF16, 32, "chain, cast=bf16", ""},
		{"a100", mma.BF16, 1000, "runs(384, each=stripes(2, width=32), sum=bf16), cast=bf16", ""},
		{"h100", mma.E4M3, 2048, "runs(768, each=runs(128)), alpha=0.37, cast=bf16", ""},
		{"mi300x", mma.FP32, 1024, "runs(448, remainder=shared), c=last", ""},
		{"h100", mma.FP16, 1024, "split(4, tile=64, store=fp16), cast=fp16", "runs(256, store=fp16), cast=fp16"},
		{"rtx4090", mma.E4M3, 2048, "stripes(4, width=64, each=runs(128), join=(0 2 3 1))", ""},
		{"rtx4090", mma.E4M3, 512, "runs(128), cast=e4m3, saturate", ""},
		{"a100", mma.FP16, 996, "runs(64, remainder=first, join=chain)", "runs(36, 960, join=chain)"},
		{"a100", mma.BF16, 1000, "runs(256, join=chain, sum=bf16), cast=bf16", ""},
		{"a100", mma.TF32, 512, "runs(64, join=pairs), c=first", ""},
		{"w7900", mma.FP16, 512, "runs(192)", ""},
		{"r9700", mma.BF16, 512, "runs(128), cast=bf16", ""},
		{"mi300x", mma.FP16, 512, "stripes(2, width=64)", ""},
		{"mi250x", mma.BF16, 512, "runs(128)", ""},
		{"mi100", mma.FP16, 512, "runs(128)", ""},
		{"b200", mma.E4M3, 512, "runs(128)", ""},
		{"mi300x", mma.FP32, 300, "backward", ""},
		{"mi300x", mma.FP32, 1, "chain", ""},
		{"mi300x", mma.FP32, 203, "stripes(32, width=1, tail=11, join=halves)", ""},
		{"h100", mma.BF16, 65536, "runs(22528), cast=bf16", ""},
	}[:testenv.Size(2, 20)] {
		t.Run(c.card+" "+c.plan, func(t *testing.T) {
			l := simulated(t, c.card, c.in, c.plan, 16, c.k, 8)
			o := find(t, l)
			if o.Plan == nil || o.HoldsFor != "" {
				t.Fatalf("%v: %s%s", o.Plan, o.Reason, o.HoldsFor)
			}
			refute(t, l, o)
			if o.Plan.Shape, o.Plan.NaN = [3]int{}, 0; o.Plan.String() != c.plan && o.Plan.String() != c.want {
				t.Errorf("found %v", o.Plan)
			}
			t.Log(o.Calls, "calls")
		})
	}
}

func TestFaultsAreNamedForWhatTheyAre(t *testing.T) {
	calls := 0
	for want, spoil := range map[string]func(D, A, B twin.Matrix){
		"does not repeat itself": func(D, _, _ twin.Matrix) {
			if calls++; calls%37 == 0 && D.At(2, 2)<<33 != 0 {
				D.Set(2, 2, D.At(2, 2)^1)
			}
		},
		"leave out any bias": func(D, _, _ twin.Matrix) { D.SetFloats(0, 1, []float64{D.Format.Float(D.At(0, 1)) + 100}) },
		"all positions but the 1 in rows [3] of columns [2]": func(D, _, _ twin.Matrix) {
			if D.At(3, 2)>>12&3 == 1 {
				D.Set(3, 2, D.At(3, 2)^1)
			}
		},
		"finite operands": func(D, A, B twin.Matrix) { // for which 0 × ∞ is 0
			for n := range A.Rows * A.Columns * B.Columns {
				i, k, j := n%A.Rows, n/A.Rows%A.Columns, n/A.Rows/A.Columns
				if A.At(i, k) == 0 && B.Format.Decode(B.At(k, j)).Class == mma.Inf {
					D.Set(i, j, 0)
				}
			}
		},
	} {
		l := simulated(t, "a100", mma.FP16, "runs(64)", 6, 200, 6)
		multiply := l.Multiply
		l.Multiply = func(ctx context.Context, D, A, B, C twin.Matrix) error {
			defer spoil(D, A, B)
			return multiply(ctx, D, A, B, C)
		}
		if o := find(t, l); !strings.Contains(o.Reason+o.HoldsFor, want) {
			t.Errorf("got %q and %q, want %q", o.Reason, o.HoldsFor, want)
		}
	}
}

func TestAnErrorEndsTheSearch(t *testing.T) {
	broken := errors.New("broken")
	for _, after := range []int{0, 10, 60, 90, 150} {
		l, calls := simulated(t, "a100", mma.FP16, "runs(64)", 6, 200, 6), 0
		multiply := l.Multiply
		l.Multiply = func(ctx context.Context, D, A, B, C twin.Matrix) error {
			if calls++; calls > after {
				return broken
			}
			return multiply(ctx, D, A, B, C)
		}
		if _, err := Find(t.Context(), l, 100, 1, func(seed uint64) uint64 { return seed }); !errors.Is(err, broken) || calls != after+1 {
			t.Errorf("after %d calls: got %v, and %d calls", after, err, calls)
		}
	}
}
