package cpu

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// TestArmUnderQEMU runs this package's tests on a processor with FEAT_BF16, and on one without.
func TestArmUnderQEMU(t *testing.T) {
	testenv.Long(t)
	qemu, program := testenv.Tool(t, "qemu-aarch64"), testenv.TestsForArm(t)
	for model, want := range map[string]string{"max": "PASS", "neoverse-n1": "SKIP"} {
		run := exec.CommandContext(t.Context(), qemu, "-cpu", model, program, "-test.v", "-test.run=Arm|Emulator|SelfCheck|Timed")
		run.Env = append(os.Environ(), "TCPROBE_EMULATED=1")
		out, err := run.CombinedOutput()
		if err != nil || !strings.Contains(string(out), want+": TestArmAddsPairsToOdd/bfmmla") ||
			!strings.Contains(string(out), "PASS: TestAnEmulatorSaysSo") {
			t.Errorf("on %s: %v\n%s", model, err, out)
		}
	}
}
