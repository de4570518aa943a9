package worker

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tcprobe/tcprobe/cuda"
	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var mode = mma.Mode{Instruction: "mma.m8n8k4", In: mma.FP64, Out: mma.FP64, K: 4}

// open starts a worker on the double. The test fails if one is left at its end.
func open(t *testing.T, ctx context.Context, settings string) (*GPU, *cudatest.Double) {
	t.Helper()
	d := cudatest.Use(t, "sms=2 "+settings)
	devices, err := Devices(ctx)
	if err != nil {
		t.Fatal(err)
	}
	g, err := Open(ctx, devices[0])
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := g.Close(); err != nil || d.Running() != nil {
			t.Errorf("Close gave %v, and left %v", err, d.Running())
		}
	})
	return g, d
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func awaitFault(t *testing.T, d *cudatest.Double) {
	t.Helper()
	testenv.WaitFor(t, "the driver to hang", func() bool { return d.Events("fault") != nil })
}

func TestResultsCrossThePipe(t *testing.T) {
	g, d := open(t, t.Context(), "chatty") // what a library prints must not reach the replies
	const n = maxVectors + 3
	batch := mma.Batch{K: 4, A: make([]uint64, 4*n), B: make([]uint64, 4*n)}
	for i := range n {
		batch.C = append(batch.C, 0x3ff<<52+uint64(i))
	}
	if got, err := g.Run(t.Context(), mode, batch); err != nil || !slices.Equal(got, batch.C) {
		t.Errorf("0 + c is not c: %v", err)
	}
	if _, places, err := g.Locate(t.Context(), mode, mma.Vector{}); err != nil || !slices.Contains(places, "SM 1") {
		t.Errorf("got %v, %v", places, err)
	}
	if err := g.Close(); err != nil || len(d.Events("destroy")) != 1 {
		t.Errorf("Close gave %v, and destroyed %v", err, d.Events("destroy"))
	}
	wantError(t, g.Check(t.Context(), mode), "closed")
	if slices.ContainsFunc(d.Events("init"), func(e cudatest.Event) bool { return e.PID == os.Getpid() }) {
		t.Error("the parent called the driver itself")
	}
}

func TestErrorsKeepTheirKind(t *testing.T) {
	g, d := open(t, t.Context(), "reject=f64")
	if e, ok := errors.AsType[*cuda.KernelError](g.Check(t.Context(), mode)); !ok || !strings.Contains(e.Log, "reject f64") {
		t.Errorf("got %+v", e)
	}
	if err := g.Check(t.Context(), g.Modes()[0]); err != nil {
		t.Error(err)
	}
	for settings, absent := range map[string]bool{"cards=": true, "fault=cuInit:803": false} {
		d.Set(settings)
		if _, err := Devices(t.Context()); err == nil || errors.Is(err, cuda.ErrNoGPU) != absent {
			t.Errorf("%s gave %v", settings, err)
		}
	}
}

func TestCrash(t *testing.T) {
	g, d := open(t, t.Context(), "fault=cuLaunchKernel:crash")
	for range 2 {
		wantError(t, g.Check(t.Context(), mode), "crashed (SIGSEGV: segmentation violation). Check that nvidia-smi works")
	}
	d.Set("fault=cuInit:crash")
	_, err := Devices(t.Context())
	wantError(t, err, "crashed (SIGSEGV")
	d.Set("")
	if _, err := Devices(t.Context()); err != nil {
		t.Errorf("the next worker failed too: %v", err)
	}
}

func TestWorkerThatIsKilled(t *testing.T) {
	g, _ := open(t, t.Context(), "")
	_ = g.child.cmd.Process.Kill()
	wantError(t, g.Check(t.Context(), mode), "signal: killed")
}

func TestHangMeetsTheDeadline(t *testing.T) {
	g, d := open(t, t.Context(), "fault=cuCtxSynchronize:hang")
	g.child.deadline = 100 * time.Millisecond
	wantError(t, g.Check(t.Context(), mode), "did not answer within 100ms")
	if left := d.Running(); left != nil {
		t.Errorf("%v still runs", left)
	}
}

func TestDeadlineComesFromTheEnvironment(t *testing.T) {
	cudatest.Use(t, "fault=cuInit:hang")
	for value, want := range map[string]string{"50ms": "within 50ms", "60": "such as 90s", "-1s": "such as 90s"} {
		t.Setenv(deadlineVariable, value)
		_, err := Devices(t.Context())
		wantError(t, err, want)
	}
}

func TestCancellingEndsAHungWorker(t *testing.T) {
	for call, hang := range map[string]func(context.Context, *GPU) error{
		"cuLaunchKernel": func(ctx context.Context, g *GPU) error { return g.Check(ctx, mode) },
		"cuCtxDestroy":   func(ctx context.Context, g *GPU) error { return errors.Join(g.Close(), ctx.Err()) },
	} {
		t.Run(call, func(t *testing.T) {
			t.Setenv(deadlineVariable, "1h")
			ctx, cancel := context.WithCancel(t.Context())
			g, d := open(t, ctx, "fault="+call+":hang")
			ended := make(chan error)
			go func() { ended <- hang(ctx, g) }()
			awaitFault(t, d)
			cancel()
			if err := <-ended; !errors.Is(err, context.Canceled) || d.Running() != nil {
				t.Errorf("got %v, and %v still runs", err, d.Running())
			}
		})
	}
}

// A terminal or a service manager signals every process at once. The parent decides, and must not blame the driver.
func TestWorkerLeavesSignalsToItsParent(t *testing.T) {
	g, _ := open(t, t.Context(), "")
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		if err := errors.Join(g.child.cmd.Process.Signal(signal), g.Check(t.Context(), mode)); err != nil {
			t.Errorf("%v: %v", signal, err)
		}
	}
}

func TestHungWorkerEndsWithItsParent(t *testing.T) {
	const variable = "TCPROBE_TEST_PARENT"
	if os.Getenv(variable) != "" {
		_, err := Devices(t.Context())
		t.Fatal("the driver did not hang:", err)
	}
	d := cudatest.Use(t, "fault=cuDeviceGetCount:hang")
	parent := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), variable+"=1")
	if err := parent.Start(); err != nil {
		t.Fatal(err)
	}
	if awaitFault(t, d); len(d.Running()) != 1 {
		t.Errorf("want one worker, got %v", d.Running())
	}
	_ = parent.Process.Kill()
	_ = parent.Wait()
	testenv.WaitFor(t, "the worker to end", func() bool { return d.Running() == nil })
}

func TestProgramThatWasReplaced(t *testing.T) {
	other := filepath.Join(t.TempDir(), "other")
	script := "#!/bin/sh\n" + parentVariable + "=v0.0.1 exec \"$TCPROBE_TEST_PROGRAM\" \"$@\"\n"
	program, err := os.Executable()
	if err = errors.Join(err, os.WriteFile(other, []byte(script), 0o755)); err != nil {
		t.Fatal(err)
	}
	t.Setenv("TCPROBE_TEST_PROGRAM", program)
	executable = func() (string, error) { return other, nil }
	defer func() { executable = os.Executable }()
	_, err = Devices(t.Context())
	wantError(t, err, "replaced by another version")
}
