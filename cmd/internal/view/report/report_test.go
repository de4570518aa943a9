package report

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// Golden files can be rewritten without thought. These claims cannot.
func TestClaims(t *testing.T) {
	sim := protocol.Device{ID: "sim:a100", Name: "A100", Simulated: true}
	card := labtest.Card("Fixture", "570.1")
	for _, c := range []struct {
		result      string
		device      protocol.Device
		says, never []string
	}{
		{labtest.Ampere, card, []string{"≥3", "Same on 4,096 vectors", "A100", "RTX 3060"}, []string{"simulated", "nconfirmed", "identical", "H100"}},
		{labtest.Ampere, sim, []string{"A100 (simulated)", "no evidence about any hardware"}, nil},
		{labtest.Narrow, card, []string{"Sums keep 14 bits, not 24"}, nil},
		{labtest.Lowered, card, []string{"mma.m16n8k32[1]", "[1] Lowered"}, []string{"keep 14 bits"}},
		{labtest.Unverified, card, []string{"8*", "Not verified", "(unconfirmed)"}, []string{"Verified"}},
		{labtest.Unexplained, card, []string{"Unexplained", "Counterexample", "Not compared"}, []string{"Verified", "A100", "blocks of"}},
		{labtest.Unstable, card, []string{"Unstable", "Run again", "Not compared"}, []string{"Verified", "A100", "blocks of"}},
		{labtest.Partial, card, []string{"Unexplained", "8†", "only for finite operands", "0 × ∞ gives 0", "0 × +Inf gave"}, []string{"Verified", "A100", "nothing can"}},
		{labtest.Directed, card, []string{"8†", "No twin holds", "all that directed vectors show"}, []string{"Verified", "Truncate†"}},
		{labtest.Consistent, card, []string{"16‡", "Consistent with 5,000 recorded results", "from a recording"}, []string{"Verified", "Same on", "fresh vectors"}},
	} {
		l := lab.Local([]protocol.DeviceResult{labtest.Run(c.device, 0, c.result)})
		for _, full := range []bool{false, true} {
			r := Devices(l, l.Devices, false)
			r.Full = full
			got := oneLine(written(t, r, "text"))
			for _, s := range append(c.says, c.never...) {
				detail := s == "no evidence about any hardware" || s == "Not compared"
				if strings.Contains(got, s) != slices.Contains(c.says, s) && (full || !detail) {
					t.Errorf("%s: %q is wrongly there or missing in: %s", c.result, s, got)
				}
			}
		}
	}
}

func TestEveryFormatMarksSimulatedAndImported(t *testing.T) {
	s := labtest.Empty(t)
	check(s.Import(t.Context(), "bench", labtest.Run(protocol.Device{ID: "exec:x", Name: "X", Simulated: true}, 1, labtest.Ampere)))
	l := labtest.Lab(t, s)
	for _, r := range []Report{Fleet(l), Devices(l, l.Devices, false), History(l.Devices), Summary(l, "", "")} {
		for format, marks := range map[string]string{
			"text": "(simulated, imported)", "markdown": "(simulated, imported)", "latex": "(simulated, imported)", "csv": "X,true,true",
			"json": `"imported": true`, "html": `<span class="mark">simulated</span> <span class="mark">imported</span>`,
		} {
			if (format != "latex" || r.latex != nil) && !strings.Contains(written(t, r, format), marks) {
				t.Errorf("%s lacks %s", format, marks)
			}
		}
	}
}

func TestCommandsKeepNamesAsNames(t *testing.T) {
	if got, want := Shell("").Line("agents replace", []string{"--agent", "a b"}, "-y", "$x"), "tcprobe agents replace --agent 'a b' -- '-y' '$x'"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestLargeLabReadsAsFewRows(t *testing.T) {
	good, odd := labtest.Result(labtest.AmpereBF16), labtest.Result(labtest.AlteredBF16)
	var devices []store.Device
	for i := range 200 {
		run := lab.RunOf(labtest.Run(labtest.Card("Fixture", "570.1"), 1))
		if run.Modes = append(run.Modes, &good); i == 77 {
			run.Modes[0] = &odd
		}
		devices = append(devices, store.Device{Agent: fmt.Sprint("lab-", i), Device: run.Device, Runs: []store.Run{run}})
	}
	r := Fleet(lab.New(labtest.Now, nil, devices))
	if got := written(t, r, "text"); strings.Count(got, "\n") > 50 || !strings.Contains(got, "199 × Fixture") || !strings.Contains(got, "Outlier: lab-77/") {
		t.Error(got)
	}
	for unabridged, want := range map[bool]int{false: 2, true: 200} {
		r.Unabridged = unabridged
		if grid := check(r.Page(t.Context())).Blocks[2].(page.Section).Blocks[0].(page.Grid); len(grid.Rows) != want {
			t.Errorf("the grid has %d rows, want %d", len(grid.Rows), want)
		}
	}
}

// No two sets of a GPU's modes may get the same words.
func TestDescribeIsUnambiguous(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, g := range twin.Catalogue()[:testenv.Size(3, len(twin.Catalogue()))] {
		all, seen := mma.Ops(g), map[string][]mma.Op{}
		for range 300 {
			pivot, kind := all[random.IntN(len(all))], random.IntN(4)
			some := without(all, func(m mma.Op) bool {
				return []bool{m.In == pivot.In, m.Instruction != pivot.Instruction, m.K == pivot.K, false}[kind] || random.IntN(12) == 0
			})
			words := describe(some, all)
			if before, ok := seen[words]; ok && !slices.Equal(before, some) {
				t.Fatalf("%q means both %v and %v", words, before, some)
			}
			seen[words] = some
		}
	}
}

func TestDefuse(t *testing.T) {
	for in, want := range map[string]string{
		"-10": "-10", "lab-07": "lab-07", "=A1": "'=A1", "+1": "'+1", "-1+A1": "'-1+A1", "a;=b": "a;'=b", "\t=1": `\t=1`, "＝1": "'＝1",
		" @x": "' @x", //nolint:gocritic // the space is the case
	} {
		if got := defuse(in); got != want {
			t.Errorf("defuse(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestQuote(t *testing.T) {
	if got, want := quote("it's $x ’", true), "'it''s $x ’’'"; got != want {
		t.Errorf("for PowerShell: %s, want %s", got, want)
	}
	shell, err := exec.LookPath("sh")
	if err != nil {
		return
	}
	for _, name := range []string{"lab-07/cuda:0", "", "a b", "~", "*", "a\nb", "`echo x`", labtest.Hostile} {
		if got := check(exec.CommandContext(t.Context(), shell, "-c", "printf '[%s]' "+quote(name, false)).Output()); string(got) != "["+text.Line(name)+"]" {
			t.Errorf("the shell read %q as %s", name, got)
		}
	}
}

type fullDisk struct{}

var errFull = errors.New("the disk is full")

func (fullDisk) Write([]byte) (int, error) { return 0, errFull }

func TestAFailedWriteIsAnError(t *testing.T) {
	r := samples(t)["fleet"]
	for _, format := range append(Exports(), "text", "json") {
		if err := r.Write(t.Context(), fullDisk{}, format); !errors.Is(err, errFull) {
			t.Errorf("%s: %v", format, err)
		}
	}
}

func TestABriefReportNamesWhatFitsARecording(t *testing.T) {
	run := labtest.Run(labtest.Card("Fixture", "570.1"), 0, labtest.Consistent, labtest.AmpereBF16)
	run.Modes[0].Fits = []probes.KnownOp{{GPU: "h100", Instruction: run.Modes[0].Instruction}}
	l := lab.Local([]protocol.DeviceResult{run})
	r := Devices(l, l.Devices, false)
	if got := oneLine(written(t, r, "text")); !strings.Contains(got, "known GPUs that fit, by tcprobe's models: H100 (wmma.m16n16k16).") {
		t.Error(got)
	}
	if err := labtest.Conforms(t, []byte(written(t, r, "json"))); err != nil {
		t.Error(err)
	}
}
