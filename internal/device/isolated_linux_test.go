package device

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/tcprobe/tcprobe/internal/testkit/cudatest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var fp64 = mma.Op{Mode: mma.Mode{Instruction: "mma.m8n8k4", In: mma.FP64, Out: mma.FP64, K: 4}}

// open starts a worker on the double. The test fails if one is left at its end.
func open(t *testing.T, ctx context.Context, settings string) (*Unit, *cudatest.Double) {
	t.Helper()
	d := cudatest.Use(t, "sms=2 "+settings)
	t.Cleanup(func() {
		if left := d.Running(); left != nil {
			t.Errorf("Close left %v", left)
		}
	})
	return mustOpen(t, ctx), d
}

// checkFirst checks the one mode whose failure starts no other worker.
func checkFirst(ctx context.Context, u *Unit) error {
	_, err := u.Check(ctx, u.Ops()[0])
	return err
}

func findError(t *testing.T) error {
	_, err := Find(t.Context(), []string{"cuda"})
	return err
}

func awaitFault(t *testing.T, d *cudatest.Double) {
	t.Helper()
	testenv.WaitFor(t, "the driver to hang", func() bool { return d.Events("fault") != nil })
}

func TestResultsCrossThePipe(t *testing.T) {
	u, d := open(t, t.Context(), "chatty") // what a library prints must not reach the replies
	const n = maxVectors + 3
	batch := mma.Batch{K: 4, A: make([]uint64, 4*n), B: make([]uint64, 4*n)}
	for i := range n {
		batch.C = append(batch.C, 0x3ff<<52+uint64(i))
	}
	if got, err := u.Run(t.Context(), fp64.Mode, batch); err != nil || !slices.Equal(got, batch.C) {
		t.Errorf("0 + c is not c: %v", err)
	}
	if _, places, err := mma.Locate(t.Context(), u.Unit, fp64, mma.ScaledVector{}); err != nil || !slices.Contains(places, "SM 1") {
		t.Errorf("got %v, %v", places, err)
	}
	if err := u.Close(); err != nil || len(d.Events("destroy")) != 1 {
		t.Errorf("Close gave %v, and destroyed %v", err, d.Events("destroy"))
	}
	_, err := u.Check(t.Context(), fp64)
	wantText(t, err, "closed")
	if slices.ContainsFunc(d.Events("init"), func(e cudatest.Event) bool { return e.PID == os.Getpid() }) {
		t.Error("the parent called the driver itself")
	}
}

func TestErrorsKeepTheirKind(t *testing.T) {
	u, d := open(t, t.Context(), "reject=f64")
	if s, err := u.Check(t.Context(), fp64); s == nil {
		t.Fatal(err)
	} else {
		wantText(t, s.Log, "reject f64")
	}
	if err := checkFirst(t.Context(), u); err != nil {
		t.Error(err)
	}
	for settings, absent := range map[string]bool{"cards=": true, "fault=cuInit:803": false} {
		d.Set(settings)
		if err := findError(t); err == nil || errors.Is(err, ErrNoGPU) != absent {
			t.Errorf("%s gave %v", settings, err)
		}
	}
}

func TestCrash(t *testing.T) {
	u, d := open(t, t.Context(), "fault=cuLaunchKernel:crash")
	for range 2 {
		wantText(t, checkFirst(t.Context(), u), "crashed (SIGSEGV: segmentation violation). Check that nvidia-smi works")
	}
	d.Set("fault=cuInit:crash")
	wantText(t, findError(t), "crashed (SIGSEGV")
	d.Set("")
	if err := findError(t); err != nil {
		t.Errorf("the next worker failed too: %v", err)
	}
}

func TestWorkerThatIsKilled(t *testing.T) {
	u, d := open(t, t.Context(), "")
	kill(d)
	wantText(t, checkFirst(t.Context(), u), "signal: killed")
}

func TestDeadlineComesFromTheEnvironment(t *testing.T) {
	d := cudatest.Use(t, "fault=cuInit:hang")
	for value, want := range map[string]string{"50ms": "did not answer within 50ms", "60": "such as 90s", "-1s": "such as 90s"} {
		t.Setenv("TCPROBE_GPU_TIMEOUT", value)
		if wantText(t, findError(t), want); d.Running() != nil {
			t.Errorf("%v still runs", d.Running())
		}
	}
}

func TestCancellingEndsAHungWorker(t *testing.T) {
	testenv.Long(t)
	for call, hang := range map[string]func(context.Context, *Unit) error{
		"cuLaunchKernel": checkFirst,
		"cuCtxDestroy":   func(ctx context.Context, u *Unit) error { return errors.Join(u.Close(), ctx.Err()) },
	} {
		t.Run(call, func(t *testing.T) {
			t.Setenv("TCPROBE_GPU_TIMEOUT", "1h")
			ctx, cancel := context.WithCancel(t.Context())
			u, d := open(t, ctx, "fault="+call+":hang")
			ended := make(chan error)
			go func() { ended <- hang(ctx, u) }()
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
	u, d := open(t, t.Context(), "")
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		if err := errors.Join(syscall.Kill(d.Running()[0], signal), checkFirst(t.Context(), u)); err != nil {
			t.Errorf("%v: %v", signal, err)
		}
	}
}

func TestHungWorkerEndsWithItsParent(t *testing.T) {
	testenv.Long(t)
	const variable = "TCPROBE_TEST_PARENT"
	if os.Getenv(variable) != "" {
		t.Fatal("the driver did not hang:", findError(t))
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
