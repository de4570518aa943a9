//go:build unix

package main

import (
	"os"
	"os/exec"
	ossignal "os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// The pipe holds A's header and nothing more, so the command waits with its output begun.
func TestGemmLeavesNoOutputOnASignalOrAShortPipe(t *testing.T) {
	for signal, want := range map[os.Signal]string{
		os.Interrupt: "tcprobe: interrupted", syscall.SIGHUP: "tcprobe: interrupted", nil: "needs 4 bytes, and it has 0",
	} {
		if signal == syscall.SIGHUP && ossignal.Ignored(signal) { // under nohup, which the command would inherit
			ossignal.Notify(make(chan os.Signal, 1), signal)
		}
		dir, b := t.TempDir(), filepath.Join(t.TempDir(), "B.npy")
		if err := writeHalves(b, npy.Shape{2}, 1, 2); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), "tcprobe", "gemm", "--device", "sim:a100", "--in", "fp16", "--out", "fp32",
			"/dev/stdin", b, "-o", filepath.Join(dir, "D.npy"))
		var stderr strings.Builder
		cmd.Stderr = &stderr
		pipe, err := cmd.StdinPipe()
		if err == nil {
			err = cmd.Start()
		}
		if err == nil {
			_, err = pipe.Write(npy.Header{Type: npy.Type{Kind: 'f', Size: 2}, Shape: npy.Shape{2}}.Bytes())
		}
		if err != nil {
			t.Fatal(err)
		}
		files := func() int {
			entries, _ := os.ReadDir(dir)
			return len(entries)
		}
		testenv.WaitFor(t, "the temporary file", func() bool { return files() > 0 })
		if signal != nil {
			_ = cmd.Process.Signal(signal)
		} else {
			_ = pipe.Close()
		}
		_ = cmd.Wait()
		if cmd.ProcessState.ExitCode() != 2 || !strings.Contains(stderr.String(), want) || files() != 0 {
			t.Errorf("%v with %d files left: %s", cmd.ProcessState, files(), &stderr)
		}
	}
}
