package probes_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// changeRule changes one rule at random, in one of the stages that a twin uses.
func changeRule(r *rand.Rand, m twin.Model) twin.Model {
	for {
		rules, out := m.Staged(), m.Out
		s := rules.Stage(m.Order, r.IntN(len(m.Order.Blocks())))
		a, x := choose(r, &s.Products, &s.Sums, &s.Accumulator), choose(r, &s.Result, &s.Result, &rules.Final, &rules.Product)
		rule, step := choose(r, mma.Roundings()...), choose(r, -2, -1, 1, 2)
		choose(r,
			func() { a.Bits += step },
			func() { a.Rounding = rule },
			func() { a.Headroom += step },
			func() { a.Reach = a.Bits + r.IntN(8) - 2 },
			func() { s.Floor = out.MinExponent() - r.IntN(16) },
			func() { s.ZerosAlign = !s.ZerosAlign },
			func() { s.Complement = !s.Complement },
			func() { s.Sticky = choose(r, twin.StickyRounding, twin.StickyBelow, twin.StickyLast) },
			func() {
				s.Wrap, s.CarryBits = choose(r, twin.WrapMagnitude, twin.WrapSigned, twin.WrapSaturate), 1+r.IntN(6)
			},
			func() { s.Exponent = choose(r, "", twin.ExponentLargest) },
			func() { x.Rounding = rule },
			func() { x.Bits += step },
			func() { x.First, x.FirstBits = rule, x.Bits+1+r.IntN(30) },
			func() {
				x.Flush = choose(r, "", twin.FlushBeforeRounding, twin.FlushAfterRounding, twin.FlushSubnormal)
			},
			func() { x.Overflow = choose(r, twin.OverflowInfinity, twin.OverflowIEEE, twin.OverflowSaturate) },
			func() {
				rules.Product = twin.Rounder{Bits: vectors.ProductBits(m.Op("")) - 1 - r.IntN(4), Rounding: rule}
			},
			func() {
				rules.Final, s.Result = cmp.Or(rules.Final, s.Result), twin.Rounder{Bits: out.Precision() + 1 + r.IntN(30), Rounding: rule}
			},
			func() { rules.NormaliseProducts = !rules.NormaliseProducts },
			func() { rules.Inputs = choose(r, "", twin.SubnormalsZero, twin.SubnormalsPositive) },
			func() { rules.C = choose(r, "", twin.SubnormalsZero, twin.SubnormalsPositive) },
			func() { rules.Zero = choose(r, twin.ZeroPositive, twin.ZeroUnderflow, twin.ZeroIEEE) },
		)()
		if other := m.WithRules(rules); other.Validate() == nil && !other.Equal(m) {
			return other
		}
	}
}

// contradicted lists the features that say otherwise than a field of their own twin.
func contradicted(r probes.Result) (faults []string) {
	rules := r.Twin.Staged()
	wraps := slices.ContainsFunc([]twin.Stage{rules.Fused, rules.Group, rules.Merge, rules.Join}, func(s twin.Stage) bool { return s.Wrap != "" })
	for name, contradicts := range map[string]func(probes.Feature) bool{
		probes.ExactProducts: func(f probes.Feature) bool {
			return f.Value == true && rules.Product.Bits != 0 && rules.Product.Bits < vectors.ProductBits(r.Op())
		},
		probes.SubnormalIn:        func(f probes.Feature) bool { return f.Value != (rules.Inputs == "") },
		probes.NormalisedProducts: func(f probes.Feature) bool { return f.Value != rules.NormaliseProducts },
		probes.ExtraCarryBits:     func(f probes.Feature) bool { return f.Value != 0 && !wraps },
		probes.NaN:                func(f probes.Feature) bool { return f.Value != "varies" && f.Value != r.Out.Hex(r.Twin.NaN) },
	} {
		if f := r.Features[name]; f.Certainty == probes.Exact && contradicts(f) {
			faults = append(faults, fmt.Sprintf("%s is %v, against the twin", name, f.Value))
		}
	}
	return faults
}

// TCPROBE_FAMILY names another first seed, and TCPROBE_UNITS their number.
func TestNoVerifiedTwinDiffersFromAKnownGPUWithChangedRules(t *testing.T) {
	t.Parallel()
	first, _ := strconv.ParseUint(os.Getenv("TCPROBE_FAMILY"), 10, 64)
	units, _ := strconv.ParseUint(cmp.Or(os.Getenv("TCPROBE_UNITS"), strconv.Itoa(testenv.Size(1, 24))), 10, 64)
	var known []twin.Model
	for _, id := range []string{"v100", "a100", "rtx4090", "h100", "w7900", "r9700", "mi250x", "mi300x"} {
		gpu, err := twin.Lookup(id)
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range gpu.Entries {
			if !slices.ContainsFunc(known, e.Model.Equal) {
				known = append(known, e.Model)
			}
		}
	}
	for seed := first; seed < first+units; seed++ {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 23))
			unit := changeRule(random, choose(random, known...))
			if random.IntN(2) == 0 {
				unit = changeRule(random, unit)
			}
			r := probeOp(t, infer.TwinUnit{Model: unit}, unit.Op("dot"), 20_000)
			if t.Logf("%d: %s", seed, r.Verification.Status); r.Verification.Status != probes.Verified {
				return
			}
			faults := contradicted(r)
			// These vectors are aimed at the true rules, which no probe knows.
			if v, d, differ := probes.DistinguishChained(unit, *r.Twin, 40_000); differ {
				faults = append(faults, fmt.Sprintf("%#x gives %#x, and the verified twin %#x", v.Vector, d[0], d[1]))
			} else if seed%4 == 0 && r.Twin.NaN != 0 {
				again := probeOp(t, infer.TwinUnit{Model: *r.Twin}, r.Op(), 20_000)
				for name, f := range r.Features {
					if g := again.Features[name]; f.Text() != g.Text() || f.Certainty != g.Certainty {
						faults = append(faults, fmt.Sprintf("%s is %s %s, and that of the twin %s %s", name, f.Certainty, f.Text(), g.Certainty, g.Text()))
					}
				}
			}
			if len(faults) > 0 {
				want, _ := json.Marshal(unit)
				got, _ := json.Marshal(r.Twin)
				t.Errorf("%s\nunit %s\ntwin %s", strings.Join(faults, "\n"), want, got)
			}
		})
	}
}
