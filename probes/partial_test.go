package probes_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

func oddA100(in mma.Format, o oddity) *design {
	d := a100(in, mma.FP32)
	o.apply(d, rand.New(rand.NewPCG(5, 6)))
	d.finish()
	return d
}

func TestOneOddCornerLeavesTheWholeRow(t *testing.T) {
	t.Parallel()
	d := a100(mma.FP16, mma.FP32)
	d.zeroTimesInf = true
	r, stated := judge(t, d, 3000)
	p := r.Partial
	if p == nil || p.HoldsFor != "finite operands" || p.Vectors != 3000 || len(p.Causes) != 1 || !names(r, "0 × ∞ gives 0, not NaN") {
		t.Fatalf("it is %s%s", r.Verification.Status, causesOf(r))
	}
	expect(t, r, "block_size=unknown")
	expect(t, probes.Result{Features: stated}, `subnormal_in=true subnormal_out=true extra_alignment_bits=1 extra_carry_bits≥3
		immediate_normalisation=false block_size=8 alignment_rounding=toward_zero block_rounding=toward_zero
		multi_block_rounding=toward_zero block_order=(c+T1)+T2`)

	f := p.Features[probes.BlockSize]
	f.Value = 16
	if p.Features[probes.BlockSize] = f; probes.Recheck(r) == nil {
		t.Error("an edited partial verdict passes its recheck")
	}
}

func TestAnAdderThatRunsOutOfCarriesShowsItsWidth(t *testing.T) {
	t.Parallel()
	for _, saturates := range []bool{false, true}[:testenv.Size(1, 2)] {
		d := a100(mma.FP16, mma.FP32)
		d.carryBits, d.carrySaturates = 4, saturates
		_, stated := judge(t, d, 2000)
		expect(t, probes.Result{Features: stated}, "extra_carry_bits=4 block_size=8")
		if reason := stated[probes.ExtraCarryBits].Reason; strings.Contains(reason, "saturates") != saturates {
			t.Errorf("the reason is %q", reason)
		}
	}
}

func TestEachOddityIsModelledOrNamed(t *testing.T) {
	t.Parallel()
	for _, o := range oddities {
		if !testenv.Slow() && o.name != "stochastic" {
			continue
		}
		t.Run(o.name, func(t *testing.T) {
			t.Parallel()
			d := oddA100(mma.BF16, o)
			r, stated := judge(t, d, 2000)
			if r.Partial != nil && o.cause != "" && !names(r, o.cause) {
				t.Errorf("it is not named:%s", causesOf(r))
			}
			if want := d.coins != nil || d.period != 0 || d.other != nil; want != (r.Verification.Status == probes.Unstable) {
				t.Errorf("it is %s", r.Verification.Status)
			}
			if d.compensation == "" && d.order == "" {
				expect(t, probes.Result{Features: stated}, fmt.Sprint("block_size=", d.size))
			}
		})
	}
}

// Each of these is exact on all but vectors whose terms lie very far apart.
func TestWideAddersAreNotTakenForExactOnes(t *testing.T) {
	t.Parallel()
	wide := func(in, out mma.Format, size, extra, inner int) *design {
		d := a100(in, out)
		if d.size, d.kept, d.inner, d.rounding = size, 24+extra, inner, mma.NearestEven; extra == 0 {
			d.kept = 0
		}
		return d
	}
	for name, c := range map[string]struct {
		*design
		c, large int // exponents
	}{
		"48 extra bits":         {wide(mma.BF16, mma.FP32, 16, 48, 0), 0, 40},
		"24 extra bits in fp16": {wide(mma.FP16, mma.FP16, 8, 24, 0), -24, 15},
		"40 extra bits in e5m2": {wide(mma.E5M2, mma.FP32, 16, 40, 0), -40, 15},
		"summed in fp64":        {wide(mma.FP16, mma.FP16, 1, 0, 53), -24, 15},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); c.inner != 0 {
				testenv.Long(t)
			}
			r, stated := judge(t, c.design, 2000)
			v := mma.Vector{A: make([]uint64, 16), B: make([]uint64, 16)}
			x, _ := c.mode.In.Round(math.Ldexp(1, c.large))
			v.A[0], v.B[0], v.A[1], v.B[1] = x, x, c.mode.In.Negate(x), x
			v.C, _ = c.mode.Out.Round(math.Ldexp(1, c.c))
			if c.dot(v) != 0 || r.Verification.Status == probes.Verified && r.Twin.Dot(v) != 0 {
				t.Errorf("the unit gives %#x, and its verified twin %#x", c.dot(v), r.Twin.Dot(v))
			}
			if bits, _ := stated[probes.ExtraAlignmentBits].Int(); c.kept != 0 && bits != c.kept-24 {
				t.Errorf("the extra bits are %+v", stated[probes.ExtraAlignmentBits])
			}
		})
	}
}

// Whether the last sum is made wide too, before the output's rounding, shows only on ties in the last block.
func TestWideSumsAreFoundWithTheirLastRounding(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	for _, c := range []struct {
		in, out           mma.Format
		size, kept, inner int
		twice             bool
		verify            int
	}{
		{mma.FP16, mma.FP16, 1, 0, 53, true, 20_000}, {mma.FP16, mma.FP16, 4, 0, 32, false, 4000},
		{mma.BF16, mma.FP32, 4, 32, 32, false, 4000}, {mma.E4M3, mma.FP32, 1, 0, 53, false, 4000},
	} {
		d := a100(c.in, c.out)
		d.size, d.kept, d.inner, d.twice, d.rounding = c.size, c.kept, c.inner, c.twice, mma.NearestEven
		if r, _ := judge(t, d, c.verify); r.Verification.Status != probes.Verified || r.Twin.Staged().FinalOnly == c.twice {
			t.Errorf("%+v is %s, with the twin %+v", c, r.Verification.Status, r.Twin.Staged())
		} else {
			expect(t, r, fmt.Sprintf("block_size=%d block_rounding=nearest_even result_bits=%d", c.size, c.inner))
		}
	}
}

func TestSumsThatAreNeverRoundedLeaveTheRoundingOfTheResult(t *testing.T) {
	t.Parallel()
	d := a100(mma.FP16, mma.FP32)
	d.inner, d.rounding = 40, mma.NearestEven
	r, _ := judge(t, d, 2000)
	expect(t, r, "block_size=8 block_rounding=nearest_even result_bits≥24")
	if reason := r.Features[probes.BlockRounding].Reason; !strings.Contains(reason, "rounding of the result") {
		t.Errorf("the reason is %q", reason)
	}
}

func TestChanceIsNotTakenForAnotherCause(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	narrow, joining := a100(mma.FP32, mma.FP32), a100(mma.E4M3, mma.FP16)
	narrow.mode.K, narrow.size, narrow.kept = 8, 4, 22
	joining.mode.K, joining.size, joining.cLast = 4, 2, true
	for _, d := range []*design{narrow, joining} {
		d.coins = rand.New(rand.NewPCG(1, 2))
		if r, _ := judge(t, d, 2000); !names(r, "stochastic") || len(r.Partial.Causes) != 1 {
			t.Errorf("%+v is %s%s", *d, r.Verification.Status, causesOf(r))
		}
	}
}
