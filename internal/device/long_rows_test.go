package device

import (
	"context"
	"math"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// twoChains adds 200 products to c, and the rest to zero.
type twoChains struct{}

func (twoChains) Modes() []mma.Mode {
	return []mma.Mode{{Instruction: "dot", In: mma.FP64, Out: mma.FP64, K: 300}}
}

func (twoChains) Run(_ context.Context, _ mma.Mode, batch mma.Batch) (d []uint64, _ error) {
	for i, c := range batch.C {
		sums := [2]float64{math.Float64frombits(c)}
		for k := range batch.K {
			sums[k/200] = math.FMA(math.Float64frombits(batch.A[i*batch.K+k]), math.Float64frombits(batch.B[i*batch.K+k]), sums[k/200])
		}
		d = append(d, math.Float64bits(sums[0]+sums[1]))
	}
	return d, nil
}

func TestALongRowIsProbedAsACall(t *testing.T) {
	result := protocol.DeviceResult{Device: protocol.Device{ID: "exec:two", Name: "two"}}
	if err := (&Unit{Unit: twoChains{}}).fill(t.Context(), Request{Verify: 1000}, &result); err != nil {
		t.Fatal(err)
	}
	r := result.Modes[0]
	if r.Verification.Status != probes.Verified || r.Call.Summary != "fused multiply-adds in chains of 200 and 100, added from the left" {
		t.Errorf("%+v: %+v", r.Verification, r.Call)
	}
	if err := result.Validate(); err != nil {
		t.Error(err)
	}
	if err := probes.Recheck(r); err != nil {
		t.Error(err)
	}
	if r.Call.Shape[1]++; probes.Recheck(r) == nil || result.Validate() == nil {
		t.Error("a plan of another shape passed")
	}
}
