package fleettest

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

func get(url string) string {
	answer, err := http.Get(url)
	Check(err)
	defer answer.Body.Close()
	return string(Must(io.ReadAll(answer.Body)))
}

func TestViewsAgreeOnWhatIsWrong(t *testing.T) {
	t.Parallel()
	l, site := NewLab(t), FreeAddress()
	l.serveProcess("--listen", FreeAddress(), "--http", site)
	a, _ := startAgent(t, l.Invite(1), "lab-07", "sim:v100")
	l.awaitResults(1)
	site = "http://" + site + "/"
	everywhere := func(kind, words string) {
		t.Helper()
		testenv.WaitFor(t, "the metric", func() bool { return strings.Contains(get(site+"metrics"), `tcprobe_attention{kind="`+kind+`"} 1`) })
		for _, path := range []string{"", "export?format=json", "export?format=markdown", "export?format=html", "export?format=csv&attention=1"} {
			wantWords(t, get(site+path), words)
		}
		l.says(0, words, "report")
		l.says(0, words, "report", "--check")
		l.says(1, words, "report", "--check", "--strict", "--format", "json")
	}
	testenv.WaitFor(t, "the all-clear", func() bool { return strings.Contains(get(site), "Nothing needs attention.") })
	l.command(0, "report", "--strict")

	a.Stop()
	l.Online(0)
	series, _ := l.command(0, "run", "--agent", "lab-07", "--every", "1h")
	everywhere("job", "job "+series+" is waiting: the agent is offline")
	l.says(1, "is waiting", "report", "--strict", "lab-07", "--in", "fp16")

	l.tamper("UPDATE schedules SET due = unixepoch()")
	testenv.WaitFor(t, "a turn", func() bool { return len(Must(l.Store.Jobs(t.Context()))) == 2 })
	turn := Must(l.Store.Jobs(t.Context()))[0].ID
	l.says(0, "Cancelled the job on 1 agent. .* series, which goes on.* cancel "+series, "cancel", turn)
	l.says(0, "already ended .* series, which goes on.* cancel "+series, "cancel", turn)
	l.command(0, "agents", "rename", "lab-07", "desk")
	l.tamper("UPDATE schedules SET due = unixepoch()")
	everywhere("series", "matches no agent")
	l.command(0, "cancel", series)
	l.command(0, "report", "--strict")

	broken := bareResult
	broken.Error = "it caught fire"
	Must(l.Store.Import(t.Context(), "laptop", broken))
	everywhere("failed", "it caught fire")
	l.command(0, "report", "--strict", "desk")
}

// TestRestoreAfterOtherChores backs up, and then replaces a machine, cancels a series and runs vectors.
func TestRestoreAfterOtherChores(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l, dir := NewLab(t), t.TempDir()
	backup, vectors := filepath.Join(dir, "backup.db"), filepath.Join(dir, "vectors.csv")
	Check(os.WriteFile(vectors, []byte("a1,b1,c\n1,1,1\n"), 0o600))
	serve, image := l.serveProcess("--listen", FreeAddress()), l.Invite(5)
	old, _ := startAgent(t, image, "lab-07", "sim:v100")
	l.awaitResults(1)
	old.Stop()
	l.Online(0)
	series, _ := l.command(0, "run", "--all", "--verify", "0", "--every", "7d")
	l.command(0, "backup", backup)
	l.command(0, "cancel", series)
	startAgent(t, image, "fresh", "sim:v100")
	l.awaitResults(2)
	l.command(0, "agents", "replace", "lab-07", "fresh")
	old.Restart()
	old.Log.Await(t, "has replaced this one")
	l.says(0, "open 3", "tokens")
	job, _ := l.command(0, "run", "--all", "--vectors", vectors, "--in", "fp16", "--out", "fp32", "--wait")

	l.crash(serve)
	l.says(0, "replaced, and are listed again.*: lab-07 - These jobs of your own vectors are gone .*: "+job+" .* stay cancelled: "+series+" .* have those uses again",
		"restore", backup)
	l.serveProcess()
	old.Restart()
	l.Online(2)
	l.says(0, "open 3", "tokens")
	if schedules := Must(l.Store.Schedules(t.Context())); len(schedules) > 0 {
		t.Errorf("the series goes on: %+v", schedules)
	}
}
