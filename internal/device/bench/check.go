package bench

import (
	"context"
	"slices"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// check judges every ending of a launch, and returns the number of wrong results.
func (r *run) check(ctx context.Context, t mma.Timing, celsius int) (mismatches int64, err error) {
	var tied map[mma.Chain]int64
	if r.Twin == nil {
		tied = r.vote(t.Endings)
	} else if err := r.predict(ctx, t.Endings); err != nil {
		return 0, err
	}
	b := &r.result
	b.Results += t.Chains
	for _, e := range t.Endings {
		want, known := r.expected[e.Chain]
		if !known && tied[e.Chain] == 0 {
			continue // it has no twin and no copy
		}
		if b.Checked += e.Count; known && e.D == want {
			continue
		}
		mismatches += e.Count
		f := r.fault(e, t.Places)
		if f.Celsius = celsius; known {
			f.Expected = new(probes.Bits(want))
		}
		for _, place := range f.Places {
			if known && !slices.Contains(b.Suspects, place) {
				b.Suspects = append(b.Suspects, place)
			}
		}
		if len(b.Faults) < r.maxFaults {
			b.Faults = append(b.Faults, f)
		}
	}
	for _, count := range tied { // one of the rival answers may be right
		mismatches -= count
	}
	b.Mismatches += mismatches
	return mismatches, nil
}

// predict runs the twin on the chains that are new, all of them a step at a time.
func (r *run) predict(ctx context.Context, endings []mma.Ending) (err error) {
	var chains []mma.Chain
	var batch mma.ScaledBatch
	for _, e := range endings {
		if _, known := r.expected[e.Chain]; !known {
			chains = append(chains, e.Chain)
			batch.Append(r.Op, r.load.Vector(e.Chain))
		}
	}
	for step := 0; chains != nil && step < r.load.Steps; step++ {
		if batch.C, err = r.Twin.RunScaled(ctx, batch); err != nil {
			return err
		}
	}
	for i, c := range chains {
		r.expected[c] = batch.C[i]
	}
	return nil
}

// vote expects of each new chain the answer that most of its copies gave. If two answers are level there is nothing to
// expect, and it returns that chain with their count.
func (r *run) vote(endings []mma.Ending) (tied map[mma.Chain]int64) {
	tied, best := map[mma.Chain]int64{}, map[mma.Chain]mma.Ending{}
	for _, e := range endings {
		switch _, known := r.expected[e.Chain]; {
		case known:
		case e.Count > best[e.Chain].Count:
			best[e.Chain] = e
			delete(tied, e.Chain)
		case e.Count == best[e.Chain].Count:
			tied[e.Chain] = e.Count
		}
	}
	for c, e := range best {
		if tied[c] == 0 && e.Count > 1 {
			r.expected[c] = e.D
		}
	}
	return tied
}

func (r *run) fault(e mma.Ending, places []string) protocol.Fault {
	v := r.load.Vector(e.Chain)
	f := protocol.Fault{
		Evidence: probes.Evidence{A: bits(v.A), B: bits(v.B), C: probes.Bits(v.C), D: probes.Bits(e.D), SA: bits(v.SA), SB: bits(v.SB)},
		Steps:    r.load.Steps, AtMs: r.now().Milliseconds(), Count: e.Count,
	}
	for _, i := range e.Places {
		f.Places = append(f.Places, places[i])
	}
	return f
}

func bits(patterns []uint64) (list []probes.Bits) {
	for _, p := range patterns {
		list = append(list, probes.Bits(p))
	}
	return list
}
