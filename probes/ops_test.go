package probes

import (
	"context"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

// eachOp is a unit that computes one vector of any op at a time, and refuses a batch that breaks the op's rules.
type eachOp func(mma.ScaledVector) uint64

func (eachOp) Modes() []mma.Mode { return nil }
func (eachOp) Ops() []mma.Op     { return nil }

func (dot eachOp) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return dot.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

func (dot eachOp) RunOp(_ context.Context, op mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	d := make([]uint64, batch.Len())
	for i := range d {
		d[i] = dot(batch.Vector(i))
	}
	return d, batch.Check(op)
}

// variant is an A100's adder, with 16 stored products, behind other inputs.
func variant(t *testing.T, in mma.Format, v mma.Variant) twin.Model {
	t.Helper()
	m := catalogued(t, "a100", mma.Filter{Instruction: "wmma", In: mma.BF16})
	m.In, m.Variant = in, v
	return m
}

func probedOp(t *testing.T, unit mma.Unit, m twin.Model) Result {
	t.Helper()
	r, err := ProbeOp(t.Context(), unit, opOf(m), Options{Verify: 5000, Seed: 7})
	if err == nil {
		err = Recheck(r)
	}
	if err != nil {
		t.Fatalf("%v: %v", opOf(m), err)
	}
	return r
}

func TestEveryKindOfOpVerifies(t *testing.T) {
	t.Parallel()
	for _, m := range []twin.Model{
		variant(t, mma.E4M3, mma.Variant{InB: mma.E5M2}),
		variant(t, mma.E2M1, mma.Variant{InB: mma.E5M2}),
		variant(t, mma.E5M2FNUZ, mma.Variant{InB: mma.E4M3FNUZ}),
		variant(t, mma.TF32, mma.Variant{Sparse: mma.OneOfTwo}),
		variant(t, mma.FP16, mma.Variant{Sparse: mma.TwoOfFour}),
		variant(t, mma.E4M3, mma.Variant{Scale: mma.UE4M3, ScaleBlock: 4}),
		variant(t, mma.E4M3, mma.Variant{Scale: mma.UE8M0, ScaleBlock: 16, Sparse: mma.TwoPairsOfFour}),
	} {
		r := probedOp(t, eachOp(m.DotScaled), m)
		if r.Verification.Status != Verified || r.Op() != opOf(m) || r.Batches > 6 ||
			r.Features[BlockSize].Text() != "8" || r.Features[ExtraAlignmentBits].Text() != "1" {
			t.Errorf("%v: %+v after %d batches, with the twin %+v", opOf(m), r.Verification, r.Batches, r.Twin)
		}
		if f, err := FingerprintOf(t.Context(), m); err != nil || f != r.Fingerprint {
			t.Errorf("%v: the model's fingerprint is %v (%v), and the unit's %v", opOf(m), f, err, r.Fingerprint)
		}
		wider := m
		wider.ExtraBits++
		if v, _, ok := DistinguishChained(m, wider, 40_000); !ok || m.DotScaled(v) == wider.DotScaled(v) {
			t.Errorf("%v: %#x is no witness of one more bit", opOf(m), v)
		}
	}
}

func TestVerificationVariesScalesAndSparsity(t *testing.T) {
	t.Parallel()
	sparse := variant(t, mma.FP16, mma.Variant{Sparse: mma.TwoOfFour})
	scaled := variant(t, mma.E4M3, mma.Variant{Scale: mma.UE4M3, ScaleBlock: 8})
	replacing := func(old, with uint64) eachOp {
		return func(v mma.ScaledVector) uint64 {
			if v.SB[1] == old {
				v.SB = []uint64{v.SB[0], with}
			}
			return scaled.DotScaled(v)
		}
	}
	for name, c := range map[string]struct {
		twin.Model
		unit eachOp
	}{
		"one pattern of a takes the wrong b": {sparse, func(v mma.ScaledVector) uint64 {
			if v.A[29] != 0 && v.A[31] != 0 {
				v.B = append(v.B[:31:31], v.B[30])
			}
			return sparse.DotScaled(v)
		}},
		"a NaN scale counts as the largest": {scaled, replacing(0x7f, 0x7e)},
		"a zero scale counts as the least":  {scaled, replacing(0, 1)},
	} {
		if !testenv.Slow() && !strings.Contains(name, "NaN") {
			continue
		}
		v := probedOp(t, c.unit, c.Model).Verification
		if v.Status != Unexplained {
			t.Fatalf("%s: %+v", name, v)
		}
		var batch mma.ScaledBatch
		if batch.Append(opOf(c.Model), v.Counterexample.ScaledVector()); c.unit(batch.Vector(0)) != uint64(v.Counterexample.D) {
			t.Errorf("%s: the unit does not give the counterexample %+v", name, v.Counterexample)
		}
	}
}
