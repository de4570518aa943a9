package probes_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// software is a unit that computes one row of a request at a time.
type software func(v mma.ScaledVector) uint64

func (software) Modes() []mma.Mode { return nil }
func (software) Ops() []mma.Op     { return nil }

func (f software) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	return f.RunOp(ctx, mma.Op{Mode: mode}, mma.ScaledBatch{Batch: batch})
}

func (f software) RunOp(_ context.Context, _ mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	d := make([]uint64, batch.Len())
	for i := range d {
		d[i] = f(batch.Vector(i))
	}
	return d, nil
}

func opOf(in, out mma.Format, k int) mma.Op {
	return mma.Op{Mode: mma.Mode{Instruction: "dot", In: in, Out: out, K: k}}
}

func probeOp(t *testing.T, unit mma.Unit, op mma.Op, verify int) probes.Result {
	t.Helper()
	r, err := probes.ProbeOp(t.Context(), unit, op, probes.Options{Verify: verify, Seed: 1})
	if err == nil {
		err = probes.Recheck(r)
	}
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func rounded(f mma.Format, x float64) uint64 {
	pattern, _ := f.Round(x)
	return pattern
}

// terms makes a vector of c and pairs of operands.
func terms(op mma.Op, c float64, operands ...float64) mma.ScaledVector {
	v := mma.Vector{C: rounded(op.Out, c)}
	for pair := range slices.Chunk(operands, 2) {
		v.A, v.B = append(v.A, rounded(op.In, pair[0])), append(v.B, rounded(op.B(), pair[1]))
	}
	return vectors.Pack(op, []vectors.Case{vectors.Of(v)}).Vector(0)
}

// holdsOn fails if a result claims a twin for a vector on which that does not give d, the unit's result.
func holdsOn(t *testing.T, r probes.Result, unit software, v mma.ScaledVector, d uint64) {
	t.Helper()
	if unit(v) != d {
		t.Fatalf("the unit gives %#x, want %#x", unit(v), d)
	}
	m, holdsFor := r.Twin, "all vectors"
	if r.Partial != nil {
		m, holdsFor = r.Partial.Twin, r.Partial.HoldsFor
	}
	if m != nil && inSet(r.Op(), holdsFor, v, d) && m.DotScaled(v) != d {
		t.Errorf("the twin for %s gives %#x, and the unit %#x", holdsFor, m.DotScaled(v), d)
	}
	if r.Partial != nil && m != nil && r.Partial.Vectors < 2000 {
		t.Errorf("the twin for %s rests on %d vectors", holdsFor, r.Partial.Vectors)
	}
}

func (d *design) asSoftware(v mma.ScaledVector) uint64 { return d.dot(v.Vector) }

func TestTwoRoundingsInARowAreNotTakenForAnAligner(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		mma.Format
		wide func(a, b, c float64) float64
		a, b float64
		d    uint64
	}{
		{mma.FP32, func(a, b, c float64) float64 { return float64(a*b) + c }, -17, 15790321 * 0x1p-53, 0x3f7fffff},
		{mma.FP16, func(a, b, c float64) float64 { return float64(float32(a*b) + float32(c)) }, -17 * 0x1p-12, 241 * 0x1p-12, 0x3bff},
	} {
		op, unit := opOf(c.Format, c.Format, 1), software(func(v mma.ScaledVector) uint64 {
			return rounded(c.Format, c.wide(c.Float(v.A[0]), c.Float(v.B[0]), c.Float(v.C)))
		})
		r := probeOp(t, unit, op, 4000)
		holdsOn(t, r, unit, terms(op, 1, c.a, c.b), c.d)
		if f := r.Features[probes.ExtraAlignmentBits]; r.Verification.Status != probes.Verified || f.Certainty == probes.Exact {
			t.Errorf("%v is %s, with the extra bits %+v%s", op, r.Verification.Status, f, causesOf(r))
		}
		expect(t, r, "block_size=1 block_rounding=nearest_even")

		aligner := twin.Model{In: c.Format, Out: c.Format, Order: r.Twin.Order, NaN: r.Twin.NaN}
		aligner.Alignment, aligner.Rounding, aligner.ResultBits = mma.NearestEven, mma.NearestEven, c.Precision()
		aligner.Overflow, aligner.Zero, aligner.ExtraBits = twin.OverflowInfinity, twin.ZeroIEEE, map[mma.Format]int{mma.FP32: 29}[c.Format]
		if v, found := probes.Distinguish(*r.Twin, aligner); !found || r.Twin.Dot(v) == aligner.Dot(v) {
			t.Errorf("%v: no witness tells its twin from an aligner", op)
		}
	}
}

func TestSumsAreDrivenToTheLimitsOfTheFormats(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	op := opOf(mma.E2M1, mma.FP16, 32)
	half := func(x float64) float64 { return mma.FP16.Float(rounded(mma.FP16, x)) }
	unit := software(func(v mma.ScaledVector) uint64 {
		var sums [4]float64
		for i := range v.A {
			sums[i/8] += op.In.Float(v.A[i]) * op.In.Float(v.B[i])
		}
		return rounded(mma.FP16, half(half(half(sums[0])+half(sums[1]))+half(half(sums[2])+half(sums[3])))+op.Out.Float(v.C))
	})
	operands := slices.Concat(slices.Repeat([]float64{6, 6}, 15), []float64{0.5, 0.5}, slices.Repeat([]float64{-6, 6}, 15))
	r := probeOp(t, unit, op, 4000)
	holdsOn(t, r, unit, terms(op, 0, operands...), 0)
	if f := r.Features[probes.BlockSize]; f.Value != nil && f.Text() != "8" {
		t.Errorf("the block size is %+v", f)
	}
}

func TestADependenceOnTheRequestIsNamedForWhatItIs(t *testing.T) {
	t.Parallel()
	apart := a100(mma.FP16, mma.FP32)
	apart.cLast, apart.rounding = true, mma.NearestEven
	for want, usesOther := range map[string]func(mma.Batch, int) bool{
		"number of rows in the request, and changes between 7 and 8": func(b mma.Batch, _ int) bool { return b.Len() < 8 },
		"position":   func(_ mma.Batch, row int) bool { return row%2 == 1 },
		"other rows": func(b mma.Batch, row int) bool { return row > 0 && b.C[row-1]>>31 == 1 },
	} {
		t.Run(want, func(t *testing.T) {
			if t.Parallel(); !strings.Contains(want, "number") {
				testenv.Long(t)
			}
			d := a100(mma.FP16, mma.FP32)
			d.other, d.usesOther = apart, usesOther
			r, stated := judge(t, d, 2000)
			if v := r.Verification; v.Status != probes.Unstable || !strings.Contains(v.Reason, want) || !names(r, want) || len(r.Partial.Causes) != 1 ||
				!strings.Contains(r.Partial.HoldsFor, "in requests of") {
				t.Errorf("it is %s: %s%s", v.Status, v.Reason, causesOf(r))
			}
			expect(t, probes.Result{Features: stated}, "block_size=8 block_rounding=toward_zero")
		})
	}
}

func TestProductsOfOneBitFewerAreNotExact(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	d := a100(mma.FP16, mma.FP32)
	d.productBits = 21
	if r, _ := judge(t, d, 2000); r.Twin.Staged().Product.Bits != 21 || r.Features[probes.ExactProducts].Value != false {
		t.Errorf("the twin is %+v, and exact_products %+v", r.Twin.Staged(), r.Features[probes.ExactProducts])
	}
}

func TestNoSetMerelyFencesOffARareFault(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	op := opOf(mma.FP16, mma.FP32, 16)
	t.Run("a lost carry", func(t *testing.T) {
		t.Parallel()
		d := a100(mma.FP16, mma.FP32)
		d.longestCarry = 16
		r, stated := judge(t, d, 20_000)
		holdsOn(t, r, d.asSoftware, terms(op, 1088-0x1p-11, 0x1p-11, 1), rounded(mma.FP32, 1024))
		expect(t, probes.Result{Features: stated}, "block_size=8")
		if names(r, "below 2^") || names(r, "reach 2^") {
			t.Errorf("the size of terms is blamed:%s", causesOf(r))
		}
	})
	t.Run("a faulty product", func(t *testing.T) {
		t.Parallel()
		d := a100(mma.FP16, mma.FP32)
		d.faultOneIn = 65_536
		r, stated := judge(t, d, probes.DefaultVerify)
		if r.Partial == nil || r.Partial.Twin != nil || len(r.Partial.Causes) > 0 {
			t.Fatalf("it is %s%s", r.Verification.Status, causesOf(r))
		}
		expect(t, probes.Result{Features: stated}, "block_size=8 block_rounding=toward_zero exact_products=unknown")
	})
	t.Run("operands that are scaled into bf16", func(t *testing.T) {
		t.Parallel()
		scaled := opOf(mma.E4M3, mma.FP32, 32)
		scaled.Scale, scaled.ScaleBlock = mma.UE8M0, 32
		h100 := a100(mma.BF16, mma.FP32)
		h100.mode.K, h100.size, h100.kept = 32, 16, 26
		unit := software(func(v mma.ScaledVector) uint64 {
			w := mma.Vector{C: v.C}
			for i := range v.A {
				w.A = append(w.A, rounded(mma.BF16, scaled.In.Float(v.A[i])*scaled.Scale.Float(v.SA[0])))
				w.B = append(w.B, rounded(mma.BF16, scaled.In.Float(v.B[i])*scaled.Scale.Float(v.SB[0])))
			}
			return h100.dot(w)
		})
		r := probeOp(t, unit, scaled, 10_000)
		holdsOn(t, r, unit, terms(scaled, 0x1p-24, 256, 0x1p-9), 0x3f000001)
		holdsOn(t, r, unit, terms(scaled, 0x1p-24, 0x1p-9, 256), 0x3f000001)
		t.Log(causesOf(r))
	})
}

func TestAReadingOrACauseMustPredict(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	for name, c := range map[string]struct {
		in           mma.Format
		change       func(*design)
		cause, wrong string
	}{
		"rounding by a hash": {mma.FP16, func(d *design) { d.hashed = true }, "", "sticky"},
		"three bf16 passes":  {mma.FP32, func(d *design) { d.operandBits, d.split = 8, true }, "no one rounding", "product is rounded"},
		"operands in bf16":   {mma.FP32, func(d *design) { d.operandBits = 8 }, "each operand is rounded to 8 bits", "product is rounded"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := a100(c.in, mma.FP32)
			c.change(d)
			r, stated := judge(t, d, 4000)
			if r.Partial == nil || names(r, c.wrong) || c.cause != "" && !names(r, c.cause) {
				t.Errorf("it is %s%s", r.Verification.Status, causesOf(r))
			}
			if f := stated[probes.BlockRounding]; d.hashed && (f.Value != nil || !strings.Contains(f.Reason, "no rule gives")) {
				t.Errorf("the rounding is %+v", f)
			}
		})
	}
}
