package lab_test

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

func probed(t *testing.T, instruction string, m twin.Model) *probes.Result {
	t.Helper()
	e := twin.Entry{Mode: m.Op(instruction).Mode, Model: m}
	r := check(probes.ProbeOp(t.Context(), twin.GPU{Variants: []twin.Entry{e}}, e.Op(), probes.Options{Verify: 2000, Seed: 1}))
	return &r
}

func TestACardUnderAnotherDriverIsKnown(t *testing.T) {
	for _, c := range []struct{ gpu, instruction, name, order string }{
		{"h100", "mma.m16n8k32", "H100 under drivers 550 to 560", "(T1+T2)+c"},
		{"r9700", "coopmat.m16n16k16", "Radeon AI Pro R9700 under Mesa's RADV", "(((c+T1)+T3)+T2)+T4"},
	} {
		r := probed(t, c.instruction, check(twin.Lookup(c.gpu)).ByDriver[0].Model)
		matches := check(lab.Known(t.Context(), r))
		if len(matches) != 1 || matches[0].Name() != c.name {
			t.Errorf("%s matches %+v: %s", c.name, matches, lab.WhyUnknown(r))
		}
		if got := r.Features[probes.BlockOrder].Text(); c.gpu == "r9700" && got != c.order {
			t.Errorf("%s has the order %s", c.name, got)
		}
	}
}

func TestAKnownTwinWithKPermutedIsCalledThat(t *testing.T) {
	for _, c := range []struct {
		gpu         string
		in          mma.Format
		order, want string
	}{
		{"a100", mma.BF16, "((c 8-15) 0-7)", "of the A100, RTX 3060, Ada 1000, RTX 4090 with k permuted, in the order 8-15, 0-7,"},
		{"mi300x", mma.FP16, "((c (0-3 8-11)) (4-7 12-15))", "mfma.k16 of the MI300X, MI350X with k permuted, in the order 0-3, 8-11, 4-7, 12-15,"},
		{"a100", mma.BF16, "((c 0-11) 12-15)", "no known GPU gives these bits"},
	} {
		m := check(check(twin.Lookup(c.gpu)).Pick(filterOf(c.in, twin.Library))).Model
		m.Order = check(twin.ParseOrder(c.order))
		r := probed(t, "dot", m)
		if got := lab.WhyUnknown(r); len(check(lab.Known(t.Context(), r))) > 0 || !strings.Contains(got, c.want) {
			t.Errorf("%s in the order %s: %s", c.gpu, c.order, got)
		}
	}
}

func TestAskingForOtherFloatControlsIsNoChangeOfTheCard(t *testing.T) {
	asking := card
	asking.FloatControls = "DenormPreserve 16"
	before, after := labtest.Run(card, 9, labtest.AmpereBF16), labtest.Run(asking, 1, labtest.AlteredBF16)
	l := labOf(history{before, after}, history{before}, history{before})
	if found := l.Findings(l.Devices, 0); len(found) > 0 {
		t.Errorf("an upgrade gives %+v", found)
	}
	before.FloatControls = asking.FloatControls
	if l = labOf(history{before, after}); len(l.Findings(l.Devices, 0)) != 1 {
		t.Errorf("a change under the same controls gives %+v", l.Findings(l.Devices, 0))
	}
}
