package main

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/host/doctor"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/probes"
)

// gpuCommand is tcprobe, in a process group of its own as under a shell.
type gpuCommand struct {
	*exec.Cmd
	t              *testing.T
	stdout, stderr bytes.Buffer
}

// startWithDriver starts tcprobe with the given environment, or with this machine's own if that is nil.
func startWithDriver(t *testing.T, env []string, args string, more ...string) *gpuCommand {
	t.Helper()
	c := &gpuCommand{Cmd: exec.CommandContext(t.Context(), "tcprobe", append(strings.Fields(args), more...)...), t: t}
	c.Env, c.Stdout, c.Stderr, c.SysProcAttr = env, &c.stdout, &c.stderr, &syscall.SysProcAttr{Setpgid: true}
	if err := c.Start(); err != nil {
		t.Fatal(err)
	}
	return c
}

// ends waits for an exit status, with each of some texts on standard error.
func (c *gpuCommand) ends(status int, complaints ...string) *gpuCommand {
	c.t.Helper()
	_ = c.Wait()
	if c.ProcessState.ExitCode() != status || slices.ContainsFunc(complaints, func(s string) bool { return !strings.Contains(c.stderr.String(), s) }) {
		c.t.Fatalf("%v, want %d and %q\n%.2000s\n%s", c.ProcessState, status, complaints, &c.stdout, &c.stderr)
	}
	return c
}

type gpuReport struct {
	Name, UUID string
	Modes      []probes.Result
}

func (c *gpuCommand) json() (out struct {
	Devices []gpuReport
	Checks  []doctor.Finding
},
) {
	c.t.Helper()
	if err := json.Unmarshal(c.stdout.Bytes(), &out); err != nil {
		c.t.Fatalf("%v in %.2000s", err, &c.stdout)
	}
	return out
}

func TestCUDAGivesTableIThroughTheDouble(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	d := cudatest.New(t, "cards=rtx3060,ada1000")
	devices := startWithDriver(t, d.Environ(), "probe --device cuda --instruction wmma --verify 2000 --seed 1 --format json").ends(0).json().Devices
	columns := []string{
		"subnormal_in", "subnormal_out", "extra_alignment_bits", "extra_carry_bits", "immediate_normalisation", "block_size",
		"block_rounding", "multi_block_rounding", "block_order",
	}
	table := []string{
		"wmma.m16n16k16 fp16→fp32 true true 1 ≥3 false 8 toward_zero toward_zero (c+T1)+T2",
		"wmma.m16n16k16 fp16→fp16 true true 1 ≥3 false 8 nearest_even nearest_even (c+T1)+T2",
		"wmma.m16n16k16 bf16→fp32 true true 1 ≥3 false 8 toward_zero toward_zero (c+T1)+T2",
		"wmma.m16n16k8 tf32→fp32 true true 1 ≥2 false 4 toward_zero toward_zero (c+T1)+T2",
	}
	if len(devices) != 2 || devices[0].UUID == devices[1].UUID || d.Running() != nil {
		t.Fatalf("got %d devices, and left %v running", len(devices), d.Running())
	}
	for _, device := range devices {
		var rows []string
		for _, m := range device.Modes {
			row := m.String()
			for _, name := range columns {
				if row += " "; m.Features[name].Certainty == probes.AtLeast {
					row += "≥"
				}
				row += m.Features[name].Text()
			}
			if v := m.Verification; v.Vectors == 2000 && v.Mismatches == 0 {
				rows = append(rows, row)
			}
		}
		for _, want := range table {
			if !slices.Contains(rows, want) || !strings.HasSuffix(device.Name, "(test double)") {
				t.Errorf("%s lacks %q in %q", device.Name, want, rows)
			}
		}
	}
}

const paperProbe = "probe --instruction wmma --in fp16 --out fp32 --verify 1000 --seed 1 --format json --device cuda"

func TestCUDAWithNoDriver(t *testing.T) {
	t.Parallel()
	cudatest.WithoutDriver(t)
	if c := startWithDriver(t, nil, paperProbe).ends(2, "no NVIDIA driver was found", "install its driver"); c.stdout.Len() > 0 {
		t.Errorf("it printed %s", &c.stdout)
	}
}

func TestCUDAFaultsStopTheCommandWithARemedy(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ settings, flags, cause, remedy string }{
		{"cards=", "", "sees no GPU", "Check that nvidia-smi lists one"},
		{"cards=rtx4090 driver=535", "--instruction mma --in e4m3", "no mode has", "needs driver 550"},
		{"fault=cuMemAlloc:2", "", "out of memory", "Close a program"},
		{"fault=cuInit:999", "", "after the machine has slept", "modprobe nvidia_uvm"},
		{"fault=cuInit:803", "", "different versions", "Restart the machine"},
		{"fault=cuLaunchKernel:crash@2", "", "crashed (SIGSEGV", "reinstall the driver"},
		{"reject=wmma", "", "could not compile the kernel", "Update the NVIDIA driver"},
		{"dead-sm=3", "", "failed its self-check on SM 3", "The card may be faulty"},
	} {
		t.Run(c.settings, func(t *testing.T) {
			d := cudatest.New(t, c.settings)
			cmd := startWithDriver(t, d.Environ(), paperProbe+" "+c.flags).ends(2, c.cause, c.remedy)
			if strings.Contains(cmd.stdout.String(), `"features"`) || d.Running() != nil {
				t.Errorf("left %v running, and printed %s", d.Running(), &cmd.stdout)
			}
		})
	}
	t.Run("hang", func(t *testing.T) {
		d := cudatest.New(t, "fault=cuInit:hang")
		startWithDriver(t, append(d.Environ(), "TCPROBE_GPU_TIMEOUT=1s"), paperProbe).ends(2, "did not answer within 1s", "Restart the machine")
		if d.Running() != nil {
			t.Errorf("left %v running", d.Running())
		}
	})
}

func TestCUDANamesTheBadSM(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	d := cudatest.New(t, "bad-sm=17")
	m := startWithDriver(t, d.Environ(), paperProbe).ends(1).json().Devices[0].Modes[0]
	if v := m.Verification; v.Status != probes.Unstable || !strings.Contains(v.Reason, "; SM 17 disagreed") {
		t.Errorf("got %+v", v)
	}
	for name, f := range m.Features {
		if f.Value != nil {
			t.Errorf("a faulty card was given %s = %v", name, f.Value)
		}
	}
}

func TestCUDALeavesNothingRunningOnCtrlC(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	for _, call := range []string{"cuInit", "cuCtxSynchronize", "cuCtxDestroy"} {
		d := cudatest.New(t, "sms=1 fault="+call+":hang")
		c := startWithDriver(t, append(d.Environ(), "TCPROBE_GPU_TIMEOUT=1h"), paperProbe)
		testenv.WaitFor(t, call+" to hang", func() bool { return d.Events("fault") != nil })
		if err := syscall.Kill(-c.Process.Pid, syscall.SIGINT); err != nil {
			t.Fatal(err)
		}
		if c.ends(2); c.stderr.String() != "tcprobe: interrupted\n" || d.Running() != nil {
			t.Errorf("in %s it said %q, and left %v running", call, &c.stderr, d.Running())
		}
	}
}

func TestCUDADoctor(t *testing.T) {
	t.Parallel()
	d, state := cudatest.New(t, "cards=v100 sms=1 reject=wmma"), t.TempDir()
	checks := startWithDriver(t, d.Environ(), "doctor --format json --state", state).ends(1).json().Checks
	for _, status := range []doctor.Status{doctor.OK, doctor.Failed} {
		if !slices.ContainsFunc(checks, func(f doctor.Finding) bool {
			return f.Check == "cuda:0 kernels" && f.Status == status && (f.Remedy != "" && f.Log != "") == (status == doctor.Failed)
		}) {
			t.Errorf("no kernel is %s in %+v", status, checks)
		}
	}
	if text := startWithDriver(t, d.Environ(), "doctor --state", state).ends(1).stdout.String(); !strings.Contains(text, "FAILED  cuda:0 kernels") {
		t.Error(text)
	}
	startWithDriver(t, d.Environ(), "worker").ends(2, "starts its worker by itself")
}
