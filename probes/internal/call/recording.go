package call

import (
	"context"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// Row is a dot product that a library ran, with its result.
type Row struct {
	mma.Vector
	D uint64
}

// leastRows is the fewest rows that choose a plan and then test it.
const leastRows = 64

// FitRows seeks the instruction and the plan of a recording whose rows have l.K products. It cannot ask questions, so it
// tries the usual plans. Half of the rows choose, and must leave only twins that give the same bits on random products.
// The other half must then confirm the choice.
func FitRows(ctx context.Context, l Library, rows []Row) (twin.Model, twin.Plan, bool) {
	s := &search{bench: &bench{Library: l, ctx: ctx}}
	var halves [2][]sample
	for i, row := range rows {
		x := s.newSample(1, 1)
		for k := range row.A {
			x.a.Set(0, k, row.A[k])
			x.b.Set(k, 0, row.B[k])
		}
		if x.d.Set(0, 0, row.D); l.TakesC {
			x.c.Set(0, 0, row.C)
		}
		halves[i%2] = append(halves[i%2], x)
	}
	var chosen *guess
	ambiguous := len(rows) < leastRows
	for g := range s.usualGuesses {
		if ambiguous || ctx.Err() != nil {
			return twin.Model{}, twin.Plan{}, false
		}
		if !s.givesAll(&g, halves[0]) {
			continue
		}
		if chosen == nil {
			chosen = &g
			continue
		}
		instruction, plan, err := Compare(ctx, chosen.model, g.model, s.plan(chosen), s.plan(&g))
		ambiguous = instruction || plan || err != nil
	}
	if chosen == nil || ambiguous || !s.givesAll(chosen, halves[1]) {
		return twin.Model{}, twin.Plan{}, false
	}
	return withoutNaN(chosen.model), s.plan(chosen), true
}

// givesAll brings a row that the guess gets wrong to the front, since it is the likeliest to refute the next.
func (s *search) givesAll(g *guess, samples []sample) bool {
	for i := range samples {
		if s.misses(g, samples[i:i+1], 0, false) > 0 {
			wrong := samples[i]
			copy(samples[1:], samples[:i])
			samples[0] = wrong
			return false
		}
	}
	return true
}

func (s *search) usualGuesses(yield func(guess) bool) {
	entries := []twin.CEntry{""}
	if s.TakesC {
		entries = append(entries, twin.CLast)
	}
	models := slices.DeleteFunc(s.usualInstructions(), func(m twin.Model) bool { return m.Out != s.accumulators()[0] })
	for _, split := range usualSplits(s.K) {
		ways := []twin.Split{split}
		if s.Out.Bits() == 16 && (split.Runs != nil || split.Parts != 0) {
			ways = []twin.Split{split, split, split}
			ways[1].Sum, ways[2].Store = s.Out, s.Out
		}
		for i := range ways {
			for _, entry := range entries {
				for _, m := range models {
					if (split.Stripe == 0 || split.Stripe%m.K() == 0) && !yield(guess{m, twin.Plan{C: entry}, []*twin.Split{&ways[i]}}) {
						return
					}
				}
			}
		}
	}
}

// usualSplits lists those of BLAS and of cuBLAS.
func usualSplits(k int) []twin.Split {
	const tile, promoted, longestBlock, mostParts = 64, 128, 1024, 16
	all := []twin.Split{{}}
	for length := tile; length < min(k, longestBlock+1); length += tile {
		all = append(all, twin.Split{Runs: []int{length}})
		for _, unroll := range []int{0, 4, 8, 16} {
			all = append(all, twin.Split{Runs: []int{length}, Remainder: twin.RemainderShared, Tile: unroll})
		}
	}
	chunks, sliced := []twin.Split{{Runs: []int{promoted}}}, []twin.Split{{Parts: 2, Stripe: tile / 2}}
	for parts := 2; parts <= mostParts && parts*tile <= k; parts++ {
		all = append(all, twin.Split{Parts: parts, Tile: tile}, twin.Split{Parts: parts, Tile: tile, Each: sliced},
			twin.Split{Parts: parts, Tile: promoted}, twin.Split{Parts: parts, Tile: promoted, Each: chunks},
			twin.Split{Parts: parts, Stripe: tile}, twin.Split{Parts: parts, Stripe: tile, Each: chunks})
	}
	for lanes := 2; lanes <= 64; lanes *= 2 {
		for _, join := range []twin.Join{"", twin.JoinPairs, twin.JoinHalves} {
			all = append(all, twin.Split{Parts: lanes, Stripe: 1, Join: join})
		}
	}
	return append(all, sliced...)
}
