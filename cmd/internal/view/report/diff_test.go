package report

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

func catalogueDiff(t *testing.T, x, y, inputs string) Report {
	t.Helper()
	var filter mma.OpFilter
	if inputs != "" {
		filter = check(mma.ParseInputs(inputs))
		filter.Out = mma.FP32
	}
	l := lab.New(labtest.Now, nil, nil)
	return Diff(check(lab.Compare(t.Context(), check(l.Source("sim:"+x)), check(l.Source("sim:"+y)), filter)), "")
}

func TestDiffShowsWhatLibrariesUse(t *testing.T) {
	r := catalogueDiff(t, "rtx5090", "h100", "e4m3")
	for _, r.Full = range []bool{false, true} {
		got := oneLine(written(t, r, "text"))
		for _, want := range []string{"Libraries use wgmma (--instruction wgmma)", "Bits kept in a sum 24", "against wgmma.m64n8k32"} {
			if !strings.Contains(got, want) {
				t.Errorf("%q is missing in: %s", want, got)
			}
		}
	}
	if got := written(t, r, "json"); labtest.Conforms(t, []byte(got)) != nil || !strings.Contains(got, `"libraries": true`) {
		t.Error(labtest.Conforms(t, []byte(got)), got)
	}
}

func TestDiffsFitAScreen(t *testing.T) {
	testenv.Long(t)
	for _, names := range [][2]string{{"a100", "h100"}, {"rtx4090", "w7900"}} {
		r := catalogueDiff(t, names[0], names[1], "")
		got := written(t, r, "text")
		if checkText(t, got); strings.Count(got, "\n") > screen || !strings.Contains(got, "Witness") {
			t.Error(got)
		}
		if err := labtest.Conforms(t, []byte(written(t, r, "json"))); err != nil {
			t.Error(err)
		}
		checkCSV(t, written(t, r, "csv"))
		checkHTML(t, written(t, r, "html"))
	}
}

func TestACommandSpellsFormatsAndScales(t *testing.T) {
	r := labtest.Result(labtest.Scaled)
	v := mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x38}, B: []uint64{0x3c}}, SA: []uint64{127}, SB: []uint64{1}}
	got := diff{}.command(side{Source: lab.Source{Device: &lab.Device{Address: "m/cuda:0"}}, result: &r}, v, false, false)[0]
	if want := `printf 'a1,b1,sa1,sb1,c\n0x38,0x3c,0x7f,0x01,0x00000000\n' | tcprobe dot - --device m/cuda:0 --in e4m3xe5m2 --out fp32 ` +
		"--instruction mma.sp.m16n8k64 --scale ue8m0 --scale-block 64"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
