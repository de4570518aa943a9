package gemm_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func twinToMeasure(tb testing.TB, spec, in, out, instruction, plan string) *gemm.Twin {
	tb.Helper()
	filter, err := mma.ParseInputs(in)
	var d *gemm.Device
	var t *gemm.Twin
	if filter.Instruction = instruction; err == nil {
		filter.Out, err = mma.ParseFormat(out)
	}
	if err == nil {
		d, err = gemm.Open(spec)
	}
	if err == nil {
		t, err = d.Twin(filter)
	}
	if err == nil && plan != "" {
		t.Plan = new(twin.Plan)
		*t.Plan, err = twin.ParsePlan(plan)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return t
}

func measure(tb testing.TB, o gemm.ErrorOptions, twins ...*gemm.Twin) []gemm.Errors {
	tb.Helper()
	all, err := gemm.MeasureErrors(tb.Context(), twins, o)
	if err != nil {
		tb.Fatal(err)
	}
	return all
}

func TestErrorsOfKnownUnits(t *testing.T) {
	for spec, want := range map[string]float64{"sim:a100": 1.8e-4, "sim:h100": 9.6e-5, "sim:ieee": 1.7e-6, "sim:mi300x": 6.4e-7} {
		at := measure(t, gemm.ErrorOptions{K: []int{16384}, Data: gemm.Uniform}, twinToMeasure(t, spec, "fp16", "fp32", "", ""))[0].At[0]
		if truncates := want > 1e-5; math.Abs(*at.RMS/want-1) > 0.1 || *at.Max > *at.Bound || (*at.Bias < -0.99**at.RMS) != truncates {
			t.Errorf("%s has %g, %g, %g and %g, want a root mean square of %g", spec, *at.RMS, *at.Max, *at.Bias, *at.Bound, want)
		}
	}
}

func TestEveryKindOfTwinIsMeasured(t *testing.T) {
	for _, c := range [][5]string{
		{"sim:b200", "nvfp4", "fp32"}, {"sim:rtx5090", "e4m3xe5m2", "fp16"}, {"sim:a100", "bf16", "fp32", "mma.sp"}, {"sim:a100", "fp64", "fp64"},
		{"sim:ieee", "binary8p4sexe3m4", "bf16"}, {"sim:ieee", "mxfp8", "fp32"}, {"sim:ieee", "fp16", "binary8p3se"}, {"sim:w7900", "fp16", "fp32"},
		{"sim:a100", "bf16", "fp32", "", "split(2, tile=16, sum=bf16), alpha=0.1, cast=bf16"},
	} {
		unit := twinToMeasure(t, c[0], c[1], c[2], c[3], c[4])
		e := measure(t, gemm.ErrorOptions{K: []int{64, 37, 64}}, unit)[0]
		if len(e.At) != 2 || e.Notes != nil {
			t.Fatalf("%v: %+v", c, e)
		}
		for _, at := range e.At {
			if *at.RMS > *at.Max || math.Abs(*at.Bias) > *at.RMS || *at.Max > *at.Bound || *at.RMS == 0 && unit.Scale == 0 {
				t.Errorf("%v at %d: %g, %g, %g, %g", c, at.K, *at.RMS, *at.Max, *at.Bias, *at.Bound)
			}
		}
	}
}

func TestAMissingFigureHasItsReason(t *testing.T) {
	wrapping, flushing := twinToMeasure(t, "sim:a100", "fp16", "fp32", "", ""), twinToMeasure(t, "sim:ieee", "e4m3", "fp32", "", "")
	rules := wrapping.Model.Staged()
	rules.Fused.Wrap, rules.Fused.CarryBits = twin.WrapMagnitude, 1
	wrapping.Model, flushing.Model.FlushInputs = wrapping.Model.WithRules(rules), true
	for want, unit := range map[string]*gemm.Twin{
		"no bound: its adder can run out": wrapping,
		"the data breaks its assumptions": flushing,
		"results are infinite or NaN":     twinToMeasure(t, "sim:ieee", "fp16", "e3m4", "", ""),
		"verified at k = 96 only":         twinToMeasure(t, "sim:a100", "fp16", "fp32", "", "runs(32), shape=(8, 96, 8)"),
		"no figures at k = 128":           twinToMeasure(t, "sim:a100", "fp16", "fp32", "", "runs(32, join=(2 0 1))"),
	} {
		e := measure(t, gemm.ErrorOptions{K: []int{128}}, unit)[0]
		if !strings.Contains(fmt.Sprint(e.Notes), want) || (unit == wrapping || unit == flushing) && e.At[0].Bound != nil {
			t.Errorf("got %+v, want %q", e, want)
		}
	}
}

// The target is 10 s.
func BenchmarkErrorsOfFiveDevices(b *testing.B) {
	var twins []*gemm.Twin
	for _, name := range strings.Fields("a100 h100 mi300x w7900 ieee") {
		twins = append(twins, twinToMeasure(b, "sim:"+name, "fp16", "fp32", "", ""))
	}
	for b.Loop() {
		measure(b, gemm.ErrorOptions{}, twins...)
	}
}
