package fleettest

import (
	"database/sql"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// smallLab starts a controller and the agent lab-07, and waits for its first result.
func smallLab(t *testing.T, devices ...string) (l *Lab, a *Process, state string) {
	t.Parallel()
	l = NewLab(t)
	Start(t, program(), "serve", "--state", l.State, "--listen", FreeAddress()).Log.Await(t, "serving")
	a, state = startAgent(t, l.Invite(1), "lab-07", devices...)
	l.awaitResults(1)
	return l, a, state
}

func (l *Lab) awaitResults(n int) {
	l.tb.Helper()
	testenv.WaitFor(l.tb, "the results", func() bool { return l.Results() >= n })
}

// says runs a command, and checks its exit status and that its output fits a pattern.
func (l *Lab) says(status int, pattern string, args ...string) {
	l.tb.Helper()
	if out, errs := l.command(status, args...); !regexp.MustCompile(pattern).MatchString(strings.Join(strings.Fields(out+" "+errs), " ")) {
		l.tb.Errorf("tcprobe %v does not say %q:\n%s\n%s", args, pattern, out, errs)
	}
}

// tamper changes the database, in place of waiting for days.
func (l *Lab) tamper(statement string) {
	db := Must(sql.Open("sqlite", filepath.Join(l.State, store.File)+"?_pragma=busy_timeout(60000)"))
	defer db.Close()
	Must(db.Exec(statement))
}

func TestMachineDiesInMidRun(t *testing.T) {
	testenv.Long(t)
	l, a, _ := smallLab(t, "sim:v100")
	job := l.Submit(controller.Request{Verify: probes.MaxVerify})
	l.Reach(job, protocol.Running)
	a.Kill()
	l.Online(0)
	l.says(0, "silent 0 .*the agent is offline", "jobs")
	l.tamper("UPDATE jobs SET expires = unixepoch()")
	l.says(0, "expired 0 its agent has been silent since .* when the job was running", "jobs")
	l.command(0, "cancel", job)
	a.Restart()
	a.Log.Await(t, "no longer needs a job")
}

func TestMissingDevice(t *testing.T) {
	testenv.Long(t)
	l, _, state := smallLab(t, "sim:v100", "exec:"+filepath.Join(t.TempDir(), "npu"))
	l.says(0, "lab-07 done", "run", "--gpu", "V100", "--verify", "0", "--wait")
	l.says(2, "lab-07 failed .*npu", "run", "--all", "--verify", "0", "--wait")
	awaitStatus(t, state, "the missing device", func(s agent.Status) bool { return s.Missing != "" })
	(&Lab{State: state, Log: l.Log, tb: t}).says(0, "Problem a device is missing: .*npu", "agent", "status")
}

func TestDoctorFindsWhatStopsAnAgent(t *testing.T) {
	l, a, state := smallLab(t, "sim:v100")
	desk := &Lab{State: state, Log: l.Log, tb: t}
	if runtime.GOOS != "windows" {
		Check(os.Chmod(state, 0o500))
		desk.says(0, "Problem cannot write in .*permission", "agent", "status")
		desk.says(1, "cannot write in .*permission", "doctor")
		Check(os.Chmod(state, 0o700))
	}
	desk.says(0, "clock within", "doctor")

	a.Kill()
	l.Online(0)
	l.tamper("DELETE FROM agents; DELETE FROM invitations")
	if out, _ := desk.command(1, "doctor"); !strings.Contains(out, "new token") || strings.Contains(out, "firewall") {
		t.Errorf("of an unknown agent, doctor says:\n%s", out)
	}
}

func TestDamageNoteClears(t *testing.T) {
	l, a, state := smallLab(t, "sim:v100")
	a.Stop()
	Check(os.WriteFile(filepath.Join(state, "outbox", "torn.json"), []byte("{"), 0o600))
	a.Restart()
	testenv.WaitFor(t, "the note", func() bool { return strings.Contains(l.Agents()[0].Problem, "damaged") })
	l.command(0, "run", "--all", "--verify", "0", "--wait")
	testenv.WaitFor(t, "the note to clear", func() bool { return l.Agents()[0].Problem+Must(agent.ReadStatus(state)).LastError == "" })
}

func TestReturnToThirtyJobs(t *testing.T) {
	testenv.Long(t)
	l, a, _ := smallLab(t, "sim:v100")
	a.Stop()
	l.Online(0)
	var jobs []string
	for range 30 {
		jobs = append(jobs, l.Submit(controller.Request{}))
	}
	a.Restart()
	for _, job := range jobs {
		if task := l.Reach(job, store.Done); task.Results != 1 {
			t.Errorf("%+v", task)
		}
	}
	if n := l.Results(); n != 2 {
		t.Errorf("there are %d results, want that of the enrolment and one more", n)
	}

	series, _ := l.command(0, "run", "--agent", "lab-07", "--verify", "0", "--every", "1s")
	l.awaitResults(5)
	l.says(0, "Renamed", "agents", "rename", "lab-07", "desk")
	testenv.WaitFor(t, "the schedule to stray", func() bool { return Must(l.Store.Schedules(t.Context()))[0].Problem != "" })
	l.says(0, "Repeated until cancelled .* "+series+` 1s .* --agent "lab-07" matches no agent`, "jobs")
	l.says(0, "no longer repeated", "cancel", series)
	a.Stop()
	l.Online(0)

	stored := l.Results()
	l.says(2, "will delete [0-9]+ results?. desk/sim:v100: .* add --yes", "prune")
	l.says(0, "would delete", "prune", "--dry-run")
	if l.Results() != stored {
		t.Error("results went unasked")
	}
	l.tamper("UPDATE jobs SET expires = 1")
	l.says(0, "Deleted [0-9]+ old jobs and", "prune", "--yes")
	l.command(0, "report", "--recheck", "desk")
	if n := l.Results(); n != 3 {
		t.Errorf("%d results are left, want the verified one, and the first and last of the others", n)
	}
}

func TestLifeOfAMachine(t *testing.T) {
	l, old, _ := smallLab(t, "sim:v100")
	l.says(0, "lab-07: room=B12", "agents", "label", "lab-*", "room=B12")
	l.says(2, "KEY=VALUE", "agents", "label", "lab-07", "room")
	old.Stop()
	l.Online(0)
	queued := l.Submit(controller.Request{})

	token := l.Invite(3)
	fresh, _ := startAgent(t, token, "fresh", "sim:v100")
	l.awaitResults(2)
	l.says(0, "tcprobe agents replace lab-07 fresh --state", "agents")
	l.says(2, `"fresh" is online`, "agents", "replace", "fresh", "lab-07")
	l.says(0, "1 result and 1 unfinished job", "agents", "replace", "lab-07", "fresh")
	l.Reach(queued, store.Done)
	l.says(0, "1 agent, 1 online .* lab-07 online .* room=B12", "agents")
	if devices := Must(l.Store.Devices(t.Context())); len(devices) != 1 || len(devices[0].Runs) != 3 {
		t.Errorf("the devices are %+v", devices)
	}
	old.Restart()
	old.Log.Await(t, "has replaced this one")

	id := Must(protocol.ParseToken(token)).Invitation()
	l.says(0, "2 tokens, 1 open .* "+id+" open 2 .* lab-07", "tokens")
	l.says(2, "no token", "tokens", "withdraw", "0000")
	l.says(0, "Withdrew "+id+", which had 2 uses left. .*: lab-07", "tokens", "withdraw", token)
	late, _ := startAgent(t, token, "late", "sim:v100")
	late.Log.Await(t, "withdrawn")

	l.says(2, "will delete the agent lab-07, .* 3 results", "agents", "forget", "lab-07")
	l.says(0, "Deleted the agent lab-07", "agents", "forget", "lab-07", "--yes")
	fresh.Log.Await(t, "revoked")
	l.says(0, "No agents", "agents")
}

func TestRemovedCardAndMisdatedImportAreNoFindings(t *testing.T) {
	testenv.Long(t)
	l, a, state := smallLab(t, "sim:v100")
	run := Must(l.Store.Devices(t.Context()))[0].Runs[0]
	odd := Must(l.Store.Result(t.Context(), run.ID))
	odd.Modes[0].Fingerprint.Hash = strings.Repeat("0", len(odd.Modes[0].Fingerprint.Hash))
	for machine, years := range map[string]int{"old": -3, "future": 10} {
		odd.Time = run.Time.AddDate(years, 0, 0)
		Must(l.Store.Import(t.Context(), machine, odd))
	}
	l.command(0, "report", "--check")
	l.says(0, "future/sim:v100 .* by a clock that was ahead", "report")
	l.says(0, "Deleted 1 result. future/sim:v100", "agents", "forget", "future", "--yes")

	odd.Time = run.Time
	Must(l.Store.Import(t.Context(), "now", odd))
	l.says(1, "Outlier", "report", "--check")
	a.Stop()
	Start(t, program(), "agent", "run", "--state", state, "--name", "lab-07", "--device", "exec:"+filepath.Join(state, "none"))
	testenv.WaitFor(t, "the card to go", func() bool { return len(l.Agents()[0].Devices) == 0 })
	l.command(0, "report", "--check")
}

func TestWrongClockIsShown(t *testing.T) {
	testenv.Long(t)
	dir := t.TempDir()
	skewed, shift, state := filepath.Join(dir, "tcprobe.exe"), filepath.Join(dir, "shift"), filepath.Join(dir, "agent")
	const module = "github.com/tcprobe/tcprobe"
	Must(exec.Command("go", "build", "-ldflags=-s -w -X "+module+"/internal/base/clock.shiftVariable=TCPROBE_CLOCK",
		"-o", skewed, module+"/cmd/tcprobe").Output())
	t.Setenv("TCPROBE_CLOCK", shift)
	Check(os.WriteFile(shift, []byte("-3h"), 0o600))
	l := NewLab(t)
	l.Serve(FreeAddress())
	a := Start(t, skewed, "agent", "run", "--state", state, "--join", l.Invite(1), "--name", "lab-07", "--device", "sim:v100")
	awaitStatus(t, state, "the offset", func(s agent.Status) bool { return s.ClockOffset != 0 })
	l.says(0, "lab-07: its clock is 3h behind the controller's", "agents")
	l.says(0, "its clock is 3h behind", "report")
	(&Lab{State: state, Log: l.Log, tb: t}).says(0, "Clock 3h behind the controller's Turn on network time", "agent", "status")

	Check(os.Remove(shift))
	a.Restart()
	testenv.WaitFor(t, "the offset to clear", func() bool { return l.Agents()[0].ClockOffset == 0 && Must(agent.ReadStatus(state)).ClockOffset == 0 })
}
