package fleettest

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

var (
	programDir string
	program    = sync.OnceValue(func() string { return Must(testenv.Build(programDir, "./cmd/tcprobe")) })
)

func TestMain(m *testing.M) {
	programDir = Must(os.MkdirTemp("", "tcprobe-fleet"))
	defer os.RemoveAll(programDir)
	m.Run()
}

// command runs a command on the lab's state, checks its exit status, and returns its two outputs.
func (l *Lab) command(status int, args ...string) (stdout, stderr string) {
	l.tb.Helper()
	var out, errs bytes.Buffer
	cmd := exec.Command(program(), append(args, "--state", l.State)...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != status {
		l.tb.Fatalf("tcprobe %s: %v, want exit status %d\n%s%s", args[0], err, status, &out, &errs)
	}
	_, _ = l.Log.Write(errs.Bytes())
	return strings.TrimSpace(out.String()), errs.String()
}

// decode runs a command that must succeed, and reads its JSON.
func (l *Lab) decode(v any, args ...string) {
	l.tb.Helper()
	out, _ := l.command(0, append(args, "--format", "json")...)
	Check(json.Unmarshal([]byte(out), v))
}

// startAgent starts an agent's process, and returns it with its state folder.
func startAgent(tb testing.TB, token, name string, devices ...string) (*Process, string) {
	state := filepath.Join(tb.TempDir(), "agent")
	argv := []string{program(), "agent", "run", "--state", state, "--join", token, "--name", name}
	for _, d := range devices {
		argv = append(argv, "--device", d)
	}
	return Start(tb, argv...), state
}

// awaitStatus waits for an agent's status file, which can lag a second behind what its controller has seen.
func awaitStatus(tb testing.TB, state, what string, holds func(agent.Status) bool) {
	tb.Helper()
	testenv.WaitFor(tb, what, func() bool {
		status, err := agent.ReadStatus(state)
		return err == nil && holds(status)
	})
}
