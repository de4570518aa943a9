package store

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/protocol"
)

// hello has the agent say which jobs it holds, all in one state, and returns those that it is offered.
func (f fixture) hello(state protocol.State, jobs ...string) (want []string) {
	f.t.Helper()
	var held []protocol.Progress
	for _, job := range jobs {
		held = append(held, protocol.Progress{Job: job, State: state})
	}
	f.update(func(tx *Tx) {
		must(tx.Greet("a", protocol.Hello{Name: "a"}))
		var err error
		want, _, err = tx.Reconcile("a", held)
		check(err)
		if offered := must(tx.Waiting()); !slices.EqualFunc(offered, want, func(r Ref, job string) bool { return r.Job == job }) {
			f.t.Errorf("the agent is told of %v, and sent %v", want, offered)
		}
	})
	return want
}

func (f fixture) wantOffers(got []string, want ...string) {
	f.t.Helper()
	if !slices.Equal(got, want) {
		f.t.Errorf("the agent is offered %v, want %v", got, want)
	}
}

func (f fixture) sql(statement string, args ...any) {
	f.update(func(tx *Tx) { check(tx.exec(statement, args...)) })
}

func TestIdenticalJobsShareARun(t *testing.T) {
	f := newFixture(t)
	f.addLike("expired", -time.Hour)
	for _, job := range []string{"first", "second", "third"} {
		f.addLike(job, time.Hour)
	}
	check(f.AddJob(t.Context(), protocol.Job{ID: "other", Expires: 1 << 40, Verify: 7}, "--all", []string{"a"}))
	f.wantOffers(f.hello(""), "first", "other")
	f.wantOffers(f.hello(protocol.Running, "first"), "other")
	f.addLike("later", time.Hour) // the run began before it was asked for
	f.wantOffers(f.hello(protocol.Sending, "first"), "other")
	f.deliver("first", bare("x"), "x")
	f.want("second", Done, 1, "the run of the identical job first")
	f.want("third", Done, 1, "first")
	f.want("expired", Expired, 0, "")
	f.want("later", Waiting, 0, "")
	f.wantOffers(f.hello(""), "other", "later")
}

func TestFollowersOutliveTheirLeader(t *testing.T) {
	f := newFixture(t)
	for i := range 4 {
		f.addLike(fmt.Sprint("j", i), time.Hour)
	}
	f.hello(protocol.Running, "j0")
	must(f.Cancel(t.Context(), "j0"))
	f.deliver("j0", bare("x"), "x")
	f.want("j1", Waiting, 0, "")
	f.wantOffers(f.hello(""), "j1")
	f.hello(protocol.Busy, "j1")
	f.sql("UPDATE jobs SET expires = 1 WHERE id = 'j1'")
	f.wantOffers(f.hello(protocol.Busy, "j1"), "j2")
	f.hello(protocol.Failed, "j2")
	f.want("j3", protocol.Failed, 0, "j2")
}

// With an outside broker, a job can run from start to end while no controller listens.
func TestUnheardRunAnswersOnlyEarlierJobs(t *testing.T) {
	f := newFixture(t)
	started := bare("x").Time.Unix()
	for i, created := range []int64{started - 20, started - 10, started + 10} {
		check(f.AddJob(t.Context(), protocol.Job{ID: fmt.Sprint("j", i), Created: created, Expires: 1 << 40}, "--all", []string{"a"}))
	}
	f.deliver("j0", bare("x"), "x")
	f.want("j1", Done, 1, "j0")
	f.want("j2", Waiting, 0, "")
}

func TestJobExpiresWhenItsAgentFallsSilent(t *testing.T) {
	for _, state := range []protocol.State{protocol.Accepted, protocol.Running, protocol.Sending} {
		f := newFixture(t)
		check(f.SetSettings(t.Context(), Settings{Outside: &protocol.Broker{}}))
		f.addJob("j", time.Hour)
		f.hello(state, "j")
		f.sql("UPDATE jobs SET expires = 1")
		f.want("j", state, 0, "")
		f.sql("UPDATE agents SET last_seen = last_seen - 200")
		f.want("j", Expired, 0, "when the job was "+string(state))
		f.deliver("j", bare("x"), "x")
		f.want("j", Done, 1, "")
	}
}

func TestMissingDeviceFailsOnlyTheJobsThatSelectIt(t *testing.T) {
	f := newFixture(t)
	lost := bare("cuda:0")
	lost.Name = "RTX 4090"
	f.addJob("before", time.Hour)
	f.deliver("before", lost, "cuda:0")
	for i, c := range []struct {
		gpus []string
		want protocol.State
	}{
		{nil, protocol.Failed}, {[]string{"*"}, protocol.Failed}, {[]string{"cpu"}, Done}, {[]string{"Test*"}, Done},
		{[]string{"cpu", "*4090"}, protocol.Failed}, {[]string{"c*"}, protocol.Failed}, {[]string{"cpu", "exec:*"}, protocol.Failed},
	} {
		id := fmt.Sprint("j", i)
		check(f.AddJob(t.Context(), protocol.Job{ID: id, Expires: 1 << 40, GPUs: c.gpus}, "", []string{"a"}))
		f.update(func(tx *Tx) {
			_, _, err := tx.AddResult("a", protocol.Result{Job: id, Device: "cpu", Devices: []string{"cpu"},
				Missing: "the driver does not load; exec:npu: no such file", Data: must(protocol.EncodeResult(bare("cpu")))})
			check(err)
		})
		f.want(id, c.want, 1, "")
	}
	f.update(func(tx *Tx) {
		r := protocol.Result{Job: "pruned", Device: "cpu", Devices: []string{"cpu"}, Missing: "x", Data: must(protocol.EncodeResult(bare("cpu")))}
		if added, _, err := tx.AddResult("a", r); !added || err != nil {
			t.Errorf("the result of a job that is gone was not stored: %v", err)
		}
	})
}

func TestScheduleKeepsTime(t *testing.T) {
	f := newFixture(t)
	f.addJob("first", time.Hour)
	f.update(func(tx *Tx) { check(tx.Repeat("first", Selectors{}, time.Hour)) })
	made := 0
	turn := func(shift time.Duration, wantMade int, wantWait time.Duration) {
		t.Helper()
		f.sql("UPDATE schedules SET due = unixepoch() + ?", int64(shift.Seconds()))
		for range 2 {
			check(f.Turn(t.Context(), func() string { made++; return fmt.Sprint("j", made) },
				func(Selectors, *Names) ([]string, string) { return []string{"a"}, "" }))
		}
		if wait := time.Until(must(f.Schedules(t.Context()))[0].Next); made != wantMade || (wait-wantWait).Abs() > 5*time.Minute {
			t.Errorf("%v from its turn, %d jobs were made, and the next is in %v", shift, made, wait)
		}
	}
	turn(30*time.Minute, 0, 30*time.Minute)
	turn(-100*time.Hour-15*time.Minute, 1, 45*time.Minute) // the controller was down
	turn(10*365*24*time.Hour, 2, time.Hour)                // its clock was ahead
	if n := must(f.Cancel(t.Context(), "j1")); n != 1 || len(must(f.Schedules(t.Context()))) != 1 {
		t.Errorf("cancelling one turn ended %d tasks, or the schedule", n)
	}
	if n := must(f.Cancel(t.Context(), "first")); n != 2 || len(must(f.Schedules(t.Context()))) != 0 {
		t.Errorf("cancelling the series ended %d tasks, or left the schedule", n)
	}
}
