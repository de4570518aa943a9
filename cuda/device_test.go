package cuda

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestDevices(t *testing.T) {
	cudatest.Inside(t, "identity", "cards=rtx3060,h100", func(t *testing.T, d *cudatest.Double) {
		const driver = "580.00 (CUDA 13.0)"
		want := []Device{
			{0, "NVIDIA GeForce RTX 3060 (test double)", "GPU-7e575600-0000-0000-0000-000000000000", "0000:01:00.0", 8, 6, 28, driver},
			{1, "NVIDIA H100 80GB HBM3 (test double)", "GPU-7e575a01-0000-0000-0000-000000000000", "0000:02:00.0", 9, 0, 132, driver},
		}
		if got := must(Devices()); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if created := d.Events("create"); created != nil {
			t.Errorf("listing made contexts: %v", created)
		}
	})
	cudatest.Inside(t, "an old driver with no NVML", "cards=v100 driver=410 fault=nvmlInit:9", func(t *testing.T, _ *cudatest.Double) {
		if d := must(Devices())[0]; d.Driver != "CUDA 10.0" || !strings.HasPrefix(d.UUID, "GPU-7e5746") {
			t.Errorf("got %+v", d)
		}
	})
	cudatest.Inside(t, "a part of a card", "cards=a100 mig", func(t *testing.T, _ *cudatest.Double) {
		if g := openFirst(t); g.device.UUID != "MIG-7e575000-0000-0000-0000-000000000001" {
			t.Errorf("got %+v", g.device)
		}
	})
	cudatest.Inside(t, "one card does not answer", "cards=t4,a100 fault=cuDeviceGetName:999@2", func(t *testing.T, _ *cudatest.Double) {
		devices, err := Devices()
		if wantError(t, err, "cuda:1", "999"); len(devices) != 1 || errors.Is(err, ErrNoGPU) {
			t.Errorf("got %v, %v", devices, err)
		}
	})
	cudatest.Inside(t, "another card has taken the ordinal", "cards=t4,a100", func(t *testing.T, _ *cudatest.Double) {
		moved := must(Devices())[1]
		moved.Ordinal = 0
		_, err := moved.Open()
		wantError(t, err, "cuda:0 is no longer "+moved.UUID)
	})
}

func TestBuildWithoutCgoSaysWhyItHasNoGPU(t *testing.T) {
	t.Parallel()
	cmd := exec.Command("go", "run", "./testdata/list")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.HasPrefix(string(out), "0 true ") || !strings.Contains(string(out), "cannot reach a GPU") {
		t.Errorf("%v: %s", err, out)
	}
}

// A driver that is there but unusable must not pass for a machine with no GPU.
func TestLibraryThatIsNoWorkingDriver(t *testing.T) {
	t.Parallel()
	cudatest.WithoutDriver(t)
	dir := t.TempDir()
	program, library := must(testenv.Build(dir, "./cuda/testdata/list")), filepath.Join(dir, "libcuda.so.1")
	expect := func(want string) {
		t.Helper()
		cmd := exec.Command(program)
		cmd.Env = append(os.Environ(), "LD_LIBRARY_PATH="+dir)
		if out, err := cmd.CombinedOutput(); err != nil || !strings.HasPrefix(string(out), want) {
			t.Errorf("got %s (%v), want %s", out, err, want)
		}
	}
	expect("0 true no NVIDIA driver was found")

	if err := os.WriteFile(library, []byte("damaged"), 0o644); err != nil {
		t.Fatal(err)
	}
	expect("0 false the NVIDIA driver is installed, but did not load")

	cc := exec.Command(testenv.Tool(t, "cc"), "-shared", "-o", library, "-x", "c", "-")
	cc.Stdin = strings.NewReader("int cuInit(unsigned flags) { return 0; }")
	must(cc.Output())
	expect("0 false the NVIDIA driver is too old: it lacks cuDriverGetVersion")
}

func TestBusy(t *testing.T) {
	for settings, want := range map[string]string{
		"busy=29":                               "",
		"busy=95":                               "the GPU is busy: other programs use 95% of its time",
		"warming=4":                             "",
		"warming=1 busy=60 others=1":            "the GPU is busy: other programs use 100% of its time",
		"warming=1 bursts=80":                   "the GPU is busy: other programs use 80% of its time",
		"free=100":                              "the GPU is busy: only 100 MB of its memory is free",
		"fault=nvmlInit:18":                     "NVIDIA's management library gave error 18 in nvmlInit",
		"fault=nvmlDeviceGetMemoryInfo:3":       "",
		"fault=nvmlDeviceGetUtilizationRates:3": "NVIDIA's management library does not measure this GPU's load",
	} {
		cudatest.Inside(t, settings, settings, func(t *testing.T, d *cudatest.Double) {
			got, err := must(Devices())[0].Busy(t.Context())
			if err != nil {
				got += err.Error()
			}
			if got != want || (err != nil) != strings.HasPrefix(want, "NVIDIA") || d.Events("create") != nil {
				t.Errorf("got %q (%v) and the contexts %v", got, err, d.Events("create"))
			}
		})
	}
	cudatest.Inside(t, "cancelled", "", func(t *testing.T, _ *cudatest.Double) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := must(Devices())[0].Busy(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAGPUThatTurnsAProgramAwayForNowIsBusy(t *testing.T) {
	for code, busy := range map[string]bool{"46": true, "807": true, "808": true, "809": true, "805": false, "810": false, "999": false} {
		cudatest.Inside(t, code, "fault=cuCtxCreate:"+code, func(t *testing.T, _ *cudatest.Double) {
			_, err := must(Devices())[0].Open()
			if wantError(t, err, "CUDA error "+code+", "); errors.Is(err, ErrBusy) != busy {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestQueued(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("CUDA_MPS_PIPE_DIRECTORY", dir)
	before := Queued()
	must(0, os.WriteFile(filepath.Join(dir, "control"), nil, 0o600))
	if before != "" || strings.Contains(Queued(), "MPS") != (runtime.GOOS == "linux") {
		t.Errorf("got %q, and with a daemon %q", before, Queued())
	}
}

func TestNoteOnCardsWithoutTensorCores(t *testing.T) {
	for name, none := range map[string]bool{
		"NVIDIA GeForce GTX 1660 SUPER": true, "GeForce GTX 1650 Ti with Max-Q Design": true, "Quadro T2000": true,
		"NVIDIA T400 4GB": true, "NVIDIA GeForce MX450": true,
		"Tesla T4": false, "NVIDIA T4G": false, "NVIDIA GeForce RTX 2060": false, "Quadro RTX 4000": false, "NVIDIA TITAN RTX": false,
	} {
		if note := (Device{Name: name, Major: 7, Minor: 5}).Note(paperMode); strings.HasPrefix(note, "uses no tensor core") != none {
			t.Errorf("%s has the note %q", name, note)
		}
	}
}

// The double refuses PTX that is too new for its driver, so every mode that is offered here really loads.
func TestModesFollowTheDriver(t *testing.T) {
	const noKernel = "has no kernel in tcprobe, and may add differently from the instructions that were probed"
	for _, c := range []struct {
		settings        string
		ops             int
		missing, reason string
	}{
		{"cards=gtx1080", 0, paperMode.String(), "needs compute capability 7.0"},
		{"cards=v100 driver=410", 2, "mma.m8n8k4 fp16→fp32", "needs driver 418"},
		{"cards=t4 driver=418", 4, "mma.m16n8k8 fp16→fp32", "needs driver 440"},
		{"cards=rtx4090 driver=535", 24, "mma.m16n8k32 e4m3xe5m2→fp16", "needs driver 570"},
		{"cards=rtx4090 driver=535", 24, "mma.sp.m16n8k64 e4m3→fp32 2:4", "needs driver 550"},
		{"cards=h100 driver=550", 47, "mma.m16n8k16 e4m3→fp32", "needs driver 570"},
		{"cards=gb10 driver=570", 47, "mma.m16n8k32.f8f6f4 e2m1→fp32", "needs driver 575"},
		{"cards=h100 driver=535", 39, "wgmma.sp.m64n8k64 e4m3→fp32 2:4", noKernel},
		{"cards=b200 driver=570", 129, "tcgen05.sp.m128n8k32 bf16→fp32 2:4", noKernel},
		{"cards=b300 driver=570", 47, "tcgen05.m128n8k16 fp16→fp32", "needs driver 575"},
		{"cards=rtx5090 driver=570", 201, "mma.m16n8k64.mxf4nvf4 e2m1→fp32 ue8m0/16", "needs driver 590"},
	} {
		cudatest.Inside(t, c.settings, c.settings+" sms=1", func(t *testing.T, _ *cudatest.Double) {
			g := openFirst(t)
			listed := slices.ContainsFunc(g.UnavailableOps(), func(u UnavailableOp) bool { return u.Op.String() == c.missing && u.Reason == c.reason })
			if len(g.Ops()) != c.ops || !listed || g.Unavailable()[0].Reason == "" {
				t.Errorf("offers %d ops, and lists %s as it should: %v", len(g.Ops()), c.missing, listed)
			}
			seen := map[kernel.Build]bool{}
			for _, op := range telling(g.Ops()) {
				if build := g.programs[op].build; seen[build] && !testenv.Slow() {
					continue
				}
				seen[g.programs[op].build] = true
				if err := g.CheckOp(t.Context(), op); err != nil {
					t.Errorf("%v: %v", op, err)
				}
			}
		})
	}
}
