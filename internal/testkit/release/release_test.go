package release

import (
	"os/exec"
	"strings"
	"testing"
)

func TestProgramIsTheRelease(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		out, err := exec.Command(r.Program(t), "--version").CombinedOutput()
		if err != nil || !strings.Contains(string(out), string(r)) {
			t.Errorf("%v\n%s", err, out)
		}
	})
}
