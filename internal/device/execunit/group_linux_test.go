package execunit

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func readPID(t *testing.T, file string) string {
	t.Helper()
	var pid []byte
	testenv.WaitFor(t, "a process to start", func() bool {
		pid, _ = os.ReadFile(file)
		return len(pid) > 0
	})
	return string(pid)
}

func waitForEnd(t *testing.T, file string) {
	t.Helper()
	pid := readPID(t, file)
	testenv.WaitFor(t, "process "+pid+" to end", func() bool {
		stat, err := os.ReadFile("/proc/" + pid + "/stat")
		return err != nil || strings.Contains(string(stat), ") Z ")
	})
}

func TestNoProcessIsLeftBehind(t *testing.T) {
	testenv.Long(t)
	for name, c := range map[string]struct {
		act string
		end func(*testing.T, *Unit, string)
	}{
		"closed":          {"serve", func(_ *testing.T, u *Unit, _ string) { _ = u.Close() }},
		"deaf to the end": {"hang", func(_ *testing.T, u *Unit, _ string) { _ = u.Close() }},
		"died": {"read|die", func(t *testing.T, u *Unit, _ string) {
			_, err := runOne(t, u)
			wantError(t, err, "exit status 3")
		}},
		"interrupted": {"read|pid DIR/asked|hang", func(t *testing.T, u *Unit, dir string) {
			ctx, cancel := context.WithCancel(t.Context())
			done := make(chan error)
			go func() {
				_, err := u.Run(ctx, u.Modes()[0], oneVector)
				done <- err
			}()
			readPID(t, dir+"/asked")
			cancel()
			if err := <-done; !errors.Is(err, context.Canceled) {
				t.Errorf("got %v", err)
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			c.end(t, mustStart(t, strings.ReplaceAll("pid DIR/unit|spawn DIR/child|hello|"+c.act, "DIR", dir)), dir)
			waitForEnd(t, dir+"/unit")
			waitForEnd(t, dir+"/child")
		})
	}
}

func TestAUnitDiesWithAKilledHost(t *testing.T) {
	file := filepath.Join(t.TempDir(), "unit")
	host := exec.CommandContext(t.Context(), os.Args[0])
	host.Env = append(os.Environ(), actVariable+"=host "+file+"|hang")
	if err := host.Start(); err != nil {
		t.Fatal(err)
	}
	readPID(t, file)
	_ = host.Process.Kill()
	_ = host.Wait()
	waitForEnd(t, file)
}
