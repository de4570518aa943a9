package store

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/protocol"
)

func (f fixture) join(id string, h protocol.Hello) {
	f.update(func(tx *Tx) {
		if !must(tx.Standing(id, "", nil)).Enrolled {
			check(tx.Enrol(id, h))
		}
		must(tx.Greet(id, h))
	})
}

func (f fixture) wantAgents(want string) {
	f.t.Helper()
	var got []string
	for _, a := range must(f.Agents(f.t.Context())) {
		got = append(got, fmt.Sprint(a.Name, " ", a.Labels))
	}
	if strings.Join(got, ", ") != want {
		f.t.Errorf("the agents are %q, want %s", got, want)
	}
}

func (f fixture) wantError(err error, words string) {
	f.t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		f.t.Errorf("got the error %v, want one with %q", err, words)
	}
}

func TestNamesAndLabelsOutrankTheAgents(t *testing.T) {
	f, room := newFixture(t), "C3"
	own := protocol.Hello{Name: "a", Labels: map[string]string{"room": "B12", "owner": "x", "os": "linux"}}
	f.join("a", own)
	f.join("b", protocol.Hello{Name: "b"})
	check(f.Rename(t.Context(), "A", "lab-1"))
	must(f.Label(t.Context(), "*", map[string]*string{"room": &room, "owner": nil}))
	own.Labels["os"] = "windows"
	f.join("a", own)
	f.wantAgents("b map[room:C3], lab-1 map[os:windows room:C3]")
	for name, words := range map[string]string{
		"B": "agents replace", "": "cannot be", "x/y": "cannot be", "x\n": "control", "\u00a0x": "space", strings.Repeat("x", 256): "255 bytes",
	} {
		f.wantError(f.Rename(t.Context(), "lab-1", name), words)
	}
	many := map[string]*string{}
	for i := range protocol.MaxLabels {
		many[fmt.Sprint(i)] = &room
	}
	_, err := f.Label(t.Context(), "b", many)
	f.wantError(err, "at most 64")
	f.wantAgents("b map[room:C3], lab-1 map[os:windows room:C3]")
}

func TestReplaceLosesNoResult(t *testing.T) {
	f := newFixture(t)
	f.join("a", protocol.Hello{Name: "a", Labels: map[string]string{"room": "B12"}})
	f.join("heir", protocol.Hello{Name: "a", Labels: map[string]string{"room": "image", "os": "new"}})
	f.addJob("old", time.Hour)
	f.deliver("old", bare("x"), "x")
	f.addJob("half", time.Hour)
	f.deliver("half", bare("x"), "x", "y")
	check(f.AddJob(t.Context(), protocol.Job{ID: "both", Expires: 1 << 40, Verify: 1}, "--all", []string{"a", "heir"}))
	f.deliver("both", bare("x"), "x")
	fromHeir := func(job string) {
		f.update(func(tx *Tx) {
			added, refused, err := tx.AddResult("heir", protocol.Result{Job: job, Device: "x", Devices: []string{"x"}, Data: must(protocol.EncodeResult(bare("x")))})
			if !added {
				t.Errorf("job %s: %s, %v", job, refused, err)
			}
		})
	}
	fromHeir("both")
	f.sql("UPDATE agents SET enrolled = enrolled - 99, last_seen = last_seen - 9 WHERE id = 'a'")
	_, err := f.Replace(t.Context(), "heir", "a")
	f.wantError(err, "the old agent first")
	if r := must(f.Replace(t.Context(), "a", "a-heir")); r != (Replacement{"a", 3, 1}) {
		t.Errorf("%+v", r)
	}
	f.wantAgents("a map[os:new room:B12]")
	f.want("old", Done, 1, "")
	f.want("both", Done, 1, "")
	f.want("half", Waiting, 0, "")
	fromHeir("half")
	var jobs []string
	for _, d := range must(f.Devices(t.Context())) {
		for _, run := range d.Runs {
			jobs = append(jobs, d.AgentID+":"+run.Job)
		}
	}
	if got := strings.Join(jobs, " "); got != "heir:half heir:both heir:both heir:half heir:old" {
		t.Errorf("the history is %s", got)
	}
	f.update(func(tx *Tx) {
		if must(tx.Standing("a", "", nil)).Refusal == "" {
			t.Error("the old key is still let in")
		}
	})
}

func TestForget(t *testing.T) {
	f := newFixture(t)
	f.addJob("j", time.Hour)
	f.deliver("j", bare("x"), "x", "y")
	f.deliver("j", bare("y"), "x", "y")
	future := bare("x")
	future.Time = time.Date(2136, 1, 1, 23, 0, 0, 0, time.UTC)
	must(f.Import(t.Context(), "a", bare("x"), future))
	must(f.Import(t.Context(), "c/d", bare("x")))
	forget := func(name string, day time.Time, want string) {
		t.Helper()
		before := must(f.Count(t.Context()))
		for _, commit := range []bool{false, true} {
			loss := must(f.Forget(t.Context(), day, commit, name))
			if got := fmt.Sprint(loss.Agent, " ", loss.Devices[0].Address, " ", loss.Results); got != want {
				t.Errorf("forgetting %s takes %q, want %q", name, got, want)
			}
			if left := must(f.Count(t.Context())); commit && left != before-loss.Results || !commit && left != before {
				t.Errorf("forgetting %s leaves %d of %d results", name, left, before)
			}
		}
	}
	forget("a+imported", future.Time.Truncate(24*time.Hour), " a+imported/x 1")
	forget("c/d/x", time.Time{}, " c/d/x 1")
	forget("a/y", time.Time{}, " a/y 1")
	f.deliver("j", bare("y"), "x", "y") // a repeat of the message does not bring it back
	f.want("j", Done, 2, "")
	for name, words := range map[string]string{"a/y": "no agent, import or device", "a/": "no agent, import or device", "": "no agent", "b*": "no agent"} {
		_, err := f.Forget(t.Context(), time.Time{}, true, name)
		f.wantError(err, words)
	}
	forget("a", time.Time{}, "a a/x 1")
	f.wantAgents("")
	forget("a", time.Time{}, " a/x 1")
	f.update(func(tx *Tx) {
		var left int
		check(tx.row("SELECT (SELECT count(*) FROM pieces) + (SELECT count(*) FROM results) + (SELECT count(*) FROM jobs)").Scan(&left))
		if left > 0 || must(tx.Standing("a", "", nil)).Refusal == "" {
			t.Errorf("%d rows are left, or the key is let in", left)
		}
	})
}

func TestForgottenAgentsJobLeavesTheBroker(t *testing.T) {
	f := newFixture(t)
	f.addJob("j", time.Hour)
	f.update(func(tx *Tx) { check(tx.SetRetained([]Ref{{"j", "a"}}, true)) })
	must(f.Forget(t.Context(), time.Time{}, true, "a"))
	if jobs, overdue := must(f.Jobs(t.Context())), must(view(t.Context(), f.Store, func(tx *Tx) ([]Ref, error) { return tx.Overdue(nil) })); len(jobs) != 0 || len(overdue) != 1 {
		t.Errorf("the jobs are %v, and the broker is to drop %v", jobs, overdue)
	}
}

func TestNotesAndClocksClear(t *testing.T) {
	f := newFixture(t)
	f.update(func(tx *Tx) { check(tx.NoteCopy("a", "other", "joined")) })
	f.join("a", protocol.Hello{Name: "a", Time: time.Now().Unix() - 7200})
	if a := must(f.Agents(t.Context()))[0]; a.Note == "" || a.ClockOffset > -7190 || a.ClockOffset < -7300 {
		t.Errorf("%+v", a)
	}
	f.sql("UPDATE agents SET noted = noted - 31 * 86400, enrolled = 0")
	f.join("a", protocol.Hello{Name: "a", Time: time.Now().Unix() + 30})
	if a := must(f.Agents(t.Context()))[0]; a.Note != "" || a.ClockOffset != 0 {
		t.Errorf("%+v", a)
	}
}
