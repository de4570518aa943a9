package cpu

import (
	"context"
	"errors"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

var vdpbf16 = mma.Mode{Instruction: "vdpbf16ps", In: mma.BF16, Out: mma.FP32, K: 2}

func need(t *testing.T, mode mma.Mode) {
	t.Helper()
	if !slices.Contains(New().Modes(), mode) {
		t.Skipf("this CPU lacks %v", mode)
	}
}

// randomBatch mixes arbitrary patterns, values near 1, and values whose sums lie near the bottom of the range.
func randomBatch(mode mma.Mode, n int) mma.Batch {
	r := rand.New(rand.NewPCG(1, 2))
	draw := func(f mma.Format, kind, low int) uint64 {
		exponent := []int{0, r.IntN(16) - 8, low + r.IntN(8) - 4}[kind]
		bits, _ := f.Round(math.Ldexp(r.NormFloat64(), exponent))
		if kind == 0 {
			return r.Uint64() >> (64 - f.Bits())
		}
		return bits
	}
	batch := mma.Batch{K: mode.K}
	low := mode.Out.MinExponent()
	for i := range n {
		for range mode.K {
			batch.A, batch.B = append(batch.A, draw(mode.In, i%3, low/2)), append(batch.B, draw(mode.In, i%3, low/2))
		}
		batch.C = append(batch.C, draw(mode.Out, i%3, low))
	}
	return batch
}

func compare(t *testing.T, mode mma.Mode, reference func(a, b []float64, c float64) float64) {
	t.Helper()
	need(t, mode)
	batch := randomBatch(mode, 20_000)
	d, err := New().Run(t.Context(), mode, batch)
	if err != nil || len(d) != batch.Len() {
		t.Fatalf("%d results, error %v", len(d), err)
	}
	for i, got := range d {
		v := batch.Vector(i)
		var a, b []float64
		for j := range v.A {
			a, b = append(a, mode.In.Float(v.A[j])), append(b, mode.In.Float(v.B[j]))
		}
		x := reference(a, b, mode.Out.Float(v.C))
		if want, _ := mode.Out.Round(x); got != want && (!math.IsNaN(x) || !math.IsNaN(mode.Out.Float(got))) {
			t.Fatalf("%x gave %#x, want %#x", v, got, want)
		}
	}
}

// exactFMA returns a×b + c with no rounding, or nil if it is not finite.
func exactFMA(a, b, c float64) *big.Float {
	if x := a*b + c; math.IsNaN(x) || math.IsInf(x, 0) {
		return nil
	}
	sum := new(big.Float).SetPrec(1000).Mul(big.NewFloat(a), big.NewFloat(b))
	return sum.Add(sum, big.NewFloat(c))
}

func TestFP64IsMathFMA(t *testing.T) {
	compare(t, fp64FMA, func(a, b []float64, c float64) float64 { return math.FMA(a[0], b[0], c) })
}

func TestFP32RoundsOnce(t *testing.T) {
	compare(t, fp32FMA, func(a, b []float64, c float64) float64 {
		if sum := exactFMA(a[0], b[0], c); sum != nil {
			x, _ := sum.Float32()
			return float64(x)
		}
		return a[0]*b[0] + c
	})
	// (1 + 2^-12)² + 2^-80 lies just above a tie. A sum in fp64 loses that, and then rounds down to even.
	d, err := New().Run(t.Context(), fp32FMA, mma.Batch{K: 1, A: []uint64{0x3f800800}, B: []uint64{0x3f800800}, C: []uint64{0x17800000}})
	if err != nil || d[0] != 0x3f801001 {
		t.Errorf("got %#x, %v", d, err)
	}
}

func flush(x float64) float64 {
	if math.Abs(x) < 0x1p-126 {
		return math.Copysign(0, x)
	}
	return x
}

func TestVDPBF16PSIsTwoFlushingFMAsOddFirst(t *testing.T) {
	compare(t, vdpbf16, func(a, b []float64, c float64) float64 {
		for _, i := range []int{1, 0} {
			x, y, z := flush(a[i]), flush(b[i]), flush(c)
			c = x*y + z
			if sum := exactFMA(x, y, z); sum != nil {
				c, _ = sum.SetPrec(24).Float64()
				c = float64(float32(flush(c)))
			}
		}
		return c
	})
}

func TestEveryInstructionPassesItsSelfCheck(t *testing.T) {
	for _, s := range New().Skipped() {
		if s.Failed {
			t.Errorf("%v: %s", s.Mode, s.Reason)
		}
	}
	if New().Name() == "" {
		t.Error("no name")
	}
}

func TestOnlySoundInstructionsAreOffered(t *testing.T) {
	mode := mma.Mode{Instruction: "tile", In: mma.BF16, Out: mma.FP32, K: 32}
	pairing := func(partner func(int) int) kernel {
		return func(d, a, b []uint64) {
			for i := range a {
				d[i/32], _ = mma.FP32.Round(mma.FP32.Float(d[i/32]) + mma.BF16.Float(a[i])*mma.BF16.Float(b[partner(i)]))
			}
		}
	}
	u := offer([]instruction{
		{mode: mode, run: pairing(func(i int) int { return i })},
		{mode: mode, run: pairing(func(i int) int { return i ^ 1 })},
		{mode: mode, run: pairing(func(i int) int { return i % 32 })},
		{mode: mode, unusable: errors.New("refused")},
	})
	s := u.Skipped()
	if len(u.Modes()) != 1 || len(s) != 3 || !s[0].Failed || !strings.Contains(s[1].Reason, "self-check") ||
		s[2].Failed || s[2].Reason != "refused" {
		t.Errorf("offered %v, skipped %+v", u.Modes(), s)
	}
}

func TestRunChecksItsArguments(t *testing.T) {
	need(t, fp32FMA)
	batch := randomBatch(fp32FMA, 3)
	before := slices.Clone(batch.C)
	if _, err := New().Run(t.Context(), fp32FMA, batch); err != nil || !slices.Equal(batch.C, before) {
		t.Errorf("error %v, or the batch changed", err)
	}
	if d, err := New().Run(t.Context(), fp32FMA, mma.Batch{K: 1}); err != nil || len(d) != 0 {
		t.Errorf("an empty batch gave %v, %v", d, err)
	}
	if _, err := New().Run(t.Context(), fp32FMA, mma.Batch{K: 1, C: batch.C}); err == nil {
		t.Error("ran a batch with no operands")
	}
	if _, err := New().Run(t.Context(), mma.Mode{Instruction: "wmma"}, batch); err == nil {
		t.Error("ran an unknown mode")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := New().Run(ctx, fp32FMA, batch); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled run gave %v", err)
	}
}
