package fleettest

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// soakOf returns the soak of the lab's first device.
func (l *Lab) soakOf() protocol.Benchmark {
	l.tb.Helper()
	var speeds []store.Speed
	testenv.WaitFor(l.tb, "the soak's result", func() bool {
		speeds = Must(l.Store.Devices(l.tb.Context()))[0].Speeds
		return len(speeds) > 0
	})
	return speeds[0].Benchmark
}

// awaitSoaked waits until a job's first agent has soaked for so many seconds, and returns what it first reported.
func (l *Lab) awaitSoaked(job string, seconds int) (first int) {
	l.tb.Helper()
	first = -1
	testenv.WaitFor(l.tb, "the soak to go on", func() bool {
		task := l.Job(job).Agents[0]
		m := regexp.MustCompile(`soaked for (\d+)s`).FindStringSubmatch(task.Reason)
		if m == nil || task.State != protocol.Running {
			return false
		}
		if first < 0 {
			first = Must(strconv.Atoi(m[1]))
		}
		return Must(strconv.Atoi(m[1])) >= seconds
	})
	return first
}

// otherDay is hours that are days from now in every time zone.
func otherDay() string { return time.Now().AddDate(0, 0, 3).Weekday().String()[:3] }

func TestPauseAndHours(t *testing.T) {
	t.Parallel()
	l := NewLab(t)
	serve := l.serveProcess("--listen", FreeAddress())
	a, state := startAgent(t, l.Invite(1), "lab-07", "sim:v100")
	l.awaitResults(1)
	for pattern, args := range map[string][]string{
		"not a day": {"hours", "lab-07", "Mo-Fr"}, "24-hour clock": {"hours", "lab-07", "Mon 7pm-7am"}, "in quotes": {"hours", "lab-07", "Mon", "19:00-07:00"},
		"is empty": {"hours", "lab-07", ""}, "name the agents": {"pause"}, `no agent is named "x\*"`: {"pause", "lab-07", "x*"}, "matches": {"resume", "--label", "a=b"},
	} {
		l.says(2, pattern, append([]string{"agents"}, args...)...)
	}
	l.command(0, "agents", "label", "lab-07", "room=B12")
	l.says(0, `^lab-07: it is paused until "tcprobe agents resume".$`, "agents", "pause", "--label", "room=B12")
	job, _ := l.command(0, "run", "--all", "--now", "--verify", "0")
	testenv.WaitFor(t, "the agent to hold the job", func() bool { return Must(agent.ReadStatus(state)).Jobs == 1 })
	l.says(0, "lab-07 held 0 it is paused", "jobs")
	l.says(0, "1 agent, 1 online", "agents", "--status", "paused", "--label", "room=B12", "--version", "*")
	l.says(0, "None of the lab's 1 agent", "agents", "--status", "offline")
	l.says(0, "None of the lab's 1 agent", "agents", "--version", "v99*")
	l.says(0, "its hours are "+otherDay(), "agents", "hours", "lab-*", otherDay())
	l.says(0, `outside its hours \(`+otherDay()+`\) until `+otherDay()+` \S+ 00:00`, "agents", "resume", "lab-07")

	// The hours hold with no controller, and after a restart.
	serve.Kill()
	Check(os.Remove(filepath.Join(state, "status.json")))
	a.Restart()
	awaitStatus(t, state, "the rest", func(s agent.Status) bool {
		return strings.Contains(s.Resting, "outside its hours") && len(s.Devices) > 0
	})
	serve.Restart()
	l.Online(1)
	if task := l.Reach(job, protocol.Held); l.Results() != 1 || task.Until.Local().Weekday().String()[:3] != otherDay() {
		t.Errorf("%d results are stored, and the job is %+v", l.Results(), task)
	}
	l.command(0, "agents", "pause", "lab-07", "--for", "1s")
	l.command(0, "agents", "hours", "lab-07", "any")
	l.Reach(job, store.Done)
}

func TestOwnHoursCannotBeWidened(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l, state, site := NewLab(t), t.TempDir(), FreeAddress()
	l.serveProcess("--listen", FreeAddress(), "--http", site)
	Check(os.WriteFile(filepath.Join(state, "agent.toml"), []byte("hours = '"+otherDay()+"'\n"), 0o600))
	Start(t, program(), "agent", "run", "--state", state, "--join", l.Invite(1), "--name", "lab-07", "--device", "sim:v100")
	l.Online(1)
	l.says(0, "outside the hours in its own settings", "agents", "hours", "lab-07", "any")
	job := l.Submit(controller.Request{Now: true})
	testenv.WaitFor(t, "the automatic probe to wait", func() bool { return strings.Contains(l.Agents()[0].Activity, "held") })
	for _, path := range []string{"/", "/jobs", "/job?id=" + job} {
		testenv.WaitFor(t, "the page", func() bool { return strings.Contains(get("http://"+site+path), "own settings ("+otherDay()+") until") })
	}
	l.says(0, "ok broker reached", "doctor", "--agent", "lab-07")
	l.says(0, "never works", "agents", "hours", "lab-07", time.Now().Weekday().String())
	l.says(1, "Agent: lab-07 — it never works", "report", "--strict")
	if l.Results() != 0 {
		t.Errorf("%d results were made outside the machine's hours", l.Results())
	}
}

// TestSoakKeepsToItsHours takes an agent's clock through two nights in London: the first ends an hour early, by UTC, as
// summer time begins, and the second an hour late.
func TestSoakKeepsToItsHours(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l := NewLab(t)
	l.serveProcess("--listen", FreeAddress())
	clock := filepath.Join(t.TempDir(), "clock")
	set := func(utc string) {
		Check(atomicfile.Write(clock, []byte(time.Until(Must(time.Parse("2006-01-02 15:04", utc))).String()), 0o600))
	}
	set("2026-03-28 23:59")
	a := Start(t, "env", "TZ=Europe/London", "TCPROBE_CLOCK="+clock, shiftable(), "agent", "run", "--state", t.TempDir(), "--join", l.Invite(1), "--device", "cpu")
	l.awaitResults(1)
	l.command(0, "agents", "hours", "*", "Sat 19:00-07:00")
	job, _ := l.command(0, "run", "--all", "--bench", "--soak", "12s", "--verify", "100", "--expires", "999d")
	l.awaitSoaked(job, 1)
	set("2026-03-29 05:30")
	l.awaitSoaked(job, 2)
	set("2026-03-29 06:00")
	wantWords(t, l.Reach(job, protocol.Held).Reason, "until Sat 2026-04-04 19:00 BST")
	set("2026-10-25 06:30")
	if first := l.awaitSoaked(job, 5); first < 2 {
		t.Errorf("in its next hours the soak went on from %d s", first)
	}
	a.Kill()
	wantWords(t, l.Reach(job, store.Silent).Reason, "offline")
	set("2026-10-25 07:00")
	a.Restart()
	wantWords(t, l.Reach(job, protocol.Held).Reason, "until Sat 2026-10-31 19:00 GMT")
	set("2026-10-31 19:00")
	if first := l.awaitSoaked(job, 0); first < 5 {
		t.Errorf("after a crash the soak went on from %d s", first)
	}
	l.Reach(job, store.Done)
	if b := l.soakOf(); b.Soak.AskedMs != 12_000 || b.Soak.LastedMs < 12_000 || b.Soak.Stopped != "" || b.Soak.Samples[0].AtMs > 5000 || b.Checked == 0 {
		t.Errorf("the soak is %+v, %+v", b, *b.Soak)
	}
}

func TestSoakOfEachModeGoesOnWhereItCrashed(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l := NewLab(t)
	l.serveProcess("--listen", FreeAddress())
	a := Start(t, shiftable(), "agent", "run", "--state", t.TempDir(), "--join", l.Invite(1), "--device", "cpu")
	l.awaitResults(1)
	job, _ := l.command(0, "run", "--all", "--bench", "--instruction", "fma", "--soak", "10s", "--each-mode", "--verify", "100")
	l.awaitSoaked(job, 6)
	a.Kill()
	a.Restart()
	l.Reach(job, store.Done)
	out, _ := l.command(0, "report", "--speed", "--format", "json")
	var report struct {
		Devices []struct {
			Benchmarks []struct{ Soak protocol.Soak }
		}
	}
	Check(json.Unmarshal([]byte(out), &report))
	soaks := report.Devices[0].Benchmarks
	for _, b := range soaks {
		if len(soaks) != 2 || b.Soak.LastedMs < 4000 || b.Soak.Stopped != "" {
			t.Errorf("one of %d soaks is %+v", len(soaks), b.Soak)
		}
	}
	out, _ = l.command(0, "report", "--speed")
	wantWords(t, out, "Lasted", "Soak of fma fp32→fp32", "Soak of fma fp64→fp64")
}

func TestSoakThatEndsEarlyKeepsWhatItSaw(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	for name, end := range map[string]func(l *Lab, a *Process, job string){
		"cancelled while paused": func(l *Lab, _ *Process, job string) {
			l.command(0, "agents", "pause", "lab-07")
			l.Reach(job, protocol.Held)
			l.command(0, "cancel", job)
		},
		"cancelled under load": func(l *Lab, _ *Process, job string) { l.command(0, "cancel", job) },
		"expired while its agent was away": func(l *Lab, a *Process, job string) {
			queued, _ := l.command(0, "run", "--all", "--bench", "--soak", "2h")
			l.Reach(queued, protocol.Accepted)
			a.Stop()
			l.tamper("UPDATE jobs SET expires = unixepoch()")
			l.Reach(job, store.Expired)
			a.Restart()
			l.command(0, "run", "--all", "--verify", "0", "--wait")
			l.Reach(queued, store.Expired)
		},
	} {
		t.Run(name, func(t *testing.T) {
			l, a, _ := smallLab(t, "cpu")
			job, _ := l.command(0, "run", "--all", "--bench", "--soak", "50s", "--verify", "100")
			l.awaitSoaked(job, 1)
			if end(l, a, job); l.soakOf().Soak.LastedMs < 1000 || l.soakOf().Soak.Stopped == "" {
				t.Errorf("the soak is %+v", *l.soakOf().Soak)
			}
		})
	}
}

// TestAtMost has one machine of each release, and one more, share a single place.
func TestAtMost(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l, desks := NewLab(t), map[string]*desk{}
	l.serveProcess("--listen", FreeAddress())
	for i, p := range []string{program(), program(), release.First.Program(t), release.All()[1].Program(t)} {
		d := newDesk(t, p)
		d.name = fmt.Sprint("lab-", i)
		desks[d.name] = d.start(l.Invite(1))
	}
	l.awaitResults(4)
	l.says(2, "1 or more", "run", "--all", "--at-most", "0")
	working := func(job string) (names []string) {
		for _, task := range l.Job(job).Agents {
			if task.State == protocol.Running {
				names = append(names, task.Name)
			}
		}
		if len(names) > 1 {
			t.Fatalf("%v work at once", names)
		}
		return names
	}
	suite, _ := l.command(0, "run", "--all", "--at-most", "1", "--verify", "100000")
	testenv.WaitFor(t, "each to have its turn", func() bool { return working(suite) == nil && l.Job(suite).Finished() })
	if l.Results() != 8 {
		t.Fatalf("%d results are stored", l.Results())
	}

	soak, _ := l.command(0, "run", "--agent", "lab-[013]", "--at-most", "1", "--bench", "--soak", "1h", "--verify", "100")
	next := func(not string) (name string) {
		testenv.WaitFor(t, "a machine to take the place", func() bool {
			name = strings.Join(working(soak), "")
			return name != "" && name != not
		})
		return name
	}
	first := next("")
	l.says(0, "at most 1 machine at once.* held 0 it waits for a place", "jobs", soak)
	desks[first].Kill()
	second := next(first)
	desks[first].Restart()
	l.Online(4)
	l.says(0, first+" held", "jobs", soak)
	l.command(0, "agents", "pause", second)
	next(second)
}

func TestControllerKeepsTheHoursOfOlderAgents(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	release.Each(t, func(t *testing.T, r release.Release) {
		t.Parallel()
		l := NewLab(t)
		token, _ := l.command(0, "invite", "--broker", StartMosquitto(t).URL())
		serve, d := l.serveProcess(), newDesk(t, r.Program(t)).start(token)
		l.awaitResults(1)
		d.drained()
		d.Stop()
		l.Online(0)
		before := l.Submit(controller.Request{Verify: 1})
		testenv.WaitFor(t, "the broker to retain the job", func() bool { return l.retained() == 1 })
		l.says(0, "lab-07: it is outside its hours .* cannot keep hours", "agents", "hours", "lab-07", otherDay())
		testenv.WaitFor(t, "the broker to let it go", func() bool { return l.retained() == 0 })
		job := l.Submit(controller.Request{Verify: 2})
		d.start("")
		wantWords(t, l.Reach(job, protocol.Held).Reason, "until "+otherDay(), "the controller holds the job back")
		l.says(0, "cannot keep hours", "agents")
		l.says(2, "unable: the job needs checkup", "doctor", "--agent", "lab-07")
		if l.Results() != 1 || d.status().Jobs != 0 {
			t.Fatal("the agent was given a job outside its hours")
		}
		l.command(0, "agents", "hours", "lab-07", "any")
		l.Reach(before, store.Done)
		l.Reach(job, store.Done)

		long := l.Submit(controller.Request{Verify: probes.MaxVerify})
		l.Reach(long, protocol.Running)
		l.command(0, "agents", "pause", "lab-07")
		d.Log.Await(t, "no longer needs a job")
		l.Reach(long, protocol.Held)
		l.command(0, "agents", "resume", "lab-07")
		l.Reach(long, protocol.Running)
		serve.Stop()
	})
}

// retained counts the jobs that an outside broker has been given to keep.
func (l *Lab) retained() (n int) {
	db := Must(sql.Open("sqlite", l.database()+"?_pragma=busy_timeout(60000)"))
	defer db.Close()
	Check(db.QueryRow("SELECT count(*) FROM tasks WHERE retained").Scan(&n))
	return n
}
