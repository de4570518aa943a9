package probes_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	designfile "github.com/tcprobe/tcprobe/internal/twinfile/design"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// drawNarrow returns a design with an output of at most 8 bits, and the features that it has.
func drawNarrow(seed uint64) (text string, truth map[string]any) {
	r := rand.New(rand.NewPCG(seed, 8))
	usual := strings.Fields("e4m3 e5m2 binary8p4se binary8p3se e4m3fnuz e3m4 e4m3b11fnuz binary8p4sf")
	out, _ := mma.ParseFormat(usual[seed%uint64(len(usual))])
	if seed%3 == 2 {
		for out = 0; out.Bits() > 8 || !twin.CanOutput(out); {
			out = choose(r, mma.Formats()...)
		}
	}
	in := choose(r, out, out, mma.E4M3, mma.E5M2, mma.FP16)
	size := choose(r, 1, 2, 4, 4, 8)
	truth = map[string]any{
		probes.BlockSize: size, probes.BlockRounding: choose(r, "nearest_even", "nearest_even", "toward_zero", "nearest_away", "down"),
		probes.SubnormalIn: r.IntN(4) > 0, probes.SubnormalOut: r.IntN(4) > 0, probes.Overflow: choose(r, "infinity", "largest_finite"),
		probes.ResultBits: out.Precision(),
	}
	if r.IntN(3) > 0 {
		truth[probes.ExtraAlignmentBits], truth[probes.AlignmentRounding] = choose(r, -14, -12, -10, 0, 1), choose(r, "toward_zero", "toward_zero", "down")
	}
	text = fmt.Sprintf("version = 1\n[[mode]]\nin = %q\nout = %q\nk = %d\n", in, out, max(4, size*choose(r, 1, 2)))
	for _, name := range probes.Features() {
		if value, ok := truth[name]; ok {
			text += fmt.Sprintf("%s = %#v\n", name, value)
		}
	}
	return text, truth
}

func TestNarrowOutputsGetTrueVerdicts(t *testing.T) {
	for seed := range uint64(testenv.Size(2, 16)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			text, truth := drawNarrow(seed)
			d, err := designfile.Read(strings.NewReader(text))
			if err != nil {
				t.Fatal(err, "\n", text)
			}
			op := d.Modes[0].Op()
			r, err := probes.ProbeOp(t.Context(), twin.GPU{Entries: d.Modes}, op, probes.Options{Verify: 5000, Seed: 1})
			if err != nil || r.Verification.Status != probes.Verified {
				t.Fatalf("%v: %v\n%s", r.Verification.Status, err, text)
			}
			if err := probes.Recheck(r); err != nil {
				t.Errorf("%v\n%s", err, text)
			}
			known := 0
			for name, want := range truth {
				f := r.Features[name]
				least, _ := f.Int()
				if f.Certainty == probes.Exact {
					known++
				}
				if f.Certainty == probes.Exact && f.Text() != fmt.Sprint(want) || f.Certainty == probes.AtLeast && least > want.(int) {
					t.Errorf("%s is %s %v (%s)\n%s", name, f.Certainty, f.Value, f.Reason, text)
				}
			}
			if _, loses := truth[probes.ExtraAlignmentBits]; !loses && r.Features[probes.ExtraAlignmentBits].Certainty == probes.Exact {
				t.Errorf("an exact adder has %v extra bits\n%s", r.Features[probes.ExtraAlignmentBits].Value, text)
			}
			if seed%3 != 2 && known < 2 {
				t.Errorf("only %d features are known\n%s", known, text)
			}
		})
	}
}

// spoiled changes some results of a twin, so that no twin explains it.
type spoiled struct {
	twin.GPU
	spoil func(v mma.Vector, d uint64) uint64
}

func (s spoiled) Run(ctx context.Context, mode mma.Mode, batch mma.Batch) ([]uint64, error) {
	d, err := s.GPU.Run(ctx, mode, batch)
	for i := range d {
		d[i] = s.spoil(batch.Vector(i), d[i])
	}
	return d, err
}

func TestNarrowOutputsOutsideTheFamilyGetNothingFalse(t *testing.T) {
	for seed := range uint64(testenv.Size(1, 6)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			text, truth := drawNarrow(seed)
			d, err := designfile.Read(strings.NewReader(text))
			if err != nil {
				t.Fatal(err)
			}
			op := d.Modes[0].Op()
			unit := spoiled{twin.GPU{Entries: d.Modes}, func(v mma.Vector, d uint64) uint64 {
				if slices.ContainsFunc(v.A, func(a uint64) bool { return op.In.Decode(a).Class == mma.NaN }) {
					return 0
				}
				return d
			}}
			r, err := probes.ProbeOp(t.Context(), unit, op, probes.Options{Verify: 3000, Seed: 1})
			if err != nil || r.Verification.Status != probes.Unexplained || probes.Recheck(r) != nil {
				t.Fatalf("%v: %v, %v\n%s", r.Verification.Status, err, probes.Recheck(r), text)
			}
			for name, want := range truth {
				if f := r.Partial.Features[name]; f.Certainty == probes.Exact && f.Text() != fmt.Sprint(want) {
					t.Errorf("%s is %v, by %s\n%s", name, f.Value, f.Basis, text)
				}
			}
		})
	}
}
