package probes_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/relatives"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// truthOf lists the values that a relative's features may be given as exact. Those marked ! must be.
func truthOf(u relatives.Unit) map[string]string {
	truth := map[string]any{
		"!" + probes.BlockSize: u.Step, "!" + probes.BlockRounding: u.Rounding, probes.ExtraAlignmentBits: u.Places - 23,
		probes.ExactProducts: true, probes.SubnormalIn: true, probes.AlignmentRounding: mma.TowardZero, probes.GroupSize: u.Group,
		probes.PlacesBelowC: u.CPlaces, probes.PlacesOfC: u.Places, probes.NormalisedProducts: false,
	}
	switch u.Family {
	case "rdna3":
		truth[probes.SubnormalIn], truth[probes.RoundingOfC] = u.Op.In == mma.FP16, mma.TowardZero
		truth["!"+probes.ExactIntegers] = false
		if u.Op.Out == mma.FP16 {
			delete(truth, "!"+probes.ExactIntegers) // the error may be too small for the format
		}
	case "rdna4":
		truth[probes.AlignmentRounding], truth[probes.RoundingOfC] = mma.Down, mma.Down
	case "cdna3", "cdna4":
		truth[probes.PlacesBelowC], truth[probes.PlacesOfC], truth[probes.RoundingOfC] = u.SumPlaces, u.CPlaces, mma.Down
	case "groups":
		truth["!"+probes.Scaling], truth["!"+probes.NaNScale], truth[probes.ZeroScale] = "group_sums", "nan", "zero"
	default:
		truth = map[string]any{
			"!" + probes.BlockSize: 2, "!" + probes.BlockRounding: u.Rounding, probes.ImmediateNormalisation: true,
			probes.SubnormalIn: u.Family == "amx" && u.Op.In == mma.FP16,
		}
		if u.Family == "amx" && u.Group > 2 { // a chain of two products is a pair
			truth["!"+probes.BlockSize] = 1
		}
	}
	if strings.HasPrefix(u.Family, "rdna") && u.Places < 22 && u.Op.Out == mma.FP32 { // sums may be too short to be rounded
		delete(truth, "!"+probes.BlockRounding)
		truth[probes.BlockRounding] = u.Rounding
	}
	texts := map[string]string{}
	for name, value := range truth {
		texts[name] = fmt.Sprint(value)
	}
	return texts
}

func TestRelativesOfEachVendorsRuleVerify(t *testing.T) {
	first, _ := strconv.Atoi(os.Getenv("TCPROBE_FAMILY"))
	each := testenv.Size(1, 6)
	for n, family := range relatives.Families {
		for i := first * each; i < (first+1)*each; i++ {
			t.Run(fmt.Sprint(family, "/", i), func(t *testing.T) {
				t.Parallel()
				u := relatives.Draw(rand.New(rand.NewPCG(uint64(i), uint64(n))), family)
				r, err := probes.ProbeOp(t.Context(), u, u.Op, probes.Options{Verify: testenv.Size(3000, 20_000), Seed: 1})
				if err != nil || r.Verification.Status != probes.Verified || r.Batches > 12 {
					t.Fatalf("%v: %v, %s after %d batches, with %+v", u, err, r.Verification.Status, r.Batches, r.Verification)
				}
				if r.Twin.NaN == 0 {
					t.Errorf("%v: the twin does not say which NaN comes out", u)
				}
				if err := probes.Recheck(r); err != nil {
					t.Errorf("%v: %v", u, err)
				}
				for name, want := range truthOf(u) {
					required := name[0] == '!'
					if required {
						name = name[1:]
					}
					if f := r.Features[name]; (required || f.Certainty == probes.Exact) && f.Text() != want {
						t.Errorf("%v: %s is %s %q (%s), want %s", u, name, f.Certainty, f.Text(), f.Reason, want)
					}
				}
			})
		}
	}
}

// BenchmarkRelatives probes another unit of the family each time. The target is 5 s a mode.
func BenchmarkRelatives(b *testing.B) {
	for _, family := range relatives.Families {
		b.Run(family, func(b *testing.B) {
			r := rand.New(rand.NewPCG(1, 1))
			for b.Loop() {
				u := relatives.Draw(r, family)
				if result, err := probes.ProbeOp(b.Context(), u, u.Op, probes.Options{Verify: probes.DefaultVerify, Seed: 1}); result.Verification.Status != probes.Verified {
					b.Fatalf("%v: %s (%v)", u, result.Verification.Status, err)
				}
			}
		})
	}
}
