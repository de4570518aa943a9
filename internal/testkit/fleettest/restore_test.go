package fleettest

import (
	"bytes"
	"database/sql"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

var bareResult = protocol.DeviceResult{Device: protocol.Device{ID: "cpu", Name: "Test card", Simulated: true}, Time: time.Unix(1_700_000_000, 0)}

// serveProcess runs the controller as a process. The lab's view of the database is opened anew.
func (l *Lab) serveProcess(flags ...string) *Process {
	p := Start(l.tb, append([]string{program(), "serve", "--state", l.State}, flags...)...)
	p.Log.Await(l.tb, "serving")
	l.reopen()
	return p
}

func (l *Lab) reopen() {
	Check(l.Store.Close())
	l.Store = Must(store.Open(l.State))
}

// crash kills the controller with its log still on the disk, and no other user of the database left to fold that in.
func (l *Lab) crash(serve *Process) {
	Check(l.Store.Close())
	serve.Kill()
}

func (l *Lab) database() string { return filepath.Join(l.State, store.File) }

func wantWords(tb testing.TB, text string, words ...string) {
	tb.Helper()
	for _, w := range words {
		if !strings.Contains(text, w) {
			tb.Errorf("%q is missing from:\n%s", w, text)
		}
	}
}

// TestRestore goes back to a backup in each way that an administrator has. Since the backup, one machine was revoked,
// one joined, and a job ran.
func TestRestore(t *testing.T) {
	t.Parallel()
	for name, goBack := range map[string]func(l *Lab, backup, job string){
		"over a crashed state": func(l *Lab, backup, job string) {
			out, _ := l.command(0, "restore", backup)
			wantWords(l.tb, out, "stay revoked: revoked", "keep their identity: later", job, "Agents delivered 3 results", "replaced-")
		},
		"over an empty database": func(l *Lab, backup, _ string) {
			Check(os.Truncate(l.database(), 0))
			_, refusal := l.command(2, "serve")
			out, _ := l.command(0, "restore", backup)
			wantWords(l.tb, refusal+out, "it is empty", `"tcprobe restore FILE"`, "may be let in again")
		},
		"as a copy in an empty folder": func(l *Lab, backup, _ string) {
			Check(os.RemoveAll(l.State))
			Check(os.Mkdir(l.State, 0o700))
			Check(os.Rename(backup, l.database()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !strings.Contains(name, "crashed") {
				testenv.Long(t)
			}
			l, backup := NewLab(t), filepath.Join(t.TempDir(), "backup.db")
			serve := l.serveProcess("--listen", FreeAddress())
			join := func(name string) *desk {
				d, before := newDesk(t, program()), l.Results()
				d.name = name
				d.start(l.Invite(1))
				l.awaitResults(before + 1)
				d.drained()
				return d
			}
			steady, revoked := join("steady"), join("revoked")
			l.command(0, "backup", backup)
			later := join("later")
			l.command(0, "revoke", "revoked")
			revoked.wantRefusal("revoked")
			job := l.Submit(quick)
			l.awaitResults(5)
			steady.drained()
			later.drained()
			laterID := later.status().ID
			if _, refusal := l.command(2, "restore", backup); !strings.Contains(refusal, `stop "tcprobe serve"`) {
				t.Errorf("beside a running controller, restore said %s", refusal)
			}

			l.crash(serve)
			goBack(l, backup, job)
			serve = l.serveProcess()
			serve.Log.Await(t, "gone back to a backup")
			serve.Log.Await(t, `turned a machine away" id=`+laterID)
			revoked.start("").wantRefusal("revoked")
			later.start(l.Invite(1))
			l.awaitResults(5)
			steady.drained()
			later.drained()
			agents := l.Agents()
			if len(agents) != 3 || agents[0].ID != laterID || !agents[1].Revoked || l.Results() != 5 {
				t.Errorf("%d results are stored, and the agents are %+v", l.Results(), agents)
			}
			for _, d := range Must(l.Store.Devices(t.Context())) {
				if d.Agent != "revoked" && (len(d.Runs) != 2 || d.Runs[0].Job != job) {
					t.Errorf("%s has the runs %+v", d.Agent, d.Runs)
				}
			}
		})
	}
}

// TestMachinesProbeAgain restores a backup from before an agent's first result, of which the agent has no copy.
func TestMachinesProbeAgain(t *testing.T) {
	testenv.Long(t)
	releases(t, func(t *testing.T, agentProgram string) {
		l, backup := NewLab(t), filepath.Join(t.TempDir(), "backup.db")
		serve := l.serveProcess("--listen", FreeAddress())
		d := newDesk(t, agentProgram).start(l.Invite(1))
		l.awaitResults(1)
		d.drained()
		d.Stop()
		Check(os.RemoveAll(filepath.Join(d.state, "delivered")))
		l.command(0, "backup", backup)
		db := Must(sql.Open("sqlite", backup))
		Must(db.Exec("DELETE FROM results; DELETE FROM runs"))
		Check(db.Close())

		l.crash(serve)
		l.command(0, "restore", backup)
		l.serveProcess()
		d.start("")
		l.awaitResults(1)
		if jobs := Must(l.Store.Jobs(t.Context())); len(jobs) != 1 || jobs[0].Selector != "after a restore" {
			t.Errorf("the jobs are %+v", jobs)
		}
	})
}

func TestBackupAndRestoreRefuse(t *testing.T) {
	t.Parallel()
	l, other, dir := NewLab(t), NewLab(t), t.TempDir()
	backup, notes, cut := filepath.Join(dir, "lab ?#%.db"), filepath.Join(dir, "notes.txt"), filepath.Join(dir, "cut.db")
	Check(os.WriteFile(notes, []byte("mine"), 0o600))
	Must(other.Store.Import(t.Context(), "theirs", bareResult))
	l.command(0, "backup", backup)
	l.command(0, "backup", backup)
	Check(os.WriteFile(cut, Must(os.ReadFile(backup))[:20_000], 0o600))
	for _, c := range []struct {
		lab                  *Lab
		command, file, words string
	}{
		{l, "backup", notes, "no backup of this lab"},
		{other, "backup", backup, "no backup of this lab"},
		{l, "backup", other.database(), "no backup of this lab"},
		{l, "backup", l.database() + "-wal", "the lab itself uses"},
		{l, "backup", dir, "not an ordinary file"},
		{l, "backup", filepath.Join(dir, "missing", "x.db"), "cannot create"},
		{l, "restore", notes, "is no backup"},
		{l, "restore", cut, "is damaged"},
		{l, "restore", l.database(), "own database"},
		{other, "restore", backup, "--force"},
	} {
		_, refusal := c.lab.command(2, c.command, c.file)
		wantWords(t, refusal, c.words)
	}
	if len(Must(os.ReadDir(dir))) != 3 || string(Must(os.ReadFile(notes))) != "mine" || other.Results() != 1 {
		t.Error("a refusal changed something")
	}
	Check(other.Store.Close())
	other.command(0, "restore", backup, "--force")
	if other.reopen(); !Must(other.Store.Key(t.Context())).Equal(Must(l.Store.Key(t.Context()))) {
		t.Error("the restored lab has another key")
	}
	checkSecrets(t, "", "no token", backup, other.State)

	// A restore that was killed between two renames leaves no lab to mistake for a new one.
	Check(other.Store.Close())
	Check(os.Rename(other.database(), other.database()+".restoring"))
	_, refusal := other.command(2, "serve", "--listen", "127.0.0.1:0")
	wantWords(t, refusal, "has not finished")
	other.command(0, "restore", backup)
	other.command(0, "agents")
}

func TestDamagedTableIsReported(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l, web := NewLab(t), FreeAddress()
	result := bareResult
	result.Name = "A card to find in the file"
	Must(l.Store.Import(t.Context(), "desk", result))
	Check(l.Store.Close())
	serve := l.serveProcess("--listen", "127.0.0.1:0", "--http", web)
	health := func() string {
		answer, err := http.Get("http://" + web + "/healthz")
		Check(err)
		defer answer.Body.Close()
		return answer.Status + string(Must(io.ReadAll(answer.Body)))
	}
	testenv.WaitFor(t, "good health", func() bool { return strings.HasPrefix(health(), "200") })

	const page = 4096
	f := Must(os.OpenFile(l.database(), os.O_WRONLY, 0))
	at := bytes.Index(Must(os.ReadFile(l.database())), []byte(result.Name))
	Must(f.WriteAt(slices.Repeat([]byte{0xa5}, page), int64(at/page*page)))
	Check(f.Close())
	testenv.WaitFor(t, "bad health", func() bool { return strings.HasPrefix(health(), "503 Service Unavailablethe database is damaged") })
	out, _ := exec.Command(program(), "doctor", "--state", l.State).Output()
	_, refusal := l.command(2, "backup", filepath.Join(t.TempDir(), "backup.db"))
	serve.Restart()
	serve.Log.Await(t, "the database is damaged")
	for _, text := range []string{strings.Join(strings.Fields(string(out)), " "), refusal, serve.Log.String()} {
		if wantWords(t, text, "is damaged", "tcprobe restore"); strings.Contains(text, "free space") {
			t.Errorf("damage is blamed on free space: %s", text)
		}
	}
}
