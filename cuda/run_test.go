package cuda

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

var paperMode = mma.Mode{Instruction: "wmma.m16n16k16", In: mma.FP16, Out: mma.FP32, K: 16}

var paperOp = mma.Op{Mode: paperMode}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// openFirst opens the first GPU. The double makes Close fail if anything leaked.
func openFirst(t *testing.T) *GPU {
	t.Helper()
	g := must(must(Devices())[0].Open())
	t.Cleanup(func() {
		if err := g.Close(); err != nil {
			t.Error(err)
		}
	})
	return g
}

// randomBatch mixes vectors of any bits with vectors of values near 1, whose sums depend on the order of addition.
// The groups of a sparse a have any pattern, and often more zeros than they need.
func randomBatch(op mma.Op, n int) mma.ScaledBatch {
	r := rand.New(rand.NewPCG(uint64(n), 7))
	b := exactBatch(op, n, 1, r)
	redraw := func(patterns []uint64, f mma.Format, keepZeros bool) {
		for i, old := range patterns {
			bits, ok := f.Round(r.NormFloat64() * 2)
			if !ok || i*n/len(patterns)%4 == 3 {
				bits = r.Uint64() >> (64 - f.Bits())
			}
			if patterns[i] = bits; keepZeros && (old == 0 || r.IntN(8) == 0) {
				patterns[i] = 0
			}
		}
	}
	redraw(b.A, op.In, op.Sparse != 0)
	redraw(b.B, op.B(), false)
	redraw(b.C, op.Out, false)
	for i := range b.SA {
		b.SA[i], b.SB[i] = b.SA[i]-r.Uint64N(4), b.SB[i]^r.Uint64N(256)>>r.IntN(64)
	}
	return b
}

// mismatches counts the vectors of a random batch on which a GPU and a twin of the catalogue differ.
func mismatches(t *testing.T, g *GPU, twinID string, op mma.Op, n int) (count int) {
	t.Helper()
	batch := randomBatch(op, n)
	want := must(must(twin.Lookup(twinID)).RunOp(t.Context(), op, batch))
	got, err := mma.Run(t.Context(), g, op, batch)
	if err != nil || len(got) != n {
		t.Errorf("%v: %d results, %v", op, len(got), err)
		return n
	}
	for i := range got {
		if got[i] != want[i] {
			count++
		}
	}
	return count
}

// telling keeps one pair of narrow formats in which each width of operand occurs on either side.
func telling(ops []mma.Op) []mma.Op {
	return slices.DeleteFunc(ops, func(op mma.Op) bool {
		return op.In.Bits() <= 8 && !strings.Contains(op.Instruction, "mxf4") &&
			!slices.Contains([]string{"e4m3xe5m2", "e2m1xe3m2", "e2m3xe2m1"}, op.Inputs())
	})
}

// newest reports whether an op came with the card's generation.
func newest(g *GPU, op mma.Op) bool { return g.programs[op].build.SM/10 == g.device.Major }

func TestEveryOpOfEveryCardGivesItsTwinsBits(t *testing.T) {
	twins := map[string]string{"gb10": "rtx5090", "b300": "b200"}
	for _, id := range []string{"v100", "t4", "a100", "rtx3060", "ada1000", "rtx4090", "h100", "b200", "rtx5090"} {
		twins[id] = id
	}
	for card, id := range twins {
		cudatest.Inside(t, card, "sms=1 driver=590 cards="+card, func(t *testing.T, _ *cudatest.Double) {
			g, known := openFirst(t), must(twin.Lookup(id))
			label := func(ops []mma.Op) (labels []string) {
				for _, op := range ops {
					labels = append(labels, fmt.Sprint(op, op.K))
				}
				return slices.Sorted(slices.Values(labels))
			}
			if !slices.Equal(g.Modes(), known.Modes()) || !slices.Equal(label(g.Ops()), label(known.Ops())) {
				t.Fatalf("ops %v, but the catalogue has %v", g.Ops(), known.Ops())
			}
			for _, e := range known.All() {
				// The catalogue may go on to say that its model is in doubt.
				if note, _, _ := strings.Cut(e.Note, "no recording exists"); g.device.NoteOp(e.Op()) != strings.TrimSuffix(note, "; ") {
					t.Errorf("%v has the note %q, but the catalogue has %q", e.Op(), g.device.NoteOp(e.Op()), e.Note)
				}
			}
			ops := g.Ops()
			if !testenv.Slow() || card != id {
				ops = slices.DeleteFunc(telling(ops), func(op mma.Op) bool { return !newest(g, op) })
			}
			for _, op := range ops {
				for _, n := range []int{0, 1, testenv.Size(21, 101)} {
					if wrong := mismatches(t, g, id, op, n); wrong > 0 {
						t.Errorf("%v: %d of %d results are wrong", op, wrong, n)
					}
				}
			}
		})
	}
}

func TestVectorsAreIndependentAndUseEveryPosition(t *testing.T) {
	for _, k := range kernel.All() {
		if k.InB != 0 || k.In.Bits() < 8 || k.M > kernel.Threads {
			continue
		}
		p := &program{Kernel: k}
		p.lay()
		columns, positions := p.layouts.B.Lines, len(p.layouts.C.Offsets)
		full, thin := map[[2]int]bool{}, map[[2]int]bool{}
		for group := range positions {
			rows, lines := map[int]bool{}, map[int]bool{}
			for n := range columns {
				row, column := p.place(group, n)
				rows[row], lines[p.lineOfB(row, column)] = true, true
				if group < p.M {
					full[[2]int{row, column}] = true
				}
				if n == 0 {
					thin[[2]int{row, column}] = true
				}
			}
			if len(rows) != columns || len(lines) != columns {
				t.Fatalf("%v: two vectors of group %d share a row or a column", p.Op, group)
			}
		}
		if len(full) != positions || len(thin) != positions {
			t.Errorf("%v: full groups use %d positions and thin ones %d, of %d", p.Op, len(full), len(thin), positions)
		}
		if most := p.maxGroups() * columns; most < 1<<14 || p.Plain() && p.M == 16 && p.In != mma.FP64 && most < 1<<17 {
			t.Errorf("%v: a launch holds only %d vectors", p.Op, most)
		}
	}
}

func TestLaunches(t *testing.T) {
	cudatest.Inside(t, "a small batch is one launch on every SM", "cards=rtx4090", func(t *testing.T, d *cudatest.Double) {
		if wrong := mismatches(t, openFirst(t), "rtx4090", paperOp, 512); wrong > 0 {
			t.Errorf("%d results are wrong", wrong)
		}
		launches := d.Events("launch")
		if len(launches) != 2 {
			t.Errorf("want the self-check and one launch, got %v", launches)
		}
		for _, l := range launches {
			if !strings.HasSuffix(l.Detail, " on 128 SMs") {
				t.Errorf("launch of %s", l.Detail)
			}
		}
	})
	// The double refuses to hold 64 MB, which this batch would need in one piece.
	cudatest.Inside(t, "a large batch is split", "sms=1", func(t *testing.T, d *cudatest.Double) {
		const n = 360_000
		batch := mma.Batch{K: 16, A: make([]uint64, 16*n), B: make([]uint64, 16*n)}
		for i := range n {
			batch.C = append(batch.C, 0x3f800000+uint64(i))
		}
		if got := must(openFirst(t).Run(t.Context(), paperMode, batch)); !slices.Equal(got, batch.C) {
			t.Error("0 + c is not c")
		}
		if launches := d.Events("launch"); len(launches) != 4 {
			t.Errorf("want the self-check and three launches, got %v", launches)
		}
	})
}

func TestCallsFromManyThreadsOnTwoGPUs(t *testing.T) {
	cudatest.Inside(t, "double", "sms=1 cards=v100,h100", func(t *testing.T, _ *cudatest.Double) {
		var all sync.WaitGroup
		for i, id := range []string{"v100", "h100"} {
			g := must(must(Devices())[i].Open())
			defer g.Close()
			for n := range 16 {
				all.Go(func() {
					if wrong := mismatches(t, g, id, paperOp, 10*n); wrong > 0 {
						t.Errorf("%s: %d results are wrong", id, wrong)
					}
				})
			}
		}
		all.Wait()
	})
}

func TestLocateNamesTheSMThatDisagrees(t *testing.T) {
	cudatest.Inside(t, "double", "bad-sm=17", func(t *testing.T, _ *cudatest.Double) {
		g := openFirst(t)
		const half, oneAndAHalf = 0x3800, 0x3fc00000
		results, places, err := g.Locate(t.Context(), paperMode, mma.Vector{A: []uint64{half}, B: []uint64{0x3c00}, C: 0x3f800000})
		if err != nil {
			t.Fatal(err)
		}
		for i, d := range results {
			if (d != oneAndAHalf) != (places[i] == "SM 17") {
				t.Errorf("%s gave %#x", places[i], d)
			}
		}
		if reached := slices.Compact(slices.Sorted(slices.Values(places))); len(reached) != 28 {
			t.Errorf("reached only %v", reached)
		}
	})
}

func TestMisuseIsAnErrorThatHarmsNothing(t *testing.T) {
	cudatest.Inside(t, "double", "sms=1", func(t *testing.T, _ *cudatest.Double) {
		g, ctx := openFirst(t), t.Context()
		_, err := g.Run(ctx, mma.Mode{Instruction: "mma.m16n8k32", In: mma.E4M3, Out: mma.FP32, K: 32}, mma.Batch{K: 32})
		wantError(t, err, "has no mode mma.m16n8k32")
		_, err = g.Run(ctx, paperMode, mma.Batch{K: 16, C: []uint64{0}})
		wantError(t, err, "needs 16 values")
		_, _, err = g.Locate(ctx, paperMode, mma.Vector{A: make([]uint64, 17), B: make([]uint64, 17)})
		wantError(t, err, "up to 16 pairs")
		_, _, err = g.Locate(ctx, paperMode, mma.Vector{C: 1 << 40})
		wantError(t, err, "wider pattern")
		sparse := find(g, "mma.sp.m16n8k16 fp16→fp32 2:4")
		_, _, err = g.LocateOp(ctx, sparse, mma.ScaledVector{Vector: mma.Vector{A: []uint64{1, 1, 1}, B: []uint64{1, 1, 1}}})
		wantError(t, err, "breaks the sparsity")
		_, _, err = g.LocateOp(ctx, sparse, mma.ScaledVector{SA: []uint64{1}})
		wantError(t, err, "up to 0 scales")
		cancelled, cancel := context.WithCancel(ctx)
		cancel()
		if err := g.Check(cancelled, paperMode); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled check gave %v", err)
		}
		if wrong := mismatches(t, g, "rtx3060", paperOp, 20); wrong > 0 {
			t.Errorf("%d results are wrong", wrong)
		}
		if err := g.Close(); err != nil {
			t.Error(err)
		}
		wantError(t, g.Check(ctx, paperMode), "closed")
	})
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want one with %q", err, part)
		}
	}
}

func find(g *GPU, label string) mma.Op {
	return g.ops[slices.IndexFunc(g.ops, func(op mma.Op) bool { return op.String() == label })]
}

func TestLocateCoversScaledAndSparseOps(t *testing.T) {
	for card, label := range map[string]string{
		"b200": "tcgen05.m128n8k64.mxf4nvf4 e2m1→fp32 ue4m3/16", "rtx5090": "mma.sp.m16n8k128.mxf4nvf4 e2m1→fp32 ue4m3/32 4:8",
	} {
		cudatest.Inside(t, card, "sms=3 bad-sm=1 cards="+card, func(t *testing.T, _ *cudatest.Double) {
			g := openFirst(t)
			const one, three, quarter, threeQuarters = 2, 0x44, 0x28, 0x3f400000
			v := mma.ScaledVector{Vector: mma.Vector{A: []uint64{0, 0, 0, one}, B: []uint64{one, one, one, one}}, SA: []uint64{three}, SB: []uint64{quarter}}
			results, places, err := g.LocateOp(t.Context(), find(g, label), v)
			if err != nil || !slices.Contains(places, "SM 1") {
				t.Fatal(places, err)
			}
			for i, d := range results {
				if (d != threeQuarters) != (places[i] == "SM 1") {
					t.Errorf("%s gave %#x", places[i], d)
				}
			}
		})
	}
}
