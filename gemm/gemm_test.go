package gemm

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/tcprobe/tcprobe/internal/base/shape"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func twinOf(spec string, in mma.Format) *Twin {
	return must(must(Open(spec)).Twin(mma.OpFilter{Filter: mma.Filter{In: in, Out: mma.FP32}}))
}

func filled(f mma.Format, value func() float64, lengths ...int) Array {
	m := twin.NewMatrix(f, 1, shape.Shape(lengths).Len())
	for j := range m.Columns {
		m.SetFloats(0, j, []float64{value()})
	}
	return Array{Type: TypeOf(f), Shape: lengths, Data: m.Data}
}

func TestBandsChangeNothing(t *testing.T) {
	r, a100 := rand.New(rand.NewPCG(1, 1)), twinOf("sim:a100", mma.FP16)
	a, b := filled(mma.FP16, r.NormFloat64, 2, 270, 20), filled(mma.FP16, r.NormFloat64, 2, 20, 260)
	for _, second := range []*Twin{nil, twinOf("sim:h100", mma.FP16)} {
		var shares []float64
		o := Options{C: filled(mma.FP16, r.NormFloat64, 270, 1), Exact: second == nil, Second: second, Progress: func(s float64) { shares = append(shares, s) }}
		d, whole, err := a100.Multiply(t.Context(), a, b, o)
		if err != nil || !slices.IsSorted(shares) || shares[len(shares)-1] != 1 || whole.Comparison.Different == 0 {
			t.Fatalf("%v, progress %v, comparison %+v", err, shares, whole.Comparison)
		}
		var streamed bytes.Buffer
		p := must(a100.Prepare(a, b, o))
		p.bandBytes = 50_000
		if diff := cmp.Diff(whole, must(p.Stream(t.Context(), &streamed)), cmpopts.EquateApprox(1e-12, 0)); diff != "" || !bytes.Equal(d.Data, streamed.Bytes()) {
			t.Errorf("the bands differ from the whole: %s", diff)
		}
	}
}

// scatter returns an array's values in a format, with its dimensions in any order, gaps between them, and NaNs in those.
func scatter(r *rand.Rand, f mma.Format, lengths []int, values []float64) Array {
	strides, size := make([]int, len(lengths)), 1+r.IntN(2)
	for _, d := range r.Perm(len(lengths)) {
		strides[d], size = size, size*lengths[d]+r.IntN(2)
	}
	x := filled(f, math.NaN, size)
	x.Shape, x.Strides = lengths, strides
	for n, value := range values {
		at := 0
		for d, i := range shape.Shape(lengths).Index(n, false) {
			at += i * strides[d]
		}
		vector(f, x.Data).SetFloats(0, at, []float64{value})
	}
	return x
}

func TestStridesChangeNothing(t *testing.T) {
	r, a100 := rand.New(rand.NewPCG(1, 2)), twinOf("sim:a100", mma.BF16)
	for range 300 {
		s, m, k, n := 1+r.IntN(3), 1+r.IntN(4), r.IntN(40), 1+r.IntN(4)
		var dense, scattered [3]Array
		for i, lengths := range [][]int{{2, s, m, k}, []int{s, k, n}[r.IntN(2):], []int{2, 1, m, n}[r.IntN(4):]} {
			dense[i] = filled(mma.BF16, r.NormFloat64, lengths...)
			scattered[i] = scatter(r, []mma.Format{mma.BF16, mma.FP32, mma.FP64}[r.IntN(3)], lengths, must(dense[i].Floats()))
		}
		cast := []mma.Format{mma.FP32, mma.BF16}[r.IntN(2)]
		want, _, err := a100.Multiply(t.Context(), dense[0], dense[1], Options{C: dense[2], Cast: cast})
		got := scatter(r, []mma.Format{cast, cast, mma.FP32, mma.FP64}[r.IntN(4)], want.Shape, nil)
		result := must(must(a100.Prepare(scattered[0], scattered[1], Options{C: scattered[2], Cast: cast})).Into(t.Context(), got))
		if err != nil || !slices.Equal(must(got.Floats()), must(want.Floats())) || len(result.Warnings) > 0 {
			t.Fatalf("%v: got %v with %q, want %v", err, must(got.Floats()), result.Warnings, must(want.Floats()))
		}
	}
}

func TestDMayBeAnInput(t *testing.T) {
	r, a100 := rand.New(rand.NewPCG(1, 3)), twinOf("sim:a100", mma.BF16)
	x := filled(mma.BF16, r.NormFloat64, 300, 300)
	o := Options{C: x, Cast: mma.BF16}
	want, _, err := a100.Multiply(t.Context(), x, x, o)
	if must(must(a100.Prepare(x, x, o)).Into(t.Context(), x)); err != nil || !bytes.Equal(x.Data, want.Data) {
		t.Errorf("the product in place differs: %v", err)
	}
}

func TestAnOperandInItsFormatIsNotCopied(t *testing.T) {
	x := Array{Type: "bfloat16", Shape: []int{1 << 10, 1 << 10}, Strides: []int{1, 1 << 10}, Data: make([]byte, 2<<20)}
	p := must(twinOf("sim:a100", mma.BF16).Prepare(Of(make([]float32, 1<<10)), x, Options{}))
	if must(p.Stream(t.Context(), new(bytes.Buffer))); &p.b.data[0] != &x.Data[0] || p.Memory() > 1<<16 {
		t.Errorf("it takes %d bytes", p.Memory())
	}
}

func TestBadArraysAreRefusedWithTheCause(t *testing.T) {
	type call struct {
		a, b, d Array
		Options
	}
	for want, spoil := range map[string]func(*call){
		"needs both A and B":               func(c *call) { c.b = Array{} },
		"reach past its 16 bytes":          func(c *call) { c.a.Strides = []int{3, 1} },
		"its shape (2, 2) and strides":     func(c *call) { c.a.Strides = []int{math.MaxInt, math.MaxInt} },
		"negative stride":                  func(c *call) { c.a.Strides = []int{-2, 1} },
		"negative length":                  func(c *call) { c.a.Shape = []int{-2, -2} },
		"1 strides for the shape":          func(c *call) { c.a.Strides = []int{1} },
		"over the limit":                   func(c *call) { c.a.Shape, c.a.Strides = []int{1 << 40, 2}, []int{0, 1} },
		"cannot read x: it holds quad":     func(c *call) { c.a.Type, c.a.Name = "quad", "x" },
		"it is shorter":                    func(c *call) { c.a.Source = bytes.NewReader(c.a.Data[1:]) },
		"it is longer":                     func(c *call) { c.a.Source = bytes.NewReader(append(c.a.Data, 0)) },
		"must leave no gaps":               func(c *call) { c.a.Source, c.a.Strides = new(bytes.Buffer), []int{4, 1} },
		"needs memory in the shape (2, 2)": func(c *call) { c.d.Shape = []int{4} },
		"the product is in fp32":           func(c *call) { c.d.Type = "bf16" },
		"two elements in one place":        func(c *call) { c.d.Strides = []int{1, 1} },
		"inputs are rounded to":            func(c *call) { c.RoundInputs = mma.Up },
		"a short way to give a plan":       func(c *call) { c.Chunk, c.Plan = 16, new(twin.Plan) },
		"with no alpha":                    func(c *call) { c.Exact, c.Plan = true, &twin.Plan{Alpha: new(2.0)} },
		"made for another k":               func(c *call) { c.Plan = new(must(twin.ParsePlan("runs(2, join=(1 0))"))) },
		"cannot take the arrays of":        func(c *call) { c.Second = twinOf("sim:h100", mma.BF16) },
		"element [1, 0] is 0x80":           func(c *call) { c.a = Array{Type: "e2m1", Shape: []int{2, 2}, Data: []byte{0, 0, 0x80, 0}} },
	} {
		c := call{a: Of(make([]float32, 4), 2, 2), b: Of(make([]float32, 4), 2, 2), d: Of(make([]float32, 4), 2, 2)}
		spoil(&c)
		p, err := twinOf("sim:a100", mma.FP16).Prepare(c.a, c.b, c.Options)
		if err == nil {
			_, err = p.Into(t.Context(), c.d)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestATwinsOwnPlan(t *testing.T) {
	path := filepath.Join(t.TempDir(), "call.toml")
	must(0, os.WriteFile(path, []byte("version = 1\n[[mode]]\nin = 'fp32'\nout = 'fp32'\nk = 1\nplan = 'runs(2), shape=(1, 4, 1)'\n"), 0o600))
	x := Of([]float32{0x1p12, 0, 1, 1})
	call := must(must(Open("twin:"+path)).TwinFor(mma.OpFilter{}, x, x, Options{}))
	for _, c := range []struct {
		a       Array
		o       Options
		want    float64
		warning string
	}{
		{x, Options{}, 0x1p24 + 2, ""},
		{x, Options{Plan: new(twin.Plan)}, 0x1p24, ""},
		{x, Options{Chunk: 3}, 0x1p24, ""},
		{Array{Type: x.Type, Shape: []int{2, 4}, Strides: []int{0, 1}, Data: x.Data}, Options{}, 0x1p24 + 2, "verified at m×k×n = 1×4×1, and at 2×4×1"},
	} {
		d, result, err := call.Multiply(t.Context(), c.a, x, c.o)
		if said := strings.Join(result.Warnings, ""); err != nil || must(d.Floats())[0] != c.want || !strings.Contains(said, c.warning) || c.warning == "" && said != "" {
			t.Errorf("%+v: got %v, %q, %v", c.o, must(d.Floats()), said, err)
		}
	}
}

func TestEdgesSurviveBandsAndStacks(t *testing.T) {
	r, a100 := rand.New(rand.NewPCG(1, 4)), twinOf("sim:a100", mma.FP16)
	a, b := filled(mma.FP16, r.NormFloat64, 2, 6, 64), filled(mma.FP16, r.NormFloat64, 64, 50)
	var d [3]bytes.Buffer
	for i, text := range []string{"chain", "runs(16)", "shape=(6, 64, 50), edge(rows=[5], columns=[0-49], runs(16))"} {
		p := must(a100.Prepare(a, b, Options{Plan: new(must(twin.ParsePlan(text)))}))
		p.bandBytes = 300
		must(p.Stream(t.Context(), &d[i]))
	}
	for row := range 12 {
		if !bytes.Equal(d[2].Bytes()[200*row:][:200], d[row%6/5].Bytes()[200*row:][:200]) {
			t.Errorf("row %d follows the wrong split", row)
		}
	}
}

func BenchmarkSmallCall(b *testing.B) {
	x, device := filled(mma.BF16, rand.NormFloat64, 16, 16), must(Open("sim:a100"))
	for b.Loop() {
		if _, _, err := must(device.TwinFor(mma.OpFilter{}, x, x, Options{})).Multiply(b.Context(), x, x, Options{}); err != nil {
			b.Fatal(err)
		}
	}
}
