package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestDotLeavesNoUnitBehindOnCtrlC(t *testing.T) {
	for name, file := range map[string]string{"waiting for the unit": "a1,b1,c\n1,1,1\n", "waiting for the file": ""} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			script := `#!/bin/sh
echo '{"name": "slow", "modes": [{"instruction": "dot", "in": "fp16", "out": "fp32", "k": 2}]}'
echo $$ >>pids
read request || exit 0
sleep 600 &
echo $! >>pids
: >asked
wait
`
			if err := os.WriteFile(filepath.Join(dir, "unit"), []byte(script), 0o700); err != nil {
				t.Fatal(err)
			}
			var stderr bytes.Buffer
			cmd := exec.CommandContext(t.Context(), "tcprobe", "dot", "--device", "exec:./unit", "-")
			cmd.Dir, cmd.Stderr, cmd.Env = dir, &stderr, append(os.Environ(), "TCPROBE_EXEC_TIMEOUT=5m")
			stdin, err := cmd.StdinPipe()
			if err != nil || cmd.Start() != nil {
				t.Fatal("cannot start tcprobe", err)
			}
			if file == "" {
				// This is more than the pipe holds, so once it is written tcprobe is reading.
				_, _ = io.WriteString(stdin, "a1,b1,c\n"+strings.Repeat("\n", 1<<20))
			} else {
				_, _ = io.WriteString(stdin, file)
				_ = stdin.Close()
				testenv.WaitFor(t, "a request", func() bool { _, err := os.Stat(filepath.Join(dir, "asked")); return err == nil })
			}
			_ = cmd.Process.Signal(os.Interrupt)
			if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 2 || stderr.String() != "tcprobe: interrupted\n" {
				t.Errorf("%v: %s", cmd.ProcessState, &stderr)
			}
			pids, err := os.ReadFile(filepath.Join(dir, "pids"))
			if err != nil {
				t.Fatal(err)
			}
			for pid := range strings.FieldsSeq(string(pids)) {
				testenv.WaitFor(t, "process "+pid+" to end", func() bool {
					stat, err := os.ReadFile("/proc/" + pid + "/stat")
					return err != nil || bytes.Contains(stat, []byte(") Z "))
				})
			}
		})
	}
}

// BenchmarkDotTenMillionRows pipes rows of 16 products through the built program, which must stay under 100 MB.
func BenchmarkDotTenMillionRows(b *testing.B) {
	const rows = 10_000_000
	program, err := testenv.Build(b.TempDir(), "./cmd/tcprobe")
	if err != nil {
		b.Fatal(err)
	}
	var header, block strings.Builder
	for i := range 32 {
		fmt.Fprintf(&header, "%c%d,", 'a'+i/16, i%16+1)
	}
	for row := range 1000 {
		for i := range 16 {
			fmt.Fprintf(&block, "%#04x,%v,", 0x3000+(row*37+i*101)%0x1000, float64((row+i*13)%2000-1000)/64)
		}
		fmt.Fprintln(&block, row)
	}
	for b.Loop() {
		parts := []io.Reader{strings.NewReader(header.String() + "c\n")}
		for range rows / 1000 {
			parts = append(parts, strings.NewReader(block.String()))
		}
		cmd := exec.CommandContext(b.Context(), program, "dot", "--device", "sim:a100", "--in", "fp16", "--out", "fp32", "--format", "json", "-")
		cmd.Stdin, cmd.Stderr = io.MultiReader(parts...), os.Stderr
		stdout, err := cmd.StdoutPipe()
		if err != nil || cmd.Start() != nil {
			b.Fatal("cannot start tcprobe", err)
		}
		results := 0
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			results += bytes.Count(lines.Bytes(), []byte(`"bits"`))
		}
		if err := cmd.Wait(); err != nil || results != rows {
			b.Fatalf("%d results, %v", results, err)
		}
		peak := float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
		b.ReportMetric(peak, "peak-MB")
		if peak >= 100 {
			b.Errorf("the peak memory was %.0f MB", peak)
		}
	}
	b.ReportMetric(float64(b.N)*rows/b.Elapsed().Seconds(), "rows/s")
}
