package device

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestSeveralGPUs(t *testing.T) {
	d := cudatest.Use(t, "cards=v100,rtx3060,h100 busy=90 only=2")
	found := mustFind(t)
	want := protocol.Device{
		ID: "cuda:1", Name: "NVIDIA GeForce RTX 3060 (test double)", UUID: "GPU-7e575601-0000-0000-0000-000000000000",
		PCI: "0000:02:00.0", ComputeCapability: "8.6", SMs: 28, Driver: "580.00 (CUDA 13.0)", OS: "linux",
	}
	if ids(found) != "cuda:0 cuda:1 cuda:2 cpu" || found[1].Device != want {
		t.Fatalf("found %+v", found)
	}
	if got := ids(mustFind(t, "cuda:2", "cuda")); got != "cuda:2 cuda:0 cuda:1" {
		t.Errorf("found %q", got)
	}
	_, err := Find(t.Context(), []string{"cuda:3"})
	wantText(t, err, "there is no device cuda:3: use cuda:0 (Tesla V100", "cuda:2 (NVIDIA H100")

	// NVML ignores the variable, so the load must be found by something other than the ordinal.
	t.Setenv("CUDA_VISIBLE_DEVICES", "2,"+found[0].UUID)
	visible := mustFind(t, "cuda")
	if ids(visible) != "cuda:0 cuda:1" || visible[0].UUID != found[2].UUID || visible[1].UUID != found[0].UUID {
		t.Fatalf("found %+v", visible)
	}
	if wantText(t, visible[0].Busy(t.Context()), "use 90% of its time"); visible[1].Busy(t.Context()) != "" {
		t.Error("the idle GPU is busy")
	}
	t.Setenv("CUDA_VISIBLE_DEVICES", "")
	_, err = Find(t.Context(), []string{"cuda"})
	wantText(t, err, "sees no GPU", `CUDA_VISIBLE_DEVICES, which is ""`)

	if d.Events("create") != nil || d.Running() != nil {
		t.Errorf("listing and watching made the contexts %v, and left %v running", d.Events("create"), d.Running())
	}
}

func TestGPUThatCannotTellItsLoadIsNotWaitedFor(t *testing.T) {
	cudatest.Use(t, "busy=100 fault=nvmlDeviceGetUtilizationRates:crash")
	f := mustFind(t, "cuda")[0]
	if _, err := f.Load(t.Context()); err == nil || f.Busy(t.Context()) != "" {
		t.Errorf("got %v and %q", err, f.Busy(t.Context()))
	}
}

func TestFaultFailsOneGPUAndSparesTheOther(t *testing.T) {
	d := cudatest.Use(t, "cards=v100,v100 sms=1")
	found := mustFind(t, "cuda")
	for fault, want := range map[string][]string{
		"cuCtxCreate:2":            {"out of memory", "Close a program that uses it"},
		"cuMemAlloc:2@2":           {"out of memory", "wmma.m16n16k16 fp16→fp32"},
		"cuCtxSynchronize:999@3":   {"CUDA error 999", "modprobe nvidia_uvm"},
		"cuCtxSynchronize:719@3":   {"a kernel failed on the GPU", "tcprobe doctor"},
		"cuCtxSynchronize:702":     {"reset the GPU"},
		"cuModuleLoadDataEx:crash": {"crashed (SIGSEGV", "reinstall the driver"},
		"cuMemcpyDtoH:crash@3":     {"crashed (SIGSEGV"},
	} {
		d.Set("cards=v100,v100 sms=1 only=1 fault=" + fault)
		r := probe(t, found[1], paper)
		if wantText(t, r.Error, want...); len(r.Modes) != 0 || r.UUID == "" || d.Running() != nil {
			t.Errorf("%s gave %+v, and left %v running", fault, r, d.Running())
		}
	}
	if r := probe(t, found[0], paper); r.Error != "" || r.Modes[0].Verification.Status != probes.Verified {
		t.Errorf("the sound GPU gave %+v", r)
	}
}

func TestGPUThatTurnsUsAwayIsBusyAndNotBroken(t *testing.T) {
	d := cudatest.Use(t, "")
	f := mustFind(t, "cuda")[0]
	for code, want := range map[string]string{"46": "reserved for another program", "807": "MPS server"} {
		d.Set("fault=cuCtxCreate:" + code)
		_, err := f.Probe(t.Context(), Request{})
		if wantText(t, err, want); !errors.Is(err, ErrBusy) {
			t.Errorf("error %s gave %v", code, err)
		}
	}
	// MPS keeps another user's program waiting, and says nothing.
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "control"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("CUDA_MPS_PIPE_DIRECTORY", dir)
	t.Setenv("TCPROBE_GPU_TIMEOUT", "200ms")
	d.Set("fault=cuCtxCreate:hang")
	if r, _ := f.Probe(t.Context(), Request{}); !strings.Contains(r.Error, "through MPS") || strings.Contains(r.Error, "Restart") {
		t.Errorf("a queued client gave %q", r.Error)
	}
}

func TestNewKernelThatFaultsLeavesTheOthersToReport(t *testing.T) {
	cudatest.Use(t, "cards=b200 sms=1 trip=tcgen05")
	r := probe(t, mustFind(t, "cuda")[0], mma.Filter{In: mma.TF32})
	sparse := slices.ContainsFunc(r.Modes, func(m probes.Result) bool { return m.Op().Family() == "mma.sp" }) // it comes later
	listed := slices.ContainsFunc(r.Skipped, func(s protocol.Skipped) bool { return s.Op().Family() == "tcgen05.sp" })
	if failed := failedModes(r); r.Error != "" || !sparse || !listed || len(failed) != 1 || !strings.Contains(failed[0].Reason, "CUDA error 715") {
		t.Errorf("got %d modes, the failures %v and the error %q", len(r.Modes), failed, r.Error)
	}
}

func TestModesThatEndedOutliveAFault(t *testing.T) {
	d := cudatest.Use(t, "cards=v100 sms=1")
	r, err := mustFind(t, "cuda")[0].Probe(t.Context(), Request{Filter: mma.OpFilter{Filter: mma.Filter{Out: mma.FP32}}, Progress: func(int, int) {
		d.Set("cards=v100 sms=1 fault=cuCtxCreate:999")
		kill(d)
	}})
	stopped := protocol.Skipped{Mode: mma.Mode{Instruction: "mma.m8n8k4", In: mma.FP16, Out: mma.FP32, K: 4}, Reason: "the run stopped early"}
	if wantText(t, r.Error, "running mma.m8n8k4 fp16→fp32: the process"); err != nil || len(r.Modes) != 1 || !slices.Contains(r.Skipped, stopped) {
		t.Errorf("got %v, kept %d modes, and skipped %v", err, len(r.Modes), r.Skipped)
	}
}

// kill ends the workers that have loaded the double.
func kill(d *cudatest.Double) {
	for _, pid := range d.Running() {
		if p, err := os.FindProcess(pid); err == nil {
			_ = p.Kill()
		}
	}
}

func TestKernelThatStopsTheDriverCostsOnlyItsOwnMode(t *testing.T) {
	for _, fault := range []string{"crash", "719"} {
		d := cudatest.Use(t, "cards=t4 sms=1 fault=cuModuleLoadDataEx:"+fault+"@3")
		r := probe(t, mustFind(t, "cuda")[0], mma.Filter{})
		if failed := failedModes(r); r.Error != "" || len(r.Modes) != 4 || len(failed) != 2 || d.Running() != nil {
			t.Errorf("%s gave %d modes, the failures %v and the error %q", fault, len(r.Modes), failed, r.Error)
		}
	}
}

func TestFaultAfterTheSelfCheckSparesTheOtherModes(t *testing.T) {
	d := cudatest.Use(t, "cards=t4 sms=1")
	u := mustOpen(t, t.Context())
	check := u.check
	u.check = func(ctx context.Context, op mma.Op) (verdict, error) {
		v, err := check(ctx, op)
		if op == u.Ops()[1] {
			kill(d)
		}
		return v, err
	}
	var r protocol.DeviceResult
	if err := u.fill(t.Context(), Request{Filter: mma.OpFilter{Filter: mma.Filter{In: mma.FP16}}}, &r); err != nil {
		t.Fatal(err)
	}
	if failed := failedModes(r); len(failed) != 1 || failed[0].Op() != u.Ops()[1] || len(r.Modes) != 5 || !strings.Contains(r.Error, "crashed") {
		t.Errorf("got %d modes, the failures %v and the error %q", len(r.Modes), failed, r.Error)
	}
}

func TestInstructionThatKeepsStoppingTheDriverIsGivenUp(t *testing.T) {
	cudatest.Use(t, "sms=1 fault=cuModuleLoadDataEx:crash@2")
	u := mustOpen(t, t.Context())
	ops, _ := u.Select(mma.OpFilter{Filter: mma.Filter{Instruction: "mma.m16n8k8"}})
	if s, err := u.Check(t.Context(), u.Ops()[0]); s != nil || err != nil {
		t.Fatal(s, err)
	}
	for i, want := range []string{"crashed", "crashed", "was not tried"} {
		if s, err := u.Check(t.Context(), ops[i]); s == nil || !s.Failed || !strings.Contains(s.Reason, want) {
			t.Errorf("%v gave %+v, %v", ops[i], s, err)
		}
	}
}

// mustOpen opens the first GPU.
func mustOpen(t *testing.T, ctx context.Context) *Unit {
	t.Helper()
	u, err := mustFind(t, "cuda")[0].Open(ctx)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := u.Close(); err != nil {
			t.Error(err)
		}
	})
	return u
}

func failedModes(r protocol.DeviceResult) []protocol.Skipped {
	return slices.DeleteFunc(r.Skipped, func(s protocol.Skipped) bool { return !s.Failed })
}

func TestKernelThatDoesNotLoadKeepsItsLog(t *testing.T) {
	cudatest.Use(t, "cards=v100 sms=1 reject=wmma")
	r := probe(t, mustFind(t, "cuda")[0], mma.Filter{In: mma.FP16, Out: mma.FP32})
	failed := failedModes(r)
	if r.Error != "" || len(r.Modes) != 1 || len(failed) != 1 || failed[0].Family() != "wmma" {
		t.Fatalf("got %d modes, the failures %v and the error %q", len(r.Modes), failed, r.Error)
	}
	wantText(t, failed[0].Reason+failed[0].Log, "could not compile the kernel", "told to reject wmma")
}

func TestFailedSelfCheckGivesNoFeatures(t *testing.T) {
	cudatest.Use(t, "dead-sm=5")
	r := probe(t, mustFind(t, "cuda")[0], paper)
	if len(r.Modes) != 0 || len(failedModes(r)) != 1 {
		t.Fatalf("got %+v", r)
	}
	wantText(t, r.Skipped[0].Reason, "failed its self-check on SM 5,")
}

func TestModeThatIsNotOfferedSaysWhy(t *testing.T) {
	d := cudatest.Use(t, "cards=rtx4090,h100,gtx1080 driver=535")
	found := mustFind(t, "cuda")
	for i, c := range []struct {
		filter mma.Filter
		want   string
	}{
		{mma.Filter{In: mma.E4M3, Out: mma.FP16}, "mma.m16n8k32 needs driver 570"},
		{mma.Filter{Instruction: "wgmma.sp"}, "wgmma.sp.m64n8k32 has no kernel in tcprobe"},
		{paper, "wmma.m16n16k16 needs compute capability 7.0"},
	} {
		_, err := found[i].Probe(t.Context(), Request{Filter: mma.OpFilter{Filter: c.filter}})
		if wantText(t, err, c.want); !errors.Is(err, ErrNoMode) || d.Running() != nil {
			t.Errorf("got %v, and left %v running", err, d.Running())
		}
	}
	if r := probe(t, found[2], mma.Filter{}); r.Error != "" || len(r.Modes) != 0 || len(r.Skipped) == 0 {
		t.Errorf("a card from before Volta gave %+v", r)
	}
}

func TestResultSaysThatAnInstructionIsLoweredOrUsesNoTensorCore(t *testing.T) {
	cudatest.Use(t, "cards=h100,gtx1660 sms=1")
	found, fp8 := mustFind(t, "cuda", "sim:h100"), mma.Filter{Instruction: "mma", In: mma.E5M2, Out: mma.FP32}
	gpu, simulated := probe(t, found[0], fp8).Modes[0], probe(t, found[2], fp8).Modes[0]
	wantText(t, gpu.Notes[0], "lowered")
	if gpu.Fingerprint != simulated.Fingerprint || !slices.Equal(gpu.Notes, simulated.Notes) {
		t.Errorf("the double gave %v %q, but its twin %v %q", gpu.Fingerprint, gpu.Notes, simulated.Fingerprint, simulated.Notes)
	}
	wantText(t, probe(t, found[1], paper).Modes[0].Notes[0], "uses no tensor core")
}
