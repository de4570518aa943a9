package cuda

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

var paperMode = mma.Mode{Instruction: "wmma.m16n16k16", In: mma.FP16, Out: mma.FP32, K: 16}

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
func randomBatch(mode mma.Mode, n int) mma.Batch {
	r := rand.New(rand.NewPCG(uint64(n), 7))
	b := mma.Batch{K: mode.K}
	for i := range n {
		draw := func(f mma.Format) uint64 {
			if bits, ok := f.Round(r.NormFloat64() * 2); ok && i%4 != 3 {
				return bits
			}
			return r.Uint64() >> (64 - f.Bits())
		}
		for range mode.K {
			b.A, b.B = append(b.A, draw(mode.In)), append(b.B, draw(mode.In))
		}
		b.C = append(b.C, draw(mode.Out))
	}
	return b
}

// mismatches counts the vectors of a random batch on which a GPU and a twin of the catalogue differ.
func mismatches(t *testing.T, g *GPU, twinID string, mode mma.Mode, n int) (count int) {
	t.Helper()
	batch := randomBatch(mode, n)
	want := must(must(twin.Lookup(twinID)).Run(t.Context(), mode, batch))
	got, err := g.Run(t.Context(), mode, batch)
	if err != nil || len(got) != n {
		t.Errorf("%v: %d results, %v", mode, len(got), err)
		return n
	}
	for i := range got {
		if got[i] != want[i] {
			count++
		}
	}
	return count
}

func TestEveryModeOfEveryCardGivesItsTwinsBits(t *testing.T) {
	twins := map[string]string{"gb10": "rtx5090"}
	for _, gpu := range twin.Catalogue() {
		twins[gpu.ID] = gpu.ID
	}
	for card, id := range twins {
		cudatest.Inside(t, card, "sms=1 cards="+card, func(t *testing.T, _ *cudatest.Double) {
			g := openFirst(t)
			entries := slices.DeleteFunc(must(twin.Lookup(id)).Entries, func(e twin.Entry) bool { return e.Mode.Family() == "wgmma" })
			if want := (twin.GPU{Entries: entries}).Modes(); !slices.Equal(g.Modes(), want) {
				t.Fatalf("modes %v, but the catalogue has %v", g.Modes(), want)
			}
			for _, e := range entries {
				for _, n := range []int{0, 1, 601} {
					if wrong := mismatches(t, g, id, e.Mode, n); wrong > 0 {
						t.Errorf("%v: %d of %d results are wrong", e.Mode, wrong, n)
					}
				}
				if note := g.device.Note(e.Mode); note != e.Note {
					t.Errorf("%v has the note %q, but the catalogue has %q", e.Mode, note, e.Note)
				}
			}
		})
	}
}

func programs() (all []*program) {
	for _, k := range kernel.All() {
		if k.Builds != nil {
			all = append(all, newProgram(k))
		}
	}
	return all
}

func TestVectorsAreIndependentAndUseEveryPosition(t *testing.T) {
	for _, p := range programs() {
		full, thin := map[[2]int]bool{}, map[[2]int]bool{}
		for warp := range len(p.c.Offsets) {
			rows, lines := map[int]bool{}, map[int]bool{}
			for n := range p.b.Lines {
				row, column := p.place(warp, n)
				rows[row], lines[p.lineOfB(row, column)] = true, true
				if warp < p.M {
					full[[2]int{row, column}] = true
				}
				if n == 0 {
					thin[[2]int{row, column}] = true
				}
			}
			if len(rows) != p.b.Lines || len(lines) != p.b.Lines {
				t.Fatalf("%v: two vectors of warp %d share a row or a column", p.Mode, warp)
			}
		}
		if want := len(p.c.Offsets); len(full) != want || len(thin) != want {
			t.Errorf("%v: full warps use %d positions and thin ones %d, of %d", p.Mode, len(full), len(thin), want)
		}
		if most := p.maxWarps() * p.b.Lines; most < 1<<17 {
			t.Errorf("%v: a launch holds only %d vectors", p.Mode, most)
		}
	}
}

func TestLaunches(t *testing.T) {
	cudatest.Inside(t, "a small batch is one launch on every SM", "cards=rtx4090", func(t *testing.T, d *cudatest.Double) {
		if wrong := mismatches(t, openFirst(t), "rtx4090", paperMode, 512); wrong > 0 {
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
					if wrong := mismatches(t, g, id, paperMode, 10*n); wrong > 0 {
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
		cancelled, cancel := context.WithCancel(ctx)
		cancel()
		if err := g.Check(cancelled, paperMode); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled check gave %v", err)
		}
		if wrong := mismatches(t, g, "rtx3060", paperMode, 20); wrong > 0 {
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
