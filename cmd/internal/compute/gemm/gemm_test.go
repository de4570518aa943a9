package gemm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func model(gpu string, in, out mma.Format) twin.Model {
	return modelFor(gpu, mma.OpFilter{Filter: mma.Filter{In: in, Out: out}})
}

func modelFor(gpu string, filter mma.OpFilter) twin.Model {
	g := must(twin.Lookup(gpu))
	e, _ := g.EntryOp(must(filter.Pick(g.Ops())))
	return e.Model
}

func save(t *testing.T, h npy.Header, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "x.npy")
	if err := os.WriteFile(path, append(h.Bytes(), data...), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// floats saves values in a format, and fills the rest of the shape with zeros.
func floats(t testing.TB, f mma.Format, shape npy.Shape, values ...float64) string {
	t.Helper()
	m := twin.NewMatrix(f, 1, shape.Len())
	m.SetFloats(0, 0, values)
	path := filepath.Join(t.TempDir(), "x.safetensors")
	header, _ := tensor.Header(path, f, shape)
	if err := os.WriteFile(path, append(header, m.Data...), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func newJob(t testing.TB, m twin.Model, a, b string) Job {
	return Job{Twin: &gemm.Twin{Model: m}, A: a, B: b, D: filepath.Join(t.TempDir(), "D.npy")}
}

func product(j Job) []float64 {
	d := must(tensor.Open(j.D))
	defer d.Close()
	format := j.Twin.Model.Out
	if j.Cast != 0 {
		format = j.Cast
	}
	values := gemm.Array{Type: gemm.TypeOf(format), Shape: d.Shape, Data: make([]byte, d.Shape.Len()*d.Type.Size())}
	must(0, d.Fill(values.Data))
	return must(values.Floats())
}

func TestRoundingIsToNearestEvenAndIsReported(t *testing.T) {
	one := floats(t, mma.FP16, npy.Shape{1, 1}, 1)
	// Going through float32 would lose the 2^-40, and round the third down.
	a := floats(t, mma.FP64, npy.Shape{5, 1}, 3, 1+0x1p-11, 1+0x1p-11+0x1p-40, -70000, math.NaN())
	j := newJob(t, model("a100", mma.FP16, mma.FP32), a, one)
	r := must(j.Run(t.Context()))
	if diff := cmp.Diff([]float64{3, 1, 1 + 0x1p-10, math.Inf(-1), math.NaN()}, product(j), cmpopts.EquateNaNs()); diff != "" {
		t.Error(diff)
	}
	want := []string{
		"A (" + a + "): rounded 3 of 5 values to the nearest fp16; element [1, 0], 1.00048828125, became 1",
		"A (" + a + "): 1 of them overflowed fp16 and became infinite",
	}
	if diff := cmp.Diff(want, r.Warnings); diff != "" {
		t.Error(diff)
	}
}

func TestTF32RoundsValuesAndIgnoresLowBits(t *testing.T) {
	values := twin.NewMatrix(mma.FP32, 1, 1)
	values.SetFloats(0, 0, []float64{1024.75})
	for kind, want := range map[byte]float64{'f': 1025, 'u': 1024} {
		a := save(t, npy.Header{Type: npy.Type{Kind: kind, Size: 4}, Shape: npy.Shape{1}}, values.Data)
		j := newJob(t, model("a100", mma.TF32, mma.FP32), a, floats(t, mma.FP16, npy.Shape{1}, 1))
		if r := must(j.Run(t.Context())); product(j)[0] != want || len(r.Warnings) != 1 {
			t.Errorf("%c: got %v with the warnings %q", kind, product(j), r.Warnings)
		}
	}
}

func TestARefusalLeavesTheOldOutput(t *testing.T) {
	shaped := func(shape ...int) string { return floats(t, mma.FP32, shape) }
	typed := func(kind byte, size int, data ...byte) string {
		return save(t, npy.Header{Type: npy.Type{Kind: kind, Size: size}, Shape: npy.Shape{1, 2}}, data)
	}
	for want, spoil := range map[string]func(*Job){
		"A has 2 columns but B has 3 rows; if B is stored transposed": func(j *Job) { j.B = shaped(3, 2) },
		"must be equal, or 1":               func(j *Job) { j.A, j.B = shaped(2, 1, 2), shaped(3, 2, 3) },
		"AB is (1, 3) but C":                func(j *Job) { j.C = shaped(2, 3) },
		"is (1, 1, 3); give C":              func(j *Job) { j.C = shaped(1, 1, 3) },
		"is a single number":                func(j *Job) { j.A = shaped() },
		"the product is too large":          func(j *Job) { j.A, j.B = shaped(1<<20, 0), shaped(0, 1<<20) },
		"needs 8 bytes, and it has 3":       func(j *Job) { j.A = typed('f', 4, 1, 2, 3) },
		"is longer than a uint8 array":      func(j *Job) { j.A = typed('u', 1, 1, 2, 3) },
		"it holds complex64":                func(j *Job) { j.A = typed('c', 8, make([]byte, 16)...) },
		"leave out --transpose-b":           func(j *Job) { j.TransposeB = true },
		"whole instructions of 32":          func(j *Job) { j.Chunk = 48 },
		"scales were given, but":            func(j *Job) { j.SA = shaped(1, 1) },
		"cannot add a tensor":               func(j *Job) { j.D += ".safetensors:y" },
		"the ending .mat names":             func(j *Job) { j.D += ".mat" },
		"cannot cast D[0, 0], which is 500": func(j *Job) { j.C, j.Cast = floats(t, mma.FP32, npy.Shape{}, 500), mma.E4M3 },
		"raw e2m1 bits as uint8":            func(j *Job) { j.A = typed('u', 2, 1, 0, 2, 0) },
		"element [0, 1] is 0x10, but":       func(j *Job) { j.A = typed('u', 1, 0xf, 0x10) },
		"numbers of e2m1 end at ±6":         func(j *Job) { j.A = floats(t, mma.FP32, npy.Shape{1, 2}, 1, 7) },
		"cannot read B (no-such.npy): ":     func(j *Job) { j.B = "no-such.npy" },
		"it is not an ordinary file":        func(j *Job) { j.D = filepath.Dir(j.D) },
		filepath.Join("missing", "D.npy"):   func(j *Job) { j.D = filepath.Join(filepath.Dir(j.D), "missing", "D.npy") },
	} {
		j := newJob(t, model("rtx5090", mma.E2M1, mma.FP32), shaped(1, 2), shaped(2, 3))
		old, before := j.D, must(os.ReadFile(j.B))
		if err := os.WriteFile(old, before, 0o600); err != nil {
			t.Fatal(err)
		}
		spoil(&j)
		if _, err := j.Run(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if !bytes.Equal(must(os.ReadFile(old)), before) || len(must(os.ReadDir(filepath.Dir(old)))) != 1 {
			t.Errorf("%s: the output's folder changed", want)
		}
	}
}

func TestAModelsShardIsNotReplaced(t *testing.T) {
	dir := t.TempDir()
	const header = `{"w":{"dtype":"F16","shape":[1,1],"data_offsets":[0,2]}}`
	shard, whole := filepath.Join(dir, "1.safetensors"), string(rune(len(header)))+"\x00\x00\x00\x00\x00\x00\x00"+header+"\x00\x40"
	index := filepath.Join(dir, "model.safetensors.index.json")
	must(0, errors.Join(os.WriteFile(shard, []byte(whole), 0o600), os.WriteFile(index, []byte(`{"weight_map":{"w":"1.safetensors"}}`), 0o600)))
	j := newJob(t, model("a100", mma.FP16, mma.FP32), floats(t, mma.FP16, npy.Shape{1, 1}, 3), index+":w")
	j.D = shard
	if _, err := j.Run(t.Context()); !strings.Contains(fmt.Sprint(err), `holds the tensor "w"`) || string(must(os.ReadFile(shard))) != whole {
		t.Errorf("got %v", err)
	}
	j.C = floats(t, mma.FP32, npy.Shape{1, 1}, 1)
	j.D = j.C
	must(j.Run(t.Context()))
	if got := must(os.ReadFile(j.D)); !bytes.HasSuffix(got, []byte{0, 0, 0xe0, 0x40}) {
		t.Errorf("C became %q, and not 7", got)
	}
}

func normal(t *testing.T, shape ...int) string {
	r, values := rand.New(rand.NewPCG(1, uint64(shape[0]))), make([]float64, npy.Shape(shape).Len())
	for i := range values {
		values[i] = r.NormFloat64()
	}
	return floats(t, mma.FP16, shape, values...)
}

func TestCancellingAfterSomeBandsLeavesNothing(t *testing.T) {
	j := newJob(t, model("a100", mma.FP16, mma.FP32), normal(t, 2048, 8), normal(t, 8, 512))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	j.Progress = func(share float64) {
		if share > 0.5 {
			cancel()
		}
	}
	if _, err := j.Run(ctx); !errors.Is(err, context.Canceled) || len(must(os.ReadDir(filepath.Dir(j.D)))) != 0 {
		t.Errorf("got %v and the files %v", err, must(os.ReadDir(filepath.Dir(j.D))))
	}
}

func TestStacksFollowNumPyWhetherOrNotTheyFold(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 5))
	for range 100 {
		full := npy.Shape{1 + r.IntN(2), 1 + r.IntN(3), 1 + r.IntN(3), 2} // k and n are 2
		var paths [3]string
		var at [3]func(index ...int) float64
		for i := range paths {
			shape := slices.Clone(full)
			if i == 1 {
				shape[2] = 2
			}
			for d := range shape[:i*i] { // all of C, and the first of B, may be repeated
				shape[d] = []int{1, shape[d]}[r.IntN(2)]
			}
			if i == 1 && r.IntN(3) > 0 {
				shape[1] = 1
			}
			m, fortran := twin.NewMatrix(mma.FP16, 1, shape.Len()), r.IntN(4) == 0
			values := draw(r, shape, -3, -1, 2, 5, 7)
			m.SetFloats(0, 0, values)
			paths[i] = save(t, npy.Header{Type: npy.Type{Kind: 'f', Size: 2}, Shape: shape, Fortran: fortran}, m.Data)
			at[i] = func(index ...int) float64 {
				for d := range index {
					index[d] %= shape[d]
				}
				n := 0
				for !slices.Equal(shape.Index(n, fortran), index) {
					n++
				}
				return values[n]
			}
		}
		j := newJob(t, model("a100", mma.FP16, mma.FP32), paths[0], paths[1])
		j.C = paths[2]
		must(j.Run(t.Context()))
		for n, got := range product(j) {
			x := full.Index(n, false)
			want := at[2](x[0], x[1], x[2], x[3])
			for p := range 2 {
				want += at[0](x[0], x[1], x[2], p) * at[1](x[0], x[1], p, x[3])
			}
			if got != want {
				t.Fatalf("D%v of %v is %v, want %v", x, full, got, want)
			}
		}
	}
}

func TestComparisons(t *testing.T) {
	// The exact sums are 1 and 1 + 2^-23. The V100 drops both terms of 2^-24, and the A100 keeps them.
	a := floats(t, mma.FP16, npy.Shape{2, 3}, 1, 0, 0, 1, 0x1p-12, 0x1p-12)
	b := floats(t, mma.FP16, npy.Shape{3}, 1, 0x1p-12, 0x1p-12)
	oneULP := &gemm.Comparison{
		Elements: 2, Different: 1, MaxAbsolute: 0x1p-23, MaxULPs: 1, Relative: new(0x1p-23 / math.Hypot(1, 1+0x1p-23)),
		Bias: new(-0x1p-23 / (2 + 0x1p-23)), MeanError: -0x1p-24,
		Worst: &gemm.Element{Index: []int{1}, Bits: "0x3f800000", Value: "1", Reference: "1.0000001192092896"},
	}
	large := floats(t, mma.FP16, npy.Shape{1}, 300)
	huge := floats(t, mma.FP64, npy.Shape{1}, 0x1p500+0x1p448)
	v100, a100 := model("v100", mma.FP16, mma.FP32), model("a100", mma.FP16, mma.FP32)
	for name, c := range map[string]struct {
		model  twin.Model
		second *twin.Model
		a, b   string
		want   *gemm.Comparison
	}{
		"inexact":   {v100, nil, a, b, oneULP},
		"exact":     {a100, nil, a, b, &gemm.Comparison{Elements: 2, Relative: new(0.0), Bias: new(0.0)}},
		"different": {v100, &a100, a, b, oneULP},
		"same":      {v100, &v100, a, b, &gemm.Comparison{Elements: 2, Relative: new(0.0), Bias: new(0.0)}},
		"overflow": {model("a100", mma.FP16, mma.FP16), nil, large, large, &gemm.Comparison{
			Elements: 1, Different: 1, NotFinite: 1, Relative: new(0.0), Bias: new(0.0), Worst: &gemm.Element{Index: []int{}, Bits: "0x7c00", Value: "+Inf", Reference: "90000"},
		}},
		"squares beyond float64": {model("a100", mma.FP64, mma.FP64), nil, huge, huge, &gemm.Comparison{
			Elements: 1, Different: 1, MaxAbsolute: 0x1p896, MaxULPs: 0x1p-52, Relative: new(0x1p-104), Bias: new(-0x1p-104), MeanError: -0x1p896,
			Worst: &gemm.Element{Index: []int{}, Bits: "0x7e70000000000002", Value: "1.0715086071862678e+301", Reference: "1.0715086071862678e+301"},
		}},
	} {
		j := newJob(t, c.model, c.a, c.b)
		if j.Exact = c.second == nil; !j.Exact {
			j.Second = &gemm.Twin{Model: *c.second}
		}
		if diff := cmp.Diff(c.want, must(j.Run(t.Context())).Comparison, cmpopts.EquateApprox(1e-12, 0)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}
