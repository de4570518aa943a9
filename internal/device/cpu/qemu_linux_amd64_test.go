package cpu

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// TestArmUnderQEMU runs this package's tests on a processor with FEAT_BF16, and on one without.
func TestArmUnderQEMU(t *testing.T) {
	testenv.Long(t)
	qemu, program := testenv.Tool(t, "qemu-aarch64"), filepath.Join(t.TempDir(), "cpu.test")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-o", program, ".")
	build.Env = append(os.Environ(), "GOARCH=arm64", "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for model, want := range map[string]string{"max": "PASS", "neoverse-n1": "SKIP"} {
		run := exec.CommandContext(t.Context(), qemu, "-cpu", model, program, "-test.v", "-test.run=Arm|Emulator|SelfCheck")
		run.Env = append(os.Environ(), "TCPROBE_EMULATED=1")
		out, err := run.CombinedOutput()
		if err != nil || !strings.Contains(string(out), want+": TestArmAddsPairsToOdd/bfmmla") ||
			!strings.Contains(string(out), "PASS: TestAnEmulatorSaysSo") {
			t.Errorf("on %s: %v\n%s", model, err, out)
		}
	}
}
