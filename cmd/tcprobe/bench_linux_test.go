package main

import (
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/internal/testkit/vulkantest"
	"github.com/tcprobe/tcprobe/protocol"
)

type timedDevice struct {
	Device     string
	Simulated  bool
	Benchmarks []struct {
		Instruction, In, Out, Shared string
		Flops, Spread                float64
		PerClock                     float64 `json:"flops_per_clock_per_sm"`
		LatencyNs                    float64 `json:"latency_ns"`
		LatencyClocks                float64 `json:"latency_clocks"`
		Against                      string  `json:"checked_against"`
		Results, Checked, Mismatches int64
		Suspects, Throttled, Notes   []string
		Faults                       []protocol.Fault
		Soak                         *protocol.Soak
		History                      []any
	}
}

// timed returns the first device of a report, which must have so many benchmarks, or any if that is zero.
func timed(t *testing.T, report string, benchmarks int) timedDevice {
	t.Helper()
	var out struct{ Devices []timedDevice }
	err := json.Unmarshal([]byte(report), &out)
	if err != nil || len(out.Devices) == 0 || len(out.Devices[0].Benchmarks) == 0 || benchmarks > 0 && len(out.Devices[0].Benchmarks) != benchmarks {
		t.Fatalf("%v in %.3000s", err, report)
	}
	return out.Devices[0]
}

func wantAllRight(t *testing.T, d timedDevice) {
	t.Helper()
	for _, b := range d.Benchmarks {
		if b.Flops <= 0 || b.LatencyNs <= 0 || b.Checked <= 0 || b.Mismatches != 0 || b.Against != "twin" {
			t.Errorf("%s: %+v", d.Device, b)
		}
	}
}

func TestBenchOnTheCPU(t *testing.T) {
	args := "bench --device cpu --format json"
	if !testenv.Slow() {
		args += " --in fp32 --verify 1000"
	}
	wantAllRight(t, timed(t, startWithDriver(t, nil, args).ends(0).stdout.String(), 0))
}

func TestBenchOnLavapipe(t *testing.T) {
	testenv.Long(t)
	env := slices.DeleteFunc(append(os.Environ(), vulkantest.Lavapipe(t)...), func(v string) bool { return strings.HasPrefix(v, "VK_INSTANCE_LAYERS=") })
	d := timed(t, startWithDriver(t, env, "bench --device vulkan:0 --format json").ends(0).stdout.String(), 2)
	if wantAllRight(t, d); !d.Simulated || d.Benchmarks[0].Notes == nil {
		t.Errorf("lavapipe is not labelled: %+v", d)
	}
}

// On this scripted card, the least launch takes 512 instructions on each SM, and so 0.512 s.
const (
	slowCard  = "sms=2 cycles=1000 mhz=1 "
	smallMode = " --instruction mma.m16n8k4 --in tf32 --out fp32 "
	benchCard = "bench --device cuda:0 --verify 200 --format json" + smallMode
)

func TestBenchGivesTheScriptedFigures(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	d := cudatest.New(t, slowCard+"throttle=4 others=1")
	device := timed(t, startWithDriver(t, d.Environ(), benchCard).ends(0).stdout.String(), 1)
	wantAllRight(t, device)
	// An instruction is 16 × 8 × 4 multiply-adds, and takes 1,000 clocks of 1 MHz on one of 2 SMs.
	b := device.Benchmarks[0]
	if math.Abs(b.Flops/2.048e6-1) > 1e-4 || b.Spread > 1e-4 || b.PerClock != 1.024 || b.LatencyClocks != 1000 || math.Abs(b.LatencyNs/1e6-1) > 1e-4 ||
		b.Checked != b.Results || !slices.Equal(b.Throttled, []string{"power cap"}) || b.Shared == "" {
		t.Errorf("got %+v", b)
	}
}

func TestSoakNamesAnSMThatGoesWrongAfterMinutes(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	d, dir := cudatest.New(t, "sms=2 cycles=1900 mhz=1 late-sm=1 after=130 heat=10"), t.TempDir()
	// Heat ends it after 138 scripted seconds, however slow the host is.
	c := startWithDriver(t, d.Environ(), benchCard+"--soak 1d --max-celsius 63 --faults", dir).ends(1, " of 1d, ", "tcprobe dot --device cuda:0")
	b := timed(t, c.stdout.String(), 1).Benchmarks[0]
	if f := b.Faults[0]; !slices.Equal(b.Suspects, []string{"SM 1"}) || f.AtMs < 100_000 || f.Celsius < 60 || *f.Expected == f.D || b.Against != "twin" {
		t.Errorf("%v are blamed, first for %+v", b.Suspects, f)
	}
	files, _ := filepath.Glob(filepath.Join(dir, "*.csv"))
	if len(files) != 1 {
		t.Fatalf("the vectors are in %v", files)
	}
	// The card has cooled down, and gives what was expected.
	startWithDriver(t, d.Environ(), "dot --device cuda:0"+smallMode, files[0]).ends(0)
}

func TestASoakOfEachModeFindsTheFormatThatIsWrong(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	const soak = "bench --device cuda:0 --instruction mma.m8n8k4 --verify 200 --format json --each-mode --soak "
	d := cudatest.New(t, "cards=a100 sms=2 cycles=300 mhz=1 late-sm=1 after=1 late-out=fp64")
	// Its two fp16 modes cannot be timed on this card, and leave their time to the third.
	if b := timed(t, startWithDriver(t, d.Environ(), soak+"3s").ends(1).stdout.String(), 1).Benchmarks[0]; b.In != "fp64" || b.Soak.AskedMs != 3000 {
		t.Errorf("soaked %s for %+v", b.In, b.Soak)
	}
	for _, b := range timed(t, startWithDriver(t, d.Environ(), strings.Replace(soak, "mma.m8n8k4", "wmma", 1)+"10s").ends(1).stdout.String(), 5).Benchmarks {
		if b.Soak.Stopped != "" || b.Soak.AskedMs > 2000 || (b.Mismatches > 0) != (b.In == "fp64") {
			t.Errorf("%s→%s had %d wrong results in %+v", b.In, b.Out, b.Mismatches, b.Soak)
		}
	}
}

func TestSoakEndsEarlyWithItsReport(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	d := cudatest.New(t, slowCard+"heat=60")
	c := startWithDriver(t, d.Environ(), benchCard+"--soak 1h --max-celsius 70").ends(2, "the limit is 70 °C")
	if k := timed(t, c.stdout.String(), 1).Benchmarks[0].Soak; k.LastedMs > 600_000 || k.Samples[len(k.Samples)-1].Celsius != 70 {
		t.Errorf("got %+v", k)
	}

	d = cudatest.New(t, slowCard)
	cmd := exec.CommandContext(t.Context(), "tcprobe", strings.Fields(benchCard+"--soak 1d")...)
	var out strings.Builder
	cmd.Env, cmd.Stdout, cmd.SysProcAttr = d.Environ(), &out, &syscall.SysProcAttr{Setpgid: true}
	progress, err := cmd.StderrPipe()
	if err != nil || cmd.Start() != nil {
		t.Fatal("it did not start")
	}
	_, _ = progress.Read(make([]byte, 1))
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT) // as Ctrl-C does
	_ = cmd.Wait()
	if k := timed(t, out.String(), 1).Benchmarks[0].Soak; cmd.ProcessState.ExitCode() != 2 || !strings.Contains(k.Stopped, "interrupted") || d.Running() != nil {
		t.Errorf("%v after %+v, and %v still run", cmd.ProcessState, k, d.Running())
	}
}

func TestBenchInTheFleet(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	const busyCard = slowCard + "busy=90 " // which holds back the agent's own probe
	d, state := cudatest.New(t, busyCard), t.TempDir()
	ask, daemon := startLab(t, state)
	try := func(status int, args string, words ...string) string {
		t.Helper()
		c := startWithDriver(t, nil, args+" --state", state).ends(status)
		for _, w := range words {
			if all := strings.Join(strings.Fields(c.stdout.String()+c.stderr.String()), " "); !strings.Contains(all, w) {
				t.Errorf("%s lacks %q:\n%.6000s", args, w, all)
			}
		}
		return c.stdout.String()
	}
	await := func(args, text string) {
		testenv.WaitFor(t, text, func() bool { return strings.Contains(ask(args+" --format json"), text) })
	}
	daemon(d.Environ(), "agent run --name desk --device cuda --device sim:v100 --join "+ask("invite")+" --state", t.TempDir())
	await("agents", "test double")

	const job = "run --all --now --verify 200" + smallMode
	try(0, job+"--wait 5m")
	try(0, "report --speed", "No speed has been measured")
	try(0, job+"--bench --wait 5m", "a model has no speed", "report --speed")
	try(0, "report --check", "under 80%")
	d.Set("sms=2 cycles=1500 mhz=1 busy=90")
	try(0, job+"--bench --wait 5m")
	try(0, "report --check", "No findings") // since the card was shared
	try(0, "report --speed", "1.37 MFLOP/s (shared)", "other programs use 90%")
	if b := timed(t, try(0, "report --speed --history --format json"), 1).Benchmarks[0]; len(b.History) != 2 {
		t.Errorf("the history is %v", b.History)
	}
	if runs := strings.Count(try(0, "report desk/cuda:0 --history --format csv"), "desk/cuda:0"); runs != 1 {
		t.Errorf("the numerics have %d runs", runs)
	}

	// A soak that is cancelled still tells what it saw.
	d.Set(busyCard + "late-sm=0 after=20")
	id := strings.TrimSpace(try(0, job+"--bench --soak 1d"))
	testenv.WaitFor(t, "a wrong result", func() bool {
		out := ask("jobs --format json")
		return strings.Contains(out, "wrong results: ") && !strings.Contains(out, "wrong results: 0")
	})
	try(0, "cancel "+id)
	await("report --speed", "interrupted or cancelled")
	try(1, "report --check", "Wrong: desk/cuda:0", "from SM 0")
	timed(t, try(0, "report --format json"), 2)
	try(0, "report", "MFLOP/s")
	try(0, "report desk/cuda:0 --format html", "Speed over time", `class="bands"`)
	try(0, "report --speed --format csv", "flops_per_clock_per_sm")
	try(0, "report --format latex", "MFLOP/s")
	try(0, "report --speed --faults "+t.TempDir(), "tcprobe dot --device cuda:0")
	try(0, "agents forget desk --yes")
	try(0, "report --speed", "No speed has been measured")
}
