package lab_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

func filterOf(in mma.Format, instruction string) mma.OpFilter {
	return mma.OpFilter{Filter: mma.Filter{In: in, Out: mma.FP32, Instruction: instruction}}
}

func TestRivals(t *testing.T) {
	hopper := labtest.Card("Fixture H", "570.1")
	hopper.ComputeCapability = "9.0"
	l := labOf(once(hopper, labtest.Lowered))
	for _, c := range []struct {
		device   string
		filter   mma.OpFilter
		misleads bool
		says     string
	}{
		{"sim:h100", filterOf(mma.E4M3, ""), true, "other bits come from wgmma.m64n8k32, which libraries use: choose it with --instruction wgmma"},
		{"sim:b200", filterOf(mma.E4M3, ""), true, "--instruction tcgen05"},
		{"sim:h100", filterOf(mma.E4M3, "mma"), false, ""},
		{"sim:a100", filterOf(mma.BF16, ""), false, ""}, // two of its m16n8k8 are one m16n8k16
		{"sim:a100", filterOf(mma.FP16, ""), false, ""}, // mma.m8n8k4 differs, but libraries do not use it
		{"sim:h100", filterOf(mma.E4M3, "library"), false, ""},
		{"m0", filterOf(mma.E4M3, ""), true, "other bits may come from wgmma.m64n8k32, which libraries use"}, // it has it, but was not probed in it
	} {
		r := check(check(l.Source(c.device)).Twin(c.filter)).Rivals
		if r.Misleads() != c.misleads || !strings.Contains(r.String(), c.says) || (c.says == "") != (r.String() == "") {
			t.Errorf("%s with %v: %v, %q", c.device, c.filter, r.Misleads(), r)
		}
	}
}

func TestAnInstructionThatOneLacksMeetsTheUsualOne(t *testing.T) {
	l := labOf()
	c := check(lab.Compare(t.Context(), check(l.Source("sim:rtx5090")), check(l.Source("sim:h100")), filterOf(mma.E4M3, "wgmma")))
	if p := c.Pairs[0]; len(c.Pairs) != 1 || p.X.Instruction != "mma.m16n8k32" || p.Y.Instruction != "wgmma.m64n8k32" || p.Witness == nil {
		t.Errorf("%d pairs, the first of %v and %v", len(c.Pairs), p.X.Op(), p.Y.Op())
	}
}

// An instruction of 8 products is an A100's of 16 when it is chained, and an H100's only when it is padded.
func TestLengthsAreChained(t *testing.T) {
	for _, c := range []struct {
		gpu  string
		want lab.Verdict
	}{{"a100", lab.Same}, {"h100", lab.Different}} {
		gpu := check(twin.Lookup(c.gpu))
		var runs []history
		var models []twin.Model
		for _, instruction := range []string{"mma.m16n8k8", "mma.m16n8k16"} {
			e, _ := gpu.EntryOp(check(filterOf(mma.FP16, instruction).Pick(gpu.Ops())))
			run := labtest.Run(card, 1)
			run.Modes = []probes.Result{{Mode: e.Mode, Twin: &e.Model, Verification: probes.Verification{Status: probes.Verified, Vectors: 1}}}
			runs, models = append(runs, history{run}), append(models, e.Model)
		}
		l := labOf(runs...)
		p := check(lab.Compare(t.Context(), check(l.Source("m0")), check(l.Source("m1")), mma.OpFilter{})).Pairs[0]
		if p.Verdict != c.want {
			t.Errorf("%s: %s: %s", c.gpu, p.Verdict, p.Reason)
		}
		if w := p.Witness; w != nil {
			first := models[0].Dot(mma.Vector{A: w.A[:8], B: w.B[:8], C: w.C})
			if models[0].Dot(mma.Vector{A: w.A[8:], B: w.B[8:], C: first}) != w.X || models[1].Dot(w.Vector) != w.Y || w.X == w.Y {
				t.Errorf("%s: %x is no witness", c.gpu, w)
			}
		}
	}
}

func TestAResultThatWasLeftOutHidesTheOlderOne(t *testing.T) {
	older, newer := labtest.Run(card, 9, labtest.Ampere, labtest.AmpereBF16), labtest.Run(card, 1)
	newer.LeftOut = []protocol.LeftOut{{What: older.Modes[0].Op().String(), Reason: "it has a new field"}}
	if d := labOf(history{older, newer}).Devices[0]; !slices.Equal(d.ModeList(), []mma.Op{older.Modes[1].Op()}) || len(d.LeftOut) != 1 {
		t.Errorf("it shows %v, and leaves out %v", d.ModeList(), d.LeftOut)
	}
	newer.Time = older.Time.AddDate(0, 0, -1)
	if d := labOf(history{newer, older}).Devices[0]; len(d.Modes) != 2 || len(d.LeftOut) != 0 {
		t.Errorf("after a run that can be read, it shows %v, and leaves out %v", d.ModeList(), d.LeftOut)
	}
}

// Vendors also differ in their NaNs, which is the least of it.
func TestAWitnessAcrossVendorsIsANumber(t *testing.T) {
	var models [2]twin.Model
	for i, id := range []string{"rtx4090", "w7900"} {
		models[i] = check(check(labOf().Source("sim:" + id)).Twin(filterOf(mma.FP16, "wmma"))).Model
	}
	v, d, ok := probes.DistinguishChained(models[0], models[1], 2000)
	if !ok || len(v.A) > 2 || mma.FP32.Decode(d[0]).Class == mma.NaN || mma.FP32.Decode(d[1]).Class == mma.NaN {
		t.Errorf("%x gives %x", v, d)
	}
}
