package worker

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// The test binary is also the worker. Asked for a folder, it makes "started" there, waits for "go", and makes "ended".
func TestMain(m *testing.M) {
	Serve(func(dir string) bool {
		_ = os.WriteFile(filepath.Join(dir, "started"), nil, 0o600)
		for !exists(dir, "go") {
			time.Sleep(10 * time.Millisecond)
		}
		return os.WriteFile(filepath.Join(dir, "ended"), nil, 0o600) == nil
	})
	goleak.VerifyTestMain(m)
}

func exists(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name))
	return err == nil
}

func start(t *testing.T) *Child[string, bool] {
	t.Helper()
	c, err := Start[string, bool](Driver{Name: "the driver", Tool: "its tool"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Stop)
	return c
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func TestHangMeetsTheDeadline(t *testing.T) {
	c := start(t)
	c.deadline = 100 * time.Millisecond
	_, err := c.Call(t.Context(), t.TempDir())
	wantError(t, err, "the driver did not answer within 100ms, so tcprobe stopped it. Restart the machine if its tool hangs too")
	if c.cmd.ProcessState == nil {
		t.Error("the worker still runs")
	}
}

func TestRequestThatIsUnderWayMayFinish(t *testing.T) {
	grace = time.Minute
	ctx, cancel := context.WithCancel(t.Context())
	c, dir, ended := start(t), t.TempDir(), make(chan error)
	go func() {
		_, err := c.Call(ctx, dir)
		ended <- err
	}()
	testenv.WaitFor(t, "the request to start", func() bool { return exists(dir, "started") })
	cancel()
	if err := os.WriteFile(filepath.Join(dir, "go"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := <-ended; err != nil && !errors.Is(err, context.Canceled) || !exists(dir, "ended") {
		t.Errorf("got %v, or the worker was killed in the middle of its request", err)
	}
	if _, err := c.Call(t.Context(), dir); err != nil {
		t.Errorf("the worker cannot be asked to close in good order: %v", err)
	}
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
	_, err = start(t).Call(t.Context(), t.TempDir())
	wantError(t, err, "replaced by another version")
}
