package twin

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestNEONUnderQEMU(t *testing.T) {
	testenv.Long(t)
	run := exec.CommandContext(t.Context(), testenv.Tool(t, "qemu-aarch64"), "-cpu", "neoverse-n1", testenv.TestsForArm(t),
		"-test.v", "-test.run=(KernelsMatch|TheCatalogueTakesTheKernels)/NEON")
	run.Env = append(os.Environ(), "TCPROBE_SLOW=")
	if out, err := run.CombinedOutput(); err != nil || !strings.Contains(string(out), "PASS: TestKernelsMatchTheScalarTwinOnMatrices/NEON") {
		t.Errorf("%v\n%s", err, out)
	}
}
