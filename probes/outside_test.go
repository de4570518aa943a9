package probes

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// each is a unit that computes one vector at a time.
type each func(mma.Vector) uint64

func (each) Modes() []mma.Mode { return nil }

func (dot each) Run(_ context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	d := make([]uint64, batch.Len())
	for i := range d {
		d[i] = dot(batch.Vector(i))
	}
	return d, nil
}

func catalogued(t *testing.T, id string, filter mma.Filter) twin.Model {
	t.Helper()
	gpu, err := twin.Lookup(id)
	if err != nil {
		t.Fatal(err)
	}
	mode, err := filter.Pick(gpu.Modes())
	if err != nil {
		t.Fatal(err)
	}
	e, _ := gpu.Entry(mode)
	return e.Model
}

var mixed = mma.Filter{In: mma.FP16, Out: mma.FP32}

func probed(t *testing.T, unit mma.Unit, m twin.Model, verify int) Result {
	t.Helper()
	r, err := Probe(t.Context(), unit, modeOf(m), Options{Verify: verify, Seed: 7})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestProductsThatAreRoundedToTheInputFormatAreFound(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	m := catalogued(t, "a100", mixed)
	r := probed(t, each(func(v mma.Vector) uint64 {
		w := mma.Vector{C: v.C}
		for i := range v.A {
			p, _ := m.In.Round(m.In.Float(v.A[i]) * m.In.Float(v.B[i]))
			w.A, w.B = append(w.A, p), append(w.B, 0x3c00)
		}
		return m.Dot(w)
	}), m, 2000)
	want := twin.Rounder{Format: mma.FP16, Bits: 11, Rounding: mma.NearestEven, Overflow: twin.OverflowInfinity}
	if got := r.Twin.Staged().Product; r.Verification.Status != Verified || got != want || r.Features[ExactProducts].Value != false {
		t.Errorf("it is %s, with %+v and %+v", r.Verification.Status, got, r.Features[ExactProducts])
	}
}

func TestAFloorThatShowsOnlyInTheCarriesIsFound(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	m := catalogued(t, "a100", mixed)
	m.In, m.Out, m.NaN = mma.E5M2, mma.FP16, 0x7fff
	cut := twin.Aligner{Bits: 26, Rounding: mma.TowardZero}
	m = m.WithRules(twin.Rules{Zero: twin.ZeroPositive, Fused: twin.Stage{
		Products: cut, Accumulator: cut, Floor: -21, Wrap: twin.WrapMagnitude, CarryBits: 3,
		Result: twin.Rounder{Format: mma.FP16, Bits: 11, Rounding: mma.NearestEven, Overflow: twin.OverflowInfinity},
	}})
	if r := probed(t, each(m.Dot), m, 2000); r.Verification.Status != Verified || !r.Twin.Equal(m) {
		t.Errorf("it is %s, with %+v", r.Verification.Status, r.Twin.Staged())
	}
}

func TestUnitsOutsideTheFamilyAreNeverVerified(t *testing.T) {
	t.Parallel()
	m := catalogued(t, "a100", mixed)
	up, down := m, m
	up.Rounding, down.Rounding = mma.Up, mma.Down
	coins, flips := rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(2, 2))
	for name, c := range map[string]struct {
		unit each
		want Status
	}{
		"stochastic rounding": {func(v mma.Vector) uint64 { return pick(coins, up, down).Dot(v) }, Unstable},
		"a bit that flips once in 20,000": {func(v mma.Vector) uint64 {
			if flips.IntN(20_000) == 0 {
				return m.Dot(v) ^ 1
			}
			return m.Dot(v)
		}, Unstable},
		"a bit that flips for one result in 16,384": {func(v mma.Vector) uint64 {
			if d := m.Dot(v); d&0x3fff != 0x2a57 {
				return d
			}
			return m.Dot(v) ^ 4
		}, Unexplained},
		"a multiplier that ignores the last bit of b": {func(v mma.Vector) uint64 {
			w := mma.Vector{A: v.A, C: v.C}
			for _, b := range v.B {
				w.B = append(w.B, b&^1)
			}
			return m.Dot(w)
		}, Unexplained},
		"an adder that loses its highest carry": {func(v mma.Vector) uint64 {
			if vectors.Products(v) < 4 {
				return m.Dot(v)
			}
			if first := m.Explain(v)[0]; first.Alignment != 0 && first.Sum.MantExp(nil) > first.Exponent+4 {
				return m.Dot(v) ^ 1<<23
			}
			return m.Dot(v)
		}, Unexplained},
		"a unit that always gives zero": {func(mma.Vector) uint64 { return 0 }, Unexplained},
		"noise":                         {func(mma.Vector) uint64 { return uint64(rand.Uint32()) }, Unstable},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			verify := 2000
			if !strings.Contains(name, "stochastic") {
				testenv.Long(t)
			}
			if strings.Contains(name, "flips") {
				verify = DefaultVerify
			}
			r := probed(t, c.unit, m, verify)
			v := r.Verification
			if v.Status != c.want || v.Mismatches == 0 || v.Reason == "" || v.Counterexample == nil {
				t.Fatalf("verification is %+v, want %s", v, c.want)
			}
			if x := v.Counterexample; c.want == Unexplained && c.unit(padded(m, x.Vector())) != uint64(x.D) {
				t.Errorf("the unit does not give the counterexample %+v", x)
			}
			for name, f := range r.Features {
				if !f.Unconfirmed || f.Certainty != Unknown && (name != ExactProducts || f.Value != false) {
					t.Errorf("%s is claimed: %+v", name, f)
				}
			}
			if err := Recheck(r); err != nil || r.Fingerprint.Hash == "" {
				t.Errorf("recheck gave %v, and the fingerprint is %+v", err, r.Fingerprint)
			}
			if products := vectors.Products(v.Counterexample.Vector()); strings.Contains(name, "multiplier") && products > 2 {
				t.Errorf("the counterexample keeps %d products", products)
			}
		})
	}
}

func padded(m twin.Model, v mma.Vector) mma.Vector {
	batch := mma.Batch{K: m.Order.K()}
	batch.Append(v)
	return batch.Vector(0)
}

// farm deals vectors to its processors in turn. The eighteenth gets the last bit wrong.
type farm struct {
	twinUnit
	next int
}

const processors = 28

func (f *farm) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	d, err := f.twinUnit.Run(ctx, mode, batch)
	for i := range d {
		if f.next++; f.next%processors == 17 {
			d[i] ^= 1
		}
	}
	return d, err
}

func (f *farm) Locate(_ context.Context, _ mma.Mode, v mma.Vector) (results []uint64, places []string, _ error) {
	for i := range processors {
		results, places = append(results, f.Model.Dot(v)), append(places, fmt.Sprint("SM ", i))
	}
	results[17] ^= 1
	return results, places, nil
}

func TestAFaultyProcessorIsNamed(t *testing.T) {
	t.Parallel()
	m := catalogued(t, "a100", mixed)
	r := probed(t, &farm{twinUnit: twinUnit{Model: m}}, m, 1000)
	if v := r.Verification; v.Status != Unstable || !strings.Contains(v.Reason, "; SM 17 disagreed") {
		t.Errorf("verification is %+v", v)
	}
	if p := r.Partial; len(p.Causes) == 0 || !strings.HasPrefix(p.Causes[0].Text, "SM 17 gives") {
		t.Errorf("the causes are %+v", p.Causes)
	}
}

func TestWithoutVerificationEveryFeatureIsUnconfirmed(t *testing.T) {
	t.Parallel()
	m := catalogued(t, "v100", mixed)
	r := probed(t, twinUnit{Model: m}, m, 0)
	if r.Verification.Status != Skipped || r.Features[BlockSize].Text() != "4" {
		t.Errorf("verification is %+v, and the block size %+v", r.Verification, r.Features[BlockSize])
	}
	for name, f := range r.Features {
		if !f.Unconfirmed {
			t.Errorf("%s is confirmed", name)
		}
	}
}

func TestAnOutputThatNoTwinHasGetsOnlyAFingerprint(t *testing.T) {
	t.Parallel()
	mode := mma.Mode{Instruction: "dot", In: mma.E4M3, Out: mma.E3M2, K: 2}
	r, err := Probe(t.Context(), each(func(v mma.Vector) uint64 { return v.C }), mode, Options{Verify: 10})
	if err != nil || r.Verification.Status != Unexplained || r.Twin != nil || r.Fingerprint.Hash == "" || Recheck(r) != nil {
		t.Errorf("got %+v, %v", r, err)
	}
	if r.Out = mma.E5M2; Recheck(r) != nil { // as earlier releases stored it
		t.Error(Recheck(r))
	}
}

// failing is a twin whose nth batch goes wrong.
type failing struct {
	twinUnit
	n    int
	fail func([]uint64) ([]uint64, error)
}

func (f *failing) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	d, err := f.twinUnit.Run(ctx, mode, batch)
	if f.n--; f.n == -1 {
		return f.fail(d)
	}
	return d, err
}

func TestAFailureOfAnyBatchIsAnErrorAndNoResult(t *testing.T) {
	t.Parallel()
	narrow := catalogued(t, "v100", mma.Filter{In: mma.FP16, Out: mma.FP32, Instruction: "mma"})
	narrow.In = mma.E2M1 // its order is surveyed in another way
	for _, m := range []twin.Model{catalogued(t, "v100", mixed), narrow}[:testenv.Size(1, 2)] {
		count := &failing{twinUnit: twinUnit{Model: m}, n: -1}
		probed(t, count, m, 100)
		for n := range -1 - count.n {
			want := []string{"unplugged", "results for", "wider than"}[n%3]
			unit := &failing{twinUnit{Model: m}, n, func(d []uint64) ([]uint64, error) {
				switch want {
				case "unplugged":
					return nil, errors.New(want)
				case "results for":
					return d[1:], nil
				}
				return append(d[1:], math.MaxUint64), nil
			}}
			r, err := Probe(t.Context(), unit, modeOf(m), Options{Verify: 100, Seed: 7})
			if err == nil || !strings.Contains(err.Error(), want) || r.Features != nil || unit.n != -1 {
				t.Errorf("batch %d: got %v after %d more batches, want %q", n, err, -1-unit.n, want)
			}
		}
	}
}

func TestBadOptionsAndCancellation(t *testing.T) {
	t.Parallel()
	m := catalogued(t, "v100", mixed)
	for want, options := range map[string]Options{"give 0 to": {Verify: -1}, "100000001 vectors": {Verify: MaxVerify + 1}, "below 2^53": {Seed: 1 << 53}} {
		if _, err := Probe(t.Context(), twinUnit{Model: m}, modeOf(m), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v", options, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Probe(ctx, each(m.Dot), modeOf(m), Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled probe gave %v", err)
	}
}

// This unit turns a and c below the normal range into +0, and b into a zero of its own sign. It then adds zeros as
// IEEE 754 does, so it gives −0 only if a sum underflows, and every later term is −0 too. No twin tells a from b.
func TestASignOfZeroThatNoTwinHasIsNeverVerified(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	m := twin.Model{
		In: mma.BF16, Out: mma.FP32, Exact: true, Rounding: mma.NearestEven, ResultBits: 24,
		FlushResults: twin.FlushSubnormal, Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
	if err := m.Order.UnmarshalText([]byte("((((c (0-1)) (2-3)) (4-5)) (6-7))")); err != nil {
		t.Fatal(err)
	}
	flushed := func(f mma.Format, x uint64) uint64 {
		if math.Abs(f.Float(x)) < math.Ldexp(1, f.MinExponent()) {
			return 0
		}
		return x
	}
	unit := each(func(v mma.Vector) uint64 {
		w := mma.Vector{C: flushed(m.Out, v.C)}
		for i := range v.A {
			w.A, w.B = append(w.A, flushed(m.In, v.A[i])), append(w.B, flushed(m.In, v.B[i])|v.B[i]&m.In.SignBit())
		}
		return m.Dot(w)
	})
	r := probed(t, unit, m, 1)
	if v := r.Verification; v.Status != Unexplained || uint64(v.Counterexample.D^v.Counterexample.Twin) != m.Out.SignBit() {
		t.Errorf("verification is %+v, and the sign of zero %s", v, r.Features[ZeroSign].Text())
	}
}

func modeOf(m twin.Model) mma.Mode { return opOf(m).Mode }
