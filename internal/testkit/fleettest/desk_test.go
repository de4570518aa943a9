package fleettest

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestWebhook(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	var failing atomic.Bool
	posts, l, site := &Log{}, NewLab(t), FreeAddress()
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var m struct{ Text, Event string }
		if failing.Load() || json.NewDecoder(r.Body).Decode(&m) != nil || r.Header.Get("Content-Type") != "application/json" {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintf(posts, "[%s] %s\n", m.Event, m.Text)
	}))
	defer receiver.Close()
	url := receiver.URL + "/hooks/SECRET"
	l.says(2, "--notify: the URL does not start with", "serve", "--notify", "chat/hooks/SECRET")
	l.says(2, "needs a webhook", "serve", "--notify-test")
	l.says(0, "took the test", "serve", "--notify", url, "--notify-test")
	broken := bareResult
	broken.Error = "it caught fire"
	for _, name := range []string{"one", "two"} {
		Must(l.Store.Import(t.Context(), name, broken))
	}

	failing.Store(true)
	serve := l.serveProcess("--listen", FreeAddress(), "--http", site, "--notify", url, "--verbose")
	testenv.WaitFor(t, "the failure to show", func() bool { return strings.Contains(get("http://"+site), "nobody is being notified") })
	a, _ := startAgent(t, l.Invite(1), "lab-07", "sim:v100")
	l.awaitResults(3)
	shown := get("http://"+site) + get("http://"+site+"/metrics") + get("http://"+site+"/export?format=json")
	failing.Store(false)
	posts.Await(t, "Failed: one/cpu (simulated), two/cpu (simulated) — it caught fire")
	testenv.WaitFor(t, "the post to be recorded", func() bool { return len(Must(l.Store.Notices(t.Context()))) == 2 })

	serve.Restart()
	l.command(0, "agents", "forget", "one", "--yes")
	posts.Await(t, "[ended] tcprobe: 1 item no longer in need of attention\n```\nFailed: one/cpu")
	l.Online(1)
	a.Kill()
	job := l.Submit(controller.Request{})
	posts.Await(t, "Job: lab-07 — job "+job+" is waiting")
	changes, _ := l.command(0, "changes")
	if got := regexp.MustCompile(`\[\w+\]`).FindAllString(posts.String(), -1); fmt.Sprint(got) != "[[test] [new] [ended] [new]]" {
		t.Errorf("the posts are:\n%s", posts)
	}
	if all := shown + changes + serve.Log.String() + l.Log.String(); strings.Contains(all, "SECRET") || strings.Contains(all, receiver.Listener.Addr().String()) {
		t.Error("the URL is on show")
	}
}

func TestDoctorAsksAnAgent(t *testing.T) {
	testenv.Long(t)
	l, a, _ := smallLab(t, "sim:v100", "exec:"+filepath.Join(t.TempDir(), "npu"))
	l.says(1, "FAILED agent .*npu.* ok tcprobe .* ok broker .* note warnings .*npu", "doctor", "--agent", "LAB-07")
	l.says(2, "no agent is named", "doctor", "--agent", "lab-*")
	a.Stop()
	l.Online(0)
	l.says(2, "Waiting for lab-07.* has not answered yet", "doctor", "--agent", "lab-07", "--wait", "1s")
	l.says(2, "has not answered yet", "doctor", "--agent", "lab-07", "--wait", "0")
	a.Restart()
	for _, job := range Must(l.Store.Jobs(t.Context())) {
		var answer struct{ Checks []protocol.Check }
		out, _ := l.command(1, "doctor", "--job", job.ID, "--format", "json")
		if Check(json.Unmarshal([]byte(out), &answer)); answer.Checks[0].Status != "failed" || answer.Checks[1].Check != "tcprobe" {
			t.Errorf("the answer is %s", out)
		}
	}
	if l.Results() != 1 || len(Must(l.Store.Devices(t.Context()))) != 1 {
		t.Error("a checkup was taken for a result")
	}
}

// TestControllerMoves has two ways to one controller. The new one opens only later, and then the old one closes.
func TestControllerMoves(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l, before, after := NewLab(t), FreeAddress(), FreeAddress()
	serve := l.serveProcess("--listen", before)
	d, old := newDesk(t, program()).start(l.Invite(1)), newDesk(t, release.First.Program(t))
	old.name = "old"
	old.start(l.Invite(1))
	l.awaitResults(2)
	serve.Stop()
	l.says(2, "cannot connect to", "serve", "--advertise", "0.0.0.0")
	serve = l.serveProcess("--advertise", after)
	d.Log.Await(t, "keeps the old one")
	l.says(0, "have not reached mqtts://"+after+" yet.*: lab-07. These are too old .*: old", "agents")
	d.start("")
	l.command(0, "run", "--all", "--verify", "0", "--wait")

	d.Stop()
	serve.Stop()
	serve = l.serveProcess("--listen", after)
	d.start("")
	l.command(0, "run", "--agent", "lab-07", "--verify", "1", "--wait")

	// While both addresses work, the agent changes to the new one by itself.
	serve.Stop()
	third := NewCable(t, after).Address
	l.serveProcess("--advertise", third)
	testenv.WaitFor(t, "the new address", func() bool { return l.Agents()[0].Broker == "mqtts://"+third && l.Agents()[0].Online })
	if out, _ := l.command(0, "agents"); strings.Contains(out, "have not reached") {
		t.Error(out)
	}
}

func TestChangesAreRecorded(t *testing.T) {
	t.Parallel()
	l, backup := NewLab(t), filepath.Join(t.TempDir(), "backup.db")
	Check(l.Store.Update(t.Context(), func(tx *store.Tx) (err error) {
		for _, name := range []string{"a", "b", "old-1", "old-2", "old-3"} {
			err = errors.Join(err, tx.Enrol(name, protocol.Hello{Name: name}))
		}
		return err
	}))
	token, _ := l.command(0, "invite", "--address", "127.0.0.1")
	l.command(0, "backup", backup)
	l.command(0, "tokens", "withdraw", token)
	l.command(0, "run", "--all", "--now")
	l.says(2, "will revoke old-1, old-2, old-3, and with that 3 unfinished jobs.* add --yes", "revoke", "old-*")
	l.says(0, "would revoke a, old-1", "revoke", "a", "old-[1]", "--dry-run")
	l.says(2, `no agent is named "c"`, "revoke", "a", "c")
	l.says(0, "Revoked a, b,", "revoke", "b", "a")
	l.says(0, "2 agents", "agents", "--status", "revoked")
	l.says(2, `will delete 3 agents \(a, old-1, old-2\)`, "agents", "forget", "a", "old-[12]")
	l.says(0, "Deleted 3 agents", "agents", "forget", "a", "old-[12]", "--yes")
	l.command(0, "agents", "pause", "old-3", "--for", "2h")
	Check(l.Store.Close())
	l.command(0, "restore", backup)
	l.says(0, "old-3 offline, paused", "agents")
	l.command(0, "invite", "--broker", "tcp://me:SECRET@"+FreeAddress())

	var list struct{ Changes []store.Change }
	l.decode(&list, "changes")
	var commands []string
	for _, c := range list.Changes {
		if commands = append(commands, strings.TrimPrefix(c.Command, "tcprobe ")); c.User == "" || time.Since(c.Time) > time.Hour {
			t.Errorf("%+v", c)
		}
	}
	const want = `^invite --address 127.0.0.1; tokens withdraw TOKEN; run --all --now; revoke b a; agents forget a 'old-\[12\]' --yes; ` +
		`agents pause old-3 --for 2h; restore \S+(; invite --broker tcp://127.0.0.1:\d+){2}$`
	if got := strings.Join(commands, "; "); !regexp.MustCompile(want).MatchString(got) {
		t.Errorf("the changes are %s", got)
	}
}

func TestDailyBackups(t *testing.T) {
	t.Parallel()
	l, other, dir := NewLab(t), NewLab(t), t.TempDir()
	name := func(days int) string { return time.Now().AddDate(0, 0, days).Format("tcprobe-daily-2006-01-02.db") }
	for _, file := range []string{name(-2), name(-3), name(-4), name(9), "mine.db"} {
		Must(store.Backup(t.Context(), l.State, filepath.Join(dir, file)))
	}
	Must(store.Backup(t.Context(), other.State, filepath.Join(dir, name(-5))))
	l.says(2, "1 or more", "serve", "--backups", dir, "--keep-backups", "0")
	l.says(2, "--backups", "serve", "--backups", filepath.Join(dir, "mine.db"))
	Check(os.WriteFile(filepath.Join(dir, name(0)), []byte("my notes"), 0o600))
	serve := l.serveProcess("--listen", FreeAddress(), "--backups", dir, "--keep-backups", "2")
	testenv.WaitFor(t, "the failure", func() bool { return strings.Contains(fmt.Sprint(Must(l.Store.Faults(t.Context()))), "daily") })
	l.says(1, "Controller: the daily backup failed: .* no backup of this lab", "report", "--strict")

	Check(os.Remove(filepath.Join(dir, name(0))))
	serve.Restart()
	want := fmt.Sprint([]string{"mine.db", name(-5), name(-2), name(0), name(9)})
	testenv.WaitFor(t, want, func() bool { return fmt.Sprint(Must(fs.Glob(os.DirFS(dir), "*"))) == want })
	l.command(0, "report", "--strict")
	Must(store.Restore(t.Context(), t.TempDir(), filepath.Join(dir, name(0)), false))
}
