package mma_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func TestTheRangeOfEachFormat(t *testing.T) {
	for f, want := range map[mma.Format]struct {
		largest, smallest float64
		one               uint64
	}{
		mma.FP64: {math.MaxFloat64, math.SmallestNonzeroFloat64, 0x3ff0000000000000},
		mma.FP32: {math.MaxFloat32, math.SmallestNonzeroFloat32, 0x3f800000},
		mma.TF32: {0x1.ffcp127, 0x1p-136, 0x3f800000},
		mma.FP16: {65504, 0x1p-24, 0x3c00},
		mma.BF16: {0x1.fep127, 0x1p-133, 0x3f80},
		mma.E4M3: {448, 0x1p-9, 0x38},
		mma.E5M2: {57344, 0x1p-16, 0x3c},
		mma.E3M2: {28, 0.0625, 0x0c},
		mma.E2M3: {7.5, 0.125, 0x08},
		mma.E2M1: {6, 0.5, 0x2},
	} {
		smallest := f.Float(f.Encode(mma.Number{Significand: 1, Exponent: f.MinExponent()}))
		if f.Float(f.Largest()) != want.largest || smallest != want.smallest || f.Float(want.one) != 1 {
			t.Errorf("%v runs from %x to %x, and its 1 is %v", f, smallest, f.Float(f.Largest()), f.Float(want.one))
		}
		inf, hasInf := f.Round(math.Inf(-1))
		nan, hasNaN := f.Round(math.NaN())
		if hasInf != f.HasInf() || hasNaN != f.HasNaN() || hasInf && !math.IsInf(f.Float(inf), -1) || hasNaN && !math.IsNaN(f.Float(nan)) {
			t.Errorf("%v has the specials %#x (%v) and %#x (%v)", f, inf, hasInf, nan, hasNaN)
		}
	}
}

// Every number of the narrow formats rounds to itself, and every point between two rounds to the nearer or the even.
func TestRoundingAroundEveryNumber(t *testing.T) {
	for _, f := range mma.Formats()[2:] {
		step := f.Encode(mma.Number{Significand: 1, Exponent: f.MinExponent()})
		for bits := uint64(0); bits < f.Largest(); bits += step {
			x, y := f.Float(bits), f.Float(bits+step)
			middle := (x + y) / 2
			for _, c := range []struct {
				x    float64
				want uint64
			}{{x, bits}, {math.Nextafter(middle, x), bits}, {middle, bits + bits&step}, {math.Nextafter(middle, y), bits + step}} {
				plus, ok := f.Round(c.x)
				if minus, _ := f.Round(-c.x); !ok || plus != c.want || minus != f.Negate(c.want) {
					t.Fatalf("%v rounds ±%x to %#x and %#x, want %#x", f, c.x, plus, minus, c.want)
				}
			}
			if f.Encode(f.Decode(bits)) != bits {
				t.Fatalf("%v does not put %#x together again", f, bits)
			}
		}
	}
}

func TestRoundingBeyondTheLargestNumber(t *testing.T) {
	for _, c := range []struct {
		f    mma.Format
		x    float64
		want uint64
		ok   bool
	}{
		{mma.FP16, 65519.99, 0x7bff, true},
		{mma.FP16, 65520, 0x7c00, true},
		{mma.TF32, 1e300, 0x7f800000, true},
		{mma.E4M3, 464, 0x7e, true},
		{mma.E4M3, 464.01, 0, false},
		{mma.E2M1, -6.9, 0xf, true},
		{mma.E2M1, 7, 0, false},
	} {
		if got, ok := c.f.Round(c.x); got != c.want || ok != c.ok {
			t.Errorf("%v rounds %v to %#x (%v), want %#x (%v)", c.f, c.x, got, ok, c.want, c.ok)
		}
	}
}

func TestWideFormatsAgreeWithTheHardware(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for range 100_000 {
		bits := r.Uint64() >> (12 * r.IntN(2))
		if x := math.Float64frombits(bits); !math.IsNaN(x) {
			if got, _ := mma.FP64.Round(x); got != bits || mma.FP64.Float(bits) != x {
				t.Fatalf("fp64 changes %#x", bits)
			}
		}
		x := math.Ldexp(float64(r.Int64N(1<<27)-1<<26), r.IntN(280)-179)
		if got, _ := mma.FP32.Round(x); got != uint64(math.Float32bits(float32(x))) || mma.FP32.Float(got) != float64(float32(x)) {
			t.Fatalf("fp32 rounds %x to %#x", x, got)
		}
	}
}
