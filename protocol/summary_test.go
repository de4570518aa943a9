package protocol

import (
	"bytes"
	"compress/zlib"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// TestMemoryChangesNothing holds a summariser that has met a result to one that has met none, on that result with
// other seeds, and with bytes changed anywhere.
func TestMemoryChangesNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	mode := func(in mma.Format, note string) probes.Result {
		return probes.Result{Mode: mma.Mode{Instruction: "mma", In: in, Out: mma.FP32, K: 1}, Notes: []string{note},
			Verification: probes.Verification{Status: probes.Unexplained, Seed: 1<<52 | random.Uint64()>>12},
			Features: map[string]probes.Feature{"block_size": {Value: 1, Certainty: probes.Exact,
				Evidence: []probes.Evidence{{A: []probes.Bits{1}, B: []probes.Bits{2}, C: 3, D: 4}}}}}
	}
	var s Summariser
	valid := 0
	for i := range testenv.Size(600, 5000) {
		// The second is not for the first release, so it has a stand-in. The third has a note that looks like a seed.
		modes := []probes.Result{mode(mma.FP16, ""), mode(mma.BF16, ""), mode(mma.E4M3, fmt.Sprintf("%s%08d", seedKey, i)), mode(mma.E4M3FNUZ, "")}
		modes[1].Partial = &probes.Partial{HoldsFor: "finite operands"}
		data, err := EncodeResult(DeviceResult{Device: Device{ID: "cpu"}, Time: time.Unix(1, 0), Modes: modes})
		if err != nil {
			t.Fatal(err)
		}
		if i > 10 {
			z, _ := zlib.NewReader(bytes.NewReader(data))
			plain, _ := io.ReadAll(z)
			plain[random.IntN(len(plain))] ^= 1 << random.IntN(8)
			var packed bytes.Buffer
			w, _ := zlib.NewWriterLevel(&packed, zlib.NoCompression)
			_, _ = w.Write(plain)
			_ = w.Close()
			data = packed.Bytes()
		}
		var want Summary
		whole, wantErr := DecodeResult(data)
		if wantErr == nil {
			want, _ = Summarise(whole)
			valid++
		}
		if got, err := s.Summarise(data); (err == nil) != (wantErr == nil) || !reflect.DeepEqual(got, want) {
			t.Fatalf("case %d: got %+v, %v\nwant %+v, %v", i, got, err, want, wantErr)
		}
		if i == 10 && (len(s.modes) != 3 || slices.ContainsFunc(want.Modes, func(m probes.Result) bool { return m.Verification.Seed != 0 })) {
			t.Fatalf("%d modes are remembered of results that differ only in their seeds and one note", len(s.modes))
		}
	}
	if valid < 100 {
		t.Errorf("only %d cases were valid", valid)
	}
}
