package web

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func TestMetricsNameTheMachineAndFitTheAlerts(t *testing.T) {
	metrics, rules := get(t, start(t, listen(labtest.Store(t)))+"metrics").body, filepath.Join(testenv.Root(t), "docs", "alerts.yml")
	for _, want := range append(regexp.MustCompile(`tcprobe_\w+`).FindAllString(string(check(os.ReadFile(rules))), -1),
		`tcprobe_agent_online{agent="lab-1"} 0`, `tcprobe_agent_info{agent="lab-1",os="linux",version="v1.0.0"} 1`,
		`tcprobe_agent_findings{agent="lab-1",simulated="false"} 0`, `tcprobe_agent_findings{agent="lab-4",simulated="false"} 1`,
		`tcprobe_agent_attention{agent="lab-5",kind="failed"} 1`) {
		if !strings.Contains(metrics, "\n"+want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	for _, args := range [][]string{{"check", "metrics"}, {"check", "rules", rules}, {"test", "rules", filepath.Join("testdata", "alerts_test.yml")}} {
		cmd := exec.Command(testenv.Tool(t, "promtool"), args...)
		cmd.Stdin = strings.NewReader(metrics)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}
