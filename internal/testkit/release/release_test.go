package release

import (
	"os/exec"
	"strings"
	"testing"
)

func TestProgramIsTheRelease(t *testing.T) {
	out, err := exec.Command(Program(t), "--version").CombinedOutput()
	if err != nil || !strings.Contains(string(out), Commit) {
		t.Errorf("%v\n%s", err, out)
	}
}
