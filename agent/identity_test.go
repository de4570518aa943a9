package agent

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

func wantRefusal(t *testing.T, m *machine, words string) {
	t.Helper()
	if err := m.end(); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), words) || !must(ReadStatus(m.State)).Refused {
		t.Errorf("the agent ended with %v, want a refusal with %q", err, words)
	}
}

func TestTokenIsForOneMachine(t *testing.T) {
	l, m := served(t, "cpu")
	wantRefusal(t, newMachine(t, m.Join, "cpu").start(), "used up")
	stale := must(controller.Invite(t.Context(), l.State, controller.Invitation{Valid: time.Nanosecond}))
	wantRefusal(t, newMachine(t, stale, "cpu").start(), "expired")
	invented := must(protocol.ParseToken(m.Join))
	invented.Secret[0]++
	wantRefusal(t, newMachine(t, must(invented.Text()), "cpu").start(), "does not know")

	// The machine that spent it carries on: with the token, without it, and if it never heard that it was let in.
	id := l.Agents()[0].ID
	for _, prepare := range []func(){func() {}, func() { m.Join = "" }, func() { m.editIdentity(func(i *identity) { i.Admitted = "" }) }} {
		m.stop()
		prepare()
		m.start()
		l.Reach(l.Submit(controller.Request{}), store.Done)
	}
	if agents := l.Agents(); len(agents) != 1 || agents[0].ID != id {
		t.Errorf("the agents are %+v", agents)
	}
}

func TestAnotherControllerIsNotTrusted(t *testing.T) {
	t.Parallel()
	l := fleettest.NewLab(t)
	l.Serve("127.0.0.1:0")
	address := must(l.Store.Settings(t.Context())).Listen
	token := must(controller.Invite(t.Context(), fleettest.NewLab(t).State, controller.Invitation{Address: address}))
	newMachine(t, token, "cpu").start().log.Await(t, "not the controller that made the token")
}

func TestRevoke(t *testing.T) {
	l, m := served(t, "cpu")
	l.Reach(l.Submit(controller.Request{}), store.Done)
	must(controller.Revoke(t.Context(), l.State, "LAB-07", nil))
	wantRefusal(t, m, "revoked")
	wantRefusal(t, m.start(), "revoked")

	m.Join = l.Invite(1)
	m.start()
	if back := l.Online(1)[0]; back.Name != "lab-07" || len(l.Agents()) != 2 || l.Results() != 1 {
		t.Errorf("with a new token, the agents are %+v", l.Agents())
	}
}

func TestOneNameTwoMachines(t *testing.T) {
	l, first := served(t, "cpu")
	second := newMachine(t, l.Invite(1), "cpu").start()
	agents := l.Online(2)
	if agents[0].Name != "lab-07" || agents[1].Name != "lab-07-"+agents[1].ID[:4] {
		t.Fatalf("the agents are %+v", agents)
	}
	l.Reach(l.Submit(controller.Request{Agents: []string{agents[1].Name}}), store.Done)
	first.wantRuns()
	second.wantRuns("cpu")
}

func TestClones(t *testing.T) {
	for name, disguise := range map[string]func(clone *machine, id *identity){
		"a copied folder":   func(*machine, *identity) {},
		"other hardware":    func(clone *machine, id *identity) { id.Path, id.Marks = clone.State, otherMarks() },
		"a perfect replica": func(clone *machine, id *identity) { id.Path = clone.State },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := fleettest.NewLab(t)
			l.Serve("127.0.0.1:0")
			original := newMachine(t, l.Invite(2), "cpu").start()
			original.await("enrolment", func(s Status) bool { return s.Enrolled })
			original.stop()
			l.Online(0)
			clone, surplus := newMachine(t, "", "cpu"), newMachine(t, "", "cpu")
			for _, m := range []*machine{clone, surplus} {
				m.copyState(original.State)
				m.editIdentity(func(id *identity) { disguise(m, id) })
			}
			original.start()
			id := l.Online(1)[0].ID
			clone.start()
			agents := l.Online(2)
			if agents[0].ID != id || !strings.Contains(agents[0].Note, "a copy of its disk") || !strings.Contains(agents[1].Note, "from a copy") {
				t.Errorf("the agents are %+v", agents)
			}
			job := l.Submit(controller.Request{})
			check(controller.Wait(t.Context(), l.State, job, nil, nil))
			original.wantRuns("cpu")
			clone.wantRuns("cpu")
			wantRefusal(t, surplus.start(), "used up")
		})
	}
}

func otherMarks() marks {
	m := marks{}
	for _, kind := range []string{systemMark, boardMark, networkMark, hostMark} {
		m.add(kind, "another machine")
	}
	return m
}

func TestMovedFolderIsNoClone(t *testing.T) {
	l, m := served(t, "cpu")
	m.stop()
	moved := filepath.Join(t.TempDir(), "moved")
	check(os.Rename(m.State, moved))
	m.State = moved
	m.start()
	l.Reach(l.Submit(controller.Request{}), store.Done)
	if len(l.Agents()) != 1 {
		t.Errorf("the agents are %+v", l.Agents())
	}
}

func TestMarks(t *testing.T) {
	here := marks{systemMark: {"s"}, networkMark: {"n1", "n2"}, hostMark: {"h"}}
	for _, c := range []struct {
		why    string
		then   marks
		differ bool
	}{
		{"renamed, with one card replaced", marks{systemMark: {"s"}, networkMark: {"n2", "n3"}, hostMark: {"old"}}, false},
		{"once run as root", marks{systemMark: {"s"}, boardMark: {"b"}, networkMark: {"n1"}}, false},
		{"a raw image on other hardware", marks{systemMark: {"s"}, networkMark: {"n3"}, hostMark: {"h"}}, true},
		{"a prepared image", marks{systemMark: {"t"}, networkMark: {"n1"}}, true},
		{"only a name to go by", marks{hostMark: {"old"}}, true},
	} {
		if c.then.differ(here) != c.differ {
			t.Errorf("%s: differ is %v", c.why, !c.differ)
		}
	}
}

func TestJoinAndCheck(t *testing.T) {
	t.Parallel()
	l := fleettest.NewLab(t)
	stop := l.Serve(fleettest.FreeAddress())
	m := newMachine(t, "", "cpu")
	if err := m.start().end(); !errors.Is(err, ErrNoToken) {
		t.Errorf("with no token: %v", err)
	}
	check(Join(m.State, l.Invite(1)))
	reach, err := Check(t.Context(), m.State)
	if s := must(ReadStatus(m.State)); err != nil || !reach.Controller || s.ID != "" || s.Running || len(l.Agents()) != 0 {
		t.Errorf("before the first run: %+v, %v, %+v", reach, err, s)
	}
	ready, alive := make(chan struct{}), make(chan struct{}, 1000)
	m.Ready, m.Alive = func() { close(ready) }, func() { alive <- struct{}{} }
	m.start()
	<-ready
	<-alive
	m.await("a connection", func(s Status) bool { return s.Running && s.Connected && s.Enrolled && len(s.Devices) == 1 })
	fleettest.WantError(t, Run(t.Context(), Config{State: m.State}), "already running")
	must(Check(t.Context(), m.State))
	l.Reach(l.Submit(controller.Request{}), store.Done)

	stop()
	_, err = Check(t.Context(), m.State)
	fleettest.WantError(t, err, `check that "tcprobe serve" runs`)
	testenv.WaitFor(t, "the fault in the status", func() bool { return strings.Contains(must(ReadStatus(m.State)).LastError, "broker") })
}
