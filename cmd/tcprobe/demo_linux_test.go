package main

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// startDemo starts the demo in a process group and a temporary folder of its own. ended waits for an exit status, and
// checks that both are then empty.
func startDemo(t *testing.T, args ...string) (cmd *exec.Cmd, stdout *bufio.Reader, ended func(status int)) {
	t.Helper()
	var stderr strings.Builder
	cmd = exec.CommandContext(t.Context(), "tcprobe", append([]string{"demo"}, args...)...)
	cmd.Dir, cmd.Stderr, cmd.SysProcAttr = t.TempDir(), &stderr, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = append(os.Environ(), "TMPDIR="+cmd.Dir, "HOME="+cmd.Dir)
	pipe, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	return cmd, bufio.NewReader(pipe), func(status int) {
		t.Helper()
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != status {
			t.Errorf("%v, want status %d\n%s", err, status, &stderr)
		}
		if left, _ := filepath.Glob(filepath.Join(cmd.Dir, "*tcprobe*")); left != nil || syscall.Kill(-cmd.Process.Pid, 0) == nil {
			t.Errorf("it left a process, or the files %v", left)
		}
	}
}

func TestDemoGivesTableI(t *testing.T) {
	_, stdout, ended := startDemo(t)
	out, _ := io.ReadAll(stdout)
	ended(0)
	for pattern, times := range map[string]int{
		`^this-machine/cpu: `:                                                     1,
		`^lab-0\d/\S+ (RTX 3060|Ada 1000) \(simulated\)$`:                         2,
		`^(fp16|bf16)→fp32 +wmma\S+ +yes +yes +1 +≥3 +no +8 +Truncate +Truncate$`: 4,
		`^tf32→fp32 +wmma\S+ +yes +yes +1 +≥2 +no +4 +Truncate +Truncate$`:        2,
		`sums keep 14 bits, not 24`:                                               1,
		`model of the A100`:                                                       2,
		`^What to try next$`:                                                      1,
	} {
		if n := len(regexp.MustCompile("(?m)"+pattern).FindAll(out, -1)); n < times {
			t.Errorf("%s appears %d times, want %d, in:\n%s", pattern, n, times, out)
		}
	}
	if lines := strings.Count(string(out), "\n"); lines > 100 {
		t.Errorf("%d lines are more than two screens", lines)
	}
}

func TestDemoLeavesNothingOnCtrlC(t *testing.T) {
	cmd, _, ended := startDemo(t)
	testenv.WaitFor(t, "an agent", func() bool {
		found, _ := filepath.Glob(filepath.Join(cmd.Dir, "*", "lab-02"))
		return found != nil
	})
	_ = cmd.Process.Signal(os.Interrupt)
	ended(2)
}

func TestDemoServesUntilCtrlC(t *testing.T) {
	cmd, stdout, ended := startDemo(t, "--http", "0")
	site, _ := stdout.ReadString('\n')
	if !strings.HasPrefix(site, "http://127.0.0.1:") {
		t.Fatalf("it printed %q", site)
	}
	response, err := http.Get(strings.TrimSpace(site))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if page, _ := io.ReadAll(response.Body); !strings.Contains(string(page), `H100 <span class="mark">simulated</span>`) {
		t.Errorf("the page is:\n%s", page)
	}
	_ = cmd.Process.Signal(os.Interrupt)
	ended(0)
}
