package fleettest

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestTheFirstAgentIsUnableToBench(t *testing.T) {
	testenv.Long(t)
	first, this := edition{t, release.First.Program(t), ""}, edition{t, program(), t.TempDir()}
	_, token := this.serve(FreeAddress())
	first.agent(t.TempDir(), token, "cpu")
	this.await("lab-07", "agents")
	_, errs, status := this.try("run", "--all", "--bench", "--soak", "1h", "--wait", "5m")
	if status != 2 || !strings.Contains(errs, "lab-07: unable: the job needs bench") {
		t.Errorf("exit status %d:\n%s", status, errs)
	}
}
