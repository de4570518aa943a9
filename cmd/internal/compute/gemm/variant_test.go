package gemm

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func blackwell(in, instruction string) twin.Model {
	filter := must(mma.ParseInputs(in))
	filter.Out, filter.Instruction = mma.FP32, instruction
	return modelFor("rtx5090", filter)
}

func draw(r *rand.Rand, shape npy.Shape, from ...float64) []float64 {
	values := make([]float64, shape.Len())
	for i := range values {
		values[i] = from[r.IntN(len(from))]
	}
	return values
}

// These small numbers add exactly, so a plain loop gives the product.
func TestMixedScaledAndSparseProducts(t *testing.T) {
	const stack, m, k, n = 2, 5, 168, 3
	r := rand.New(rand.NewPCG(1, 4))
	for _, model := range []twin.Model{
		blackwell("e4m3xe5m2", ""), blackwell("mxfp8", ""), blackwell("mxfp4", ""), blackwell("nvfp4", ""), blackwell("fp16", "mma.sp"),
	} {
		for _, chunk := range []int{0, 64} {
			block := max(model.ScaleBlock, 1)
			blocks := (k + block - 1) / block
			shapes := []npy.Shape{{stack, m, k}, {n, k}, {stack, m, blocks}, {n, blocks}}
			a, b := draw(r, shapes[0], -1.5, 0.5, 1, 3), draw(r, shapes[1], -1, 0, 2, 6)
			for i := 0; model.Sparse != 0 && i < len(a); i += 2 {
				a[i+r.IntN(2)] = 0
			}
			j := newJob(t, model, floats(t, mma.FP32, shapes[0], a...), floats(t, mma.BF16, shapes[1], b...))
			j.C, j.TransposeB, j.Exact, j.Chunk = floats(t, mma.BF16, npy.Shape{n}, 0, 1, 2), true, true, chunk
			sa, sb := draw(r, shapes[2], 1), draw(r, shapes[3], 1)
			if model.Scale != 0 {
				sa, sb = draw(r, shapes[2], 0.5, 1, 4), draw(r, shapes[3], 0.25, 2)
				j.SA, j.SB = floats(t, mma.FP32, shapes[2], sa...), floats(t, mma.FP16, shapes[3], sb...)
			}
			want := make([]float64, stack*m*n)
			for at := range want {
				row, column := at/n, at%n
				want[at] = float64(column)
				for p := range k {
					want[at] += a[row*k+p] * sa[row*blocks+p/block] * b[column*k+p] * sb[column*blocks+p/block]
				}
			}
			if result := must(j.Run(t.Context())); !slices.Equal(product(j), want) || result.Comparison.Different != 0 {
				t.Errorf("%v in chunks of %d: got %v, %+v; want %v", model.Op(""), chunk, product(j), result.Comparison, want)
			}
		}
	}
}

func TestBadScalesAndSparsityAreRefusedWithTheirPlace(t *testing.T) {
	scales := func(f mma.Format, last float64) string { return floats(t, f, npy.Shape{2, 2}, 1, 1, last, 1) }
	for want, spoil := range map[string]func(*Job){
		"--scale-a with the shape (2, 2), and --scale-b with the shape (2, 1)": func(j *Job) { j.SB = "" },
		"for each 16 values of a column: give the shape (2, 1)":                func(j *Job) { j.SB = floats(t, mma.FP32, npy.Shape{1, 2}) },
		"for each 16 values of a row: give the shape (2, 2)":                   func(j *Job) { j.SA = floats(t, mma.FP32, npy.Shape{2, 1}) },
		"element [1, 0] is 17, but a ue4m3 scale":                              func(j *Job) { j.SA = scales(mma.FP32, 17) },
		"element [1, 0] is -2, but":                                            func(j *Job) { j.SA = scales(mma.FP32, -2) },
		"element [1, 0] is -2 (0xc0), but":                                     func(j *Job) { j.SA = scales(mma.E4M3, -2) },
		"holds float8_e5m2, but the scales are ue4m3":                          func(j *Job) { j.SA = scales(mma.E5M2, 1) },
		"element [1, 0] is 3, but a ue8m0 scale is a power of two": func(j *Job) {
			j.Twin.Model, j.SA, j.SB = blackwell("mxfp4", ""), floats(t, mma.FP32, npy.Shape{2, 1}, 1, 3), floats(t, mma.FP32, npy.Shape{1, 1}, 1)
		},
		"breaks the 2:4 sparsity at element [1, 7]": func(j *Job) {
			j.Twin.Model, j.SA, j.SB = blackwell("fp16", "mma.sp"), "", ""
			j.A = floats(t, mma.FP16, npy.Shape{2, 32}, append(make([]float64, 36), 1, 0, 1, 1)...)
		},
	} {
		j := newJob(t, blackwell("nvfp4", ""), floats(t, mma.FP32, npy.Shape{2, 32}), floats(t, mma.FP32, npy.Shape{32, 1}))
		j.SA, j.SB = scales(mma.E4M3, 1), floats(t, mma.FP32, npy.Shape{2, 1})
		spoil(&j)
		if _, err := j.Run(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPackedBytesHoldTheLowHalfFirst(t *testing.T) {
	a := save(t, npy.Header{Type: npy.Type{Kind: 'u', Size: 1}, Shape: npy.Shape{2, 1}}, []byte{0x72, 0x0c})
	j := newJob(t, blackwell("e2m1", ""), a, floats(t, mma.FP32, npy.Shape{2}, 1, 0.5))
	if _, err := j.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "add --packed") {
		t.Errorf("got %v", err)
	}
	j.Packed = true
	if must(j.Run(t.Context())); !slices.Equal(product(j), []float64{4, -2}) {
		t.Errorf("got %v", product(j))
	}
}

func TestChunksKeepWhatANarrowAccumulatorLoses(t *testing.T) {
	// 2^16 and then 128 ones, which are too small for the 14 bits of wgmma once that has been added.
	a := slices.Concat([]float64{256}, make([]float64, 127), slices.Repeat([]float64{1}, 128))
	x := floats(t, mma.E4M3, npy.Shape{256}, a...)
	j := newJob(t, modelFor("h100", mma.OpFilter{Filter: mma.Filter{In: mma.E4M3, Out: mma.FP32, Instruction: "wgmma"}}), x, x)
	for chunk, want := range map[int]float64{0: 65536, 128: 65664, 256: 65536} {
		j.Chunk = chunk
		if must(j.Run(t.Context())); product(j)[0] != want {
			t.Errorf("chunks of %d: got %v, want %v", chunk, product(j), want)
		}
	}
}

func TestCastRoundsToNearestEvenAndReportsOverflow(t *testing.T) {
	a := floats(t, mma.FP16, npy.Shape{3, 2}, 2048, 1, 2048, 3, 60000, 60000)
	j := newJob(t, model("a100", mma.FP16, mma.FP32), a, floats(t, mma.FP16, npy.Shape{2}, 1, 1))
	j.Cast, j.Exact = mma.FP16, true
	r := must(j.Run(t.Context()))
	if !slices.Equal(product(j), []float64{2048, 2052, math.Inf(1)}) || r.NumPyType != "float16" || len(r.Warnings) != 1 || r.Comparison.MaxULPs != 0.5 {
		t.Errorf("got %v, %+v", product(j), r)
	}
}
