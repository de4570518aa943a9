package labtest

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"os"
	"sync/atomic"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// faulty flips the last bit of some results.
type faulty struct {
	twin.GPU
	flips func(d uint64) bool
}

func (f faulty) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	results, err := f.GPU.Run(ctx, mode, batch)
	for i, d := range results {
		if f.flips != nil && f.flips(d) {
			results[i] ^= 1
		}
	}
	return results, err
}

// With TCPROBE_REPROBE set, this stores the results afresh. Then update the golden files that are made from them.
func TestStoredResultsAreOfTheirKind(t *testing.T) {
	var calls atomic.Int64
	kinds := []struct {
		name, gpu, instruction string
		in                     mma.Format
		status                 probes.Status
		flips                  func(uint64) bool
	}{
		{Ampere, "a100", "wmma", mma.FP16, probes.Verified, nil},
		{AmpereBF16, "a100", "wmma", mma.BF16, probes.Verified, nil},
		{AlteredBF16, "a100", "wmma", mma.BF16, probes.Verified, nil},
		{Hopper, "h100", "wmma", mma.FP16, probes.Verified, nil},
		{Unverified, "a100", "wmma", mma.FP16, probes.Skipped, nil},
		{Lowered, "h100", "mma", mma.E4M3, probes.Verified, nil},
		{Narrow, "h100", "wgmma", mma.E4M3, probes.Verified, nil},
		{Unexplained, "a100", "wmma", mma.FP16, probes.Unexplained, func(d uint64) bool { return d&0xff == 0x5a }},
		{Unstable, "a100", "wmma", mma.FP16, probes.Unstable, func(uint64) bool { return calls.Add(1)%37 == 0 }},
	}
	if os.Getenv("TCPROBE_REPROBE") != "" {
		results := map[string]probes.Result{}
		for _, k := range kinds {
			gpu, err := twin.Lookup(k.gpu)
			must(err)
			mode, err := mma.Filter{In: k.in, Out: mma.FP32, Instruction: k.instruction}.Pick(gpu.Modes())
			must(err)
			e, _ := gpu.Entry(mode)
			options := probes.Options{Verify: 10_000, Seed: 1}
			switch k.name {
			case AlteredBF16:
				e.Model.ExtraBits = 0
			case Unverified:
				options.Verify = 0
			}
			r, err := probes.Probe(t.Context(), faulty{twin.GPU{Entries: []twin.Entry{e}}, k.flips}, mode, options)
			if must(err); e.Note != "" {
				r.Notes = append(r.Notes, e.Note)
			}
			results[k.name] = r
		}
		var b bytes.Buffer
		w := gzip.NewWriter(&b)
		must(json.NewEncoder(w).Encode(results))
		must(w.Close())
		must(os.WriteFile("testdata/results.json.gz", b.Bytes(), 0o644))
		packed = b.Bytes()
	}
	for _, k := range kinds {
		if r := Result(k.name); r.Verification.Status != k.status || r.In != k.in || r.Family() != k.instruction {
			t.Errorf("%s is %s in %v", k.name, r.Verification.Status, r.Mode)
		}
	}
}
