package main

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// outputOf runs a program, and checks its exit status.
func outputOf(t *testing.T, status int, program string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%s %q: %v, want status %d\n%s", program, args, err, status, &stderr)
	}
	return out
}

func TestReportsFollowTheSchema(t *testing.T) {
	state, file := labtest.Store(t).Dir, filepath.Join(t.TempDir(), "results.json")
	for _, c := range []struct {
		status int
		args   []string
	}{
		{0, []string{"probe", "--device", "sim:h100", "--in", "e4m3", "--out", "fp32", "--verify", "100", "-o", file}},
		{0, []string{"import", "--state", state, file}},
		{0, []string{"report", "--state", state}},
		{0, []string{"report", "--state", state, "--evidence"}},
		{0, []string{"report", "--state", state, "--history"}},
		{0, []string{"report", "--state", state, "--job", labtest.VectorJob}},
		{0, []string{"report", "--state", state, "--check", "lab-1"}},
		{1, []string{"report", "--state", state, "--check", "lab-10"}},
		{1, []string{"report", "--state", state, "--check", "lab-4"}},
		{0, []string{"report", "--state", state, "--check", "lab-10", "--in", "fp16"}},
		{1, []string{"diff", "--state", state, "lab-1", "lab-10"}},
		{2, []string{"diff", "--state", state, "lab-1", "lab-4"}},
	} {
		if err := labtest.Conforms(t, outputOf(t, c.status, "tcprobe", append(c.args, "--format", "json")...)); err != nil {
			t.Errorf("%q: %v", c.args, err)
		}
	}
}

func TestDiffsCommandsReproduceTheWitness(t *testing.T) {
	if runtime.GOOS == "windows" {
		testenv.Skip(t, "needs a POSIX shell")
	}
	s := labtest.Empty(t)
	if _, err := s.Import(t.Context(), labtest.Hostile, labtest.Run(labtest.Card("Fixture", "1"), 1, labtest.Hopper)); err != nil {
		t.Fatal(err)
	}
	args := []string{"diff", "--state", s.Dir, labtest.Hostile + "/cuda:0", "sim:a100"}
	var diff struct {
		Differences []struct {
			Witness struct{ Results, Commands [2]string }
		}
	}
	if err := json.Unmarshal(outputOf(t, 1, "tcprobe", append(args, "--format", "json")...), &diff); err != nil {
		t.Fatal(err)
	}
	witness := diff.Differences[0].Witness
	_, wrapped, _ := strings.Cut(string(outputOf(t, 1, "tcprobe", args...)), "to see the bits):\n\n")
	wrapped, _, _ = strings.Cut(wrapped, "\n\n")
	for _, script := range []string{strings.Join(witness.Commands[:], "\n"), wrapped} {
		var got []string
		for line := range strings.Lines(string(outputOf(t, 0, "sh", "-ec", script))) {
			if strings.HasPrefix(line, "0x") {
				got = append(got, strings.Fields(line)[0])
			}
		}
		if len(got) != 2 || [2]string(got) != witness.Results || got[0] == got[1] {
			t.Errorf("%s\ngave %v, want %v", script, got, witness.Results)
		}
	}
}
