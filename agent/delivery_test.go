package agent

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestJobWaitsForAnAbsentAgent(t *testing.T) {
	l, m := served(t, "cuda:0", "cuda:1")
	m.stop()
	l.Online(0)
	job, cancelled := l.Submit(controller.Request{}), l.Submit(controller.Request{})
	if task := l.Reach(job, store.Waiting); !strings.Contains(task.Reason, "offline") {
		t.Errorf("the job waits because %q", task.Reason)
	}
	must(controller.Cancel(t.Context(), l.State, cancelled, nil))
	m.start()
	if task := l.Reach(job, store.Done); task.Results != 2 {
		t.Errorf("the job ended as %+v", task)
	}
	m.drained()
	m.wantRuns("cuda:0", "cuda:1")
}

// offline returns a machine that has finished a job on two devices while its controller was away, and a way to bring
// the controller back.
func offline(t *testing.T) (l *fleettest.Lab, m *machine, job string, serve func()) {
	t.Parallel()
	l = fleettest.NewLab(t)
	stop := l.Serve(fleettest.FreeAddress())
	m = newMachine(t, l.Invite(1), "cuda:0", "cuda:1").start()
	release := m.hold()
	l.Online(1)
	job = l.Submit(controller.Request{})
	l.Reach(job, protocol.Running)
	stop()
	release()
	m.await("two results", func(s Status) bool { return s.WaitingResults == 2 })
	return l, m, job, func() { l.Serve("") }
}

func TestResultsOutliveBothSides(t *testing.T) {
	l, m, job, serve := offline(t)
	m.start()
	serve()
	if task := l.Reach(job, store.Done); task.Results != 2 {
		t.Errorf("the job ended as %+v", task)
	}
	m.drained()
	m.wantRuns("cuda:0", "cuda:1")
}

func TestDamagedOutboxEntry(t *testing.T) {
	l, m, job, serve := offline(t)
	m.stop()
	path := must(list(filepath.Join(m.State, outboxDir)))[0]
	var lost entry
	check(load(path, &lost))
	check(os.WriteFile(path, []byte(strings.Replace(string(must(os.ReadFile(path))), "cuda", "cudb", 1)), 0o600))
	serve()
	m.start()
	if task := l.Reach(job, store.Done); task.Results != 2 {
		t.Errorf("the job ended as %+v", task)
	}
	m.wantRuns("cuda:0", "cuda:1", lost.Result.Device)
	if problem := l.Agents()[0].Problem; !strings.Contains(problem, "damaged") || count(filepath.Join(m.State, asideDir)) != 1 {
		t.Errorf("the controller was told %q, and the file should be set aside", problem)
	}
}

func TestStoppingIsNoStrike(t *testing.T) {
	l, m := served(t, "cuda:0")
	release := m.hold()
	job := l.Submit(controller.Request{})
	for n := range maxAttempts + 1 {
		testenv.WaitFor(t, "a run", func() bool { return len(m.began()) > n })
		m.start()
	}
	if task := l.Reach(job, protocol.Running); strings.Contains(task.Reason, "attempt") {
		t.Errorf("the job is at %q", task.Reason)
	}
	release()
	l.Reach(job, store.Done)
}

func TestFailingWorkerDoesNotLoop(t *testing.T) {
	l, m := served(t, "cuda:0", "cuda:1")
	m.with(func() { m.broken = "cuda:0" })
	job := l.Submit(controller.Request{})
	if task := l.Reach(job, protocol.Failed); task.Results != 2 || task.Reason != "cuda:0: failed 3 times: the worker died" {
		t.Errorf("the job ended as %+v", task)
	}
	l.Reach(l.Submit(controller.Request{GPUs: []string{"cuda:1"}}), store.Done)
	m.wantRuns("cuda:0", "cuda:0", "cuda:0", "cuda:1", "cuda:1")
}

func TestBusyGPU(t *testing.T) {
	testenv.Long(t)
	l, m := served(t, "cuda:0")
	m.with(func() { m.busy = "it is 97% busy" })
	polite := l.Submit(controller.Request{})
	if task := l.Reach(polite, protocol.Busy); !strings.Contains(task.Reason, "97% busy") {
		t.Errorf("the job waits because %q", task.Reason)
	}
	m.wantRuns()
	l.Reach(l.Submit(controller.Request{Now: true}), store.Done)
	m.wantRuns("cuda:0")
	m.with(func() { m.busy = "" })
	l.Reach(polite, store.Done)
}

func TestCancelStopsARun(t *testing.T) {
	l, m := served(t, "cuda:0")
	m.hold()
	job := l.Submit(controller.Request{})
	l.Reach(job, protocol.Running)
	must(controller.Cancel(t.Context(), l.State, job, nil))
	m.drained()
	testenv.WaitFor(t, "the run to end", func() (ended bool) {
		m.with(func() { ended = m.running == 0 })
		return ended
	})
	if task := l.Reach(job, store.Cancelled); task.Results != 0 {
		t.Errorf("the job ended as %+v", task)
	}
}

// A file in the place of a folder makes each write fail, as a full disk does, and does so for root too.
func TestDiskThatTakesNothing(t *testing.T) {
	l, m := served(t, "cuda:0")
	jobs, outbox := filepath.Join(m.State, jobsDir), filepath.Join(m.State, outboxDir)
	check(os.WriteFile(jobs, nil, 0o600))
	check(os.WriteFile(outbox, nil, 0o600))
	job := l.Submit(controller.Request{})
	testenv.WaitFor(t, "the fault to be reported", func() bool {
		return strings.Contains(l.Reach(job, store.Waiting).Reason, "free some space")
	})
	m.wantRuns()
	// The outbox is still blocked, so the result goes from memory.
	check(os.Remove(jobs))
	l.Reach(job, store.Done)
	m.wantRuns("cuda:0")
}

func TestProbesOnEnrolmentAndChange(t *testing.T) {
	t.Parallel()
	l := fleettest.NewLab(t)
	l.Serve("127.0.0.1:0")
	m := newMachine(t, l.Invite(1), "cuda:0", "cuda:1")
	m.Manual = false
	settle := func(results int) {
		m.start()
		testenv.WaitFor(t, "the results", func() bool { return l.Results() == results })
		m.drained()
		m.stop()
	}
	settle(2)
	m.devices[1].Driver = "570"
	settle(3)
	m.start()
	l.Reach(l.Submit(controller.Request{GPUs: []string{"cuda:0"}}), store.Done)
	m.drained()
	m.wantRuns("cuda:0", "cuda:1", "cuda:1", "cuda:0")

	runs := must(l.Store.Devices(t.Context()))[1].Runs
	if len(runs) != 2 || runs[0].Trigger != protocol.OnChange || runs[0].Device.Driver != "570" ||
		runs[1].Trigger != protocol.OnEnrolment || runs[1].Device.Driver != "550" {
		t.Errorf("the history of cuda:1 is %+v", runs)
	}
	if jobs := must(l.Store.Jobs(t.Context())); len(jobs) != 1 || jobs[0].Agents[0].Results != 1 {
		t.Errorf("the automatic probes count among the jobs: %+v", jobs)
	}
}
