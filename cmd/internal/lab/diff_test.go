package lab_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

func TestVerdicts(t *testing.T) {
	ampere, hidden := once(card, labtest.Ampere), once(card, labtest.Unexplained)
	hidden[0].Modes[0].Fingerprint = ampere[0].Modes[0].Fingerprint // a fault too rare for the fingerprint
	for name, c := range map[string]struct {
		other   history
		verdict lab.Verdict
		reason  string // empty if there is a witness
	}{
		"the same":                {ampere, lab.Same, "same on 4,096 vectors"},
		"verified twins":          {once(card, labtest.Hopper), lab.Different, ""},
		"no twin":                 {once(card, labtest.Unexplained), lab.Different, "the second has no verified twin"},
		"a rare fault":            {hidden, lab.Undecided, "no verified twin"},
		"unstable":                {once(card, labtest.Unstable), lab.Undecided, "unstable"},
		"other versions":          {history{newer(card, labtest.Ampere)}, lab.Undecided, "different versions"},
		"twins of other versions": {history{newer(card, labtest.Hopper)}, lab.Different, ""},
	} {
		l := labOf(ampere, c.other)
		p := check(lab.Compare(t.Context(), check(l.Source("m0")), check(l.Source("m1")), mma.OpFilter{})).Pairs[0]
		if p.Verdict != c.verdict || !strings.Contains(p.Reason, c.reason) || (p.Witness != nil) != (c.reason == "") {
			t.Errorf("%s: %s, %q, witness %v", name, p.Verdict, p.Reason, p.Witness)
		}
	}
}

func TestWitnessesOfKnownGPUsAreSmallAndTrue(t *testing.T) {
	l := labOf()
	for _, c := range []struct {
		x, y   string
		filter mma.OpFilter
	}{
		{"v100", "a100", mma.OpFilter{Filter: mma.Filter{In: mma.FP16, Instruction: "wmma"}}},
		{"a100", "h100", mma.OpFilter{Filter: mma.Filter{Out: mma.FP32, Instruction: "wmma"}}},
		{"ada1000", "h100", mma.OpFilter{Filter: mma.Filter{In: mma.E4M3, Out: mma.FP32, Instruction: "mma"}}},
	}[testenv.Size(2, 0):] {
		x, y := check(l.Source("sim:"+c.x)), check(l.Source("sim:"+c.y))
		for _, p := range check(lab.Compare(t.Context(), x, y, c.filter)).Pairs {
			w, filter := p.Witness, mma.OpFilter{Filter: mma.Filter{In: p.X.In, Out: p.X.Out, Instruction: p.X.Instruction}}
			if w == nil {
				t.Fatalf("%s and %s have no witness in %v", c.x, c.y, p.X.Op())
			}
			products := len(slices.DeleteFunc(slices.Clone(w.A), func(a uint64) bool { return a == 0 }))
			if products > 3 || w.X == w.Y || check(x.Twin(filter)).Model.Dot(w.Vector) != w.X || check(y.Twin(filter)).Model.Dot(w.Vector) != w.Y {
				t.Errorf("%s and %s in %v: %x", c.x, c.y, p.X.Op(), w)
			}
		}
	}
}

func TestOnlyAVerifiedTwinStandsForADevice(t *testing.T) {
	for result, want := range map[string]string{
		labtest.Ampere: "<nil>", labtest.Unverified: "skipped verification", labtest.Unexplained: "no twin gives", labtest.Unstable: "two answers",
	} {
		if _, err := check(labOf(once(card, result)).Source("m0")).Twin(mma.OpFilter{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v, want %s", result, err, want)
		}
	}
}

func TestABoundDiffersOnlyFromAValueBelowIt(t *testing.T) {
	carry := func(n int, c probes.Certainty) *probes.Result {
		return &probes.Result{Features: map[string]probes.Feature{probes.ExtraCarryBits: {Value: n, Certainty: c}}}
	}
	bound := carry(3, probes.AtLeast)
	for other, want := range map[*probes.Result]int{carry(4, probes.AtLeast): 0, carry(3, probes.Exact): 0, carry(9, probes.Exact): 0, carry(2, probes.Exact): 1, {}: 0} {
		if len(lab.DifferingFeatures(bound, other)) != want || len(lab.DifferingFeatures(other, bound)) != want {
			t.Errorf("≥3 against %v: want %d differences", other.Features, want)
		}
	}
}
