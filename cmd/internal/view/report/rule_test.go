package report

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

var fixture = labtest.Card("Fixture", "570.1")

// says checks that a report has some words, or lacks those that begin with "!".
func says(t *testing.T, r Report, format string, words ...string) {
	t.Helper()
	got := oneLine(written(t, r, format))
	for _, want := range words {
		if text, lacks := strings.CutPrefix(want, "!"); strings.Contains(got, text) == lacks {
			t.Errorf("%s: want %q in: %s", format, want, got)
		}
	}
}

func diffOfTwins(t *testing.T, x, y twin.Model) Report {
	t.Helper()
	l := lab.Local([]protocol.DeviceResult{labtest.RunOfTwin(fixture, 1, x), labtest.RunOfTwin(fixture, 1, y)})
	return Diff(check(lab.Compare(t.Context(), lab.Source{Device: l.Devices[0]}, lab.Source{Device: l.Devices[1]}, mma.OpFilter{})), "")
}

func TestDiffNamesTheRuleInEveryFormat(t *testing.T) {
	r := catalogueDiff(t, "a100", "mi300x", "bf16")
	for _, r.Full = range []bool{false, true} {
		for _, format := range []string{"text", "markdown", "html"} {
			says(t, r, format, "Rule that acts", "Alignment of c")
		}
	}
	says(t, r, "csv", ",rules ", ",fused.accumulator.", ",join.accumulator.")
	says(t, r, "json", `"rules": [ { "names": [ "fused.accumulator.`)
	if err := labtest.Conforms(t, []byte(written(t, r, "json"))); err != nil {
		t.Error(err)
	}
}

func TestRulesInWords(t *testing.T) {
	ampere := *labtest.Result(labtest.Ampere).Twin
	for want, change := range map[string]func(*twin.Rules){
		"Alignment of c (bits kept) 25 24":                func(r *twin.Rules) { r.Fused.Accumulator.Bits = 24 },
		"Alignment of c 25 bits, Truncate all bits kept":  func(r *twin.Rules) { r.Fused.Accumulator = twin.Aligner{} },
		"Rounding of a product all bits kept 21 bits, RU": func(r *twin.Rules) { r.Product = twin.Rounder{Bits: 21, Rounding: mma.Up} },
		"Rounding of a sum (direction) Truncate RNE":      func(r *twin.Rules) { r.Fused.Result.Rounding = mma.NearestEven },
		"A subnormal c becomes unchanged zero":            func(r *twin.Rules) { r.C = twin.SubnormalsZero },
		"NaN from a NaN operand none 0x7fc00000":          func(r *twin.Rules) { r.OperandNaN = 0x7fc00000 },
	} {
		rules := ampere.Staged()
		change(&rules)
		r := diffOfTwins(t, ampere, ampere.WithRules(rules))
		if says(t, r, "text", want); labtest.Conforms(t, []byte(written(t, r, "json"))) != nil {
			t.Errorf("%s: the JSON does not conform", want)
		}
	}
}

func TestTwinsWithOneFingerprintDifferInEveryView(t *testing.T) {
	with, without := labtest.Floors()
	s := labtest.Empty(t)
	check(0, s.Update(t.Context(), func(tx *store.Tx) error {
		run := func(daysAgo int, m twin.Model) protocol.DeviceResult { return labtest.RunOfTwin(fixture, daysAgo, m) }
		labtest.Enrol(tx, "one", nil, fixture, run(1, with))
		labtest.Enrol(tx, "two", nil, fixture, run(9, with), run(1, without))
		return nil
	}))
	l := labtest.Lab(t, s)
	says(t, Fleet(l), "text", "2 groups", "mma A B", "verified twins that differ on a witness")
	says(t, Fleet(l), "json", `"class": "B"`, `"group": "B"`, `"kind": "drift"`)
	says(t, Fleet(l), "csv", ",570.1,A,", ",570.1,B,")
	says(t, History(l.Devices), "text", "changed in 1 mode", "The witness ", "Alignment floor: -23 | none")
	says(t, diffOfTwins(t, with, without), "text", "Alignment floor -23 none")
}

func TestNoneLost(t *testing.T) {
	const (
		exactly  = "no bit was ever lost in alignment: the terms are added as if exactly"
		enough   = "no bit was ever lost in alignment, and no vector was found in these formats that needs more"
		directed = "directed vectors show no more"
	)
	for name, c := range map[string]struct {
		result, reason  string
		bound, evidence int
		cutsC, none     bool
	}{
		"an exact adder":           {result: labtest.Ampere, reason: exactly, bound: 18, none: true},
		"narrow formats":           {result: labtest.Ampere, reason: enough, bound: -13, none: true},
		"a true bound":             {result: labtest.Ampere, reason: "no vector was found in these formats that tells 17 from more", bound: 17},
		"only c is cut":            {result: labtest.Ampere, reason: exactly, bound: 18, cutsC: true},
		"a recording":              {result: labtest.Consistent, reason: exactly, bound: 18, none: true},
		"tame rows":                {result: labtest.Consistent, reason: enough, bound: 1},
		"directed, to the end":     {result: labtest.Directed, reason: directed, bound: 277, none: true},
		"directed, with no loss":   {result: labtest.Directed, reason: directed, bound: 35, evidence: 1, none: true},
		"directed, and a lost bit": {result: labtest.Directed, reason: directed, bound: 2, evidence: 2},
	} {
		t.Run(name, func(t *testing.T) {
			run := labtest.Run(fixture, 1, c.result)
			m := &run.Modes[0]
			features, _ := lab.Stated(m)
			features[probes.ResultBits] = probes.Feature{Value: 24, Certainty: probes.Exact}
			f := probes.Feature{Value: c.bound, Certainty: probes.AtLeast, Reason: c.reason, Evidence: make([]probes.Evidence, c.evidence)}
			features[probes.ExtraAlignmentBits] = f
			rules := m.Twin.Staged()
			if rules.Fused.Products = (twin.Aligner{}); !c.cutsC {
				rules.Fused.Accumulator = twin.Aligner{}
			}
			m.Twin = new(m.Twin.WithRules(rules))
			l, bound := lab.Local([]protocol.DeviceResult{run}), "≥"+f.Text()
			for _, r := range []Report{Devices(l, l.Devices, true), Fleet(l)} {
				for _, format := range []string{"text", "markdown", "html", "latex"} {
					if c.none {
						says(t, r, format, noneLost, "!"+bound, "!"+tex(bound))
					} else {
						says(t, r, format, "!"+noneLost)
					}
				}
				says(t, r, "csv", bound, "!"+noneLost)
				says(t, r, "json", `"value": `+f.Text()+`, "certainty": "at_least"`, "!"+noneLost)
			}
		})
	}
}

func TestRowsOfARecordingAreNotFresh(t *testing.T) {
	for _, name := range []string{labtest.Consistent, labtest.Unexplained, labtest.Partial} {
		run := labtest.Run(fixture, 1, name)
		run.Modes[0].Fingerprint = probes.Fingerprint{}
		l := lab.Local([]protocol.DeviceResult{run})
		for _, format := range []string{"text", "markdown", "html"} {
			says(t, Devices(l, l.Devices, true), format, "recorded results", "!fresh vectors", "!Seed")
		}
	}
}

// (float)((double)a*b + c) rounds twice. A 53-bit aligner rounds the product instead, at the last place of the larger term.
func TestDiffTellsDoubleRoundingFromAWideAligner(t *testing.T) {
	aligner := twin.Model{
		In: mma.FP32, Out: mma.FP32, Order: check(twin.ParseOrder("(c 0)")), ExtraBits: 29, Alignment: mma.NearestEven,
		Rounding: mma.NearestEven, ResultBits: 24, Overflow: twin.OverflowInfinity, Zero: twin.ZeroIEEE,
	}
	rules := aligner.Staged()
	rules.Fused = twin.Stage{Result: rules.Fused.Result}
	rules.Fused.Result.First, rules.Fused.Result.FirstBits = mma.NearestEven, 53
	says(t, diffOfTwins(t, aligner.WithRules(rules), aligner), "text", "differ in the one mode", "Rule that acts", "Alignment of")
}
