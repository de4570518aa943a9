package fleettest

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// desk is a workstation whose agent is started again and again, with other tokens.
type desk struct {
	*Process
	tb             testing.TB
	program, state string
	name           string
}

func newDesk(tb testing.TB, program string) *desk {
	return &desk{tb: tb, program: program, state: tb.TempDir(), name: "lab-07"}
}

// start starts the agent, with a token unless that is empty.
func (d *desk) start(token string) *desk {
	if d.Process != nil {
		d.Stop()
	}
	d.Process = Start(d.tb, d.program, "agent", "run", "--state", d.state, "--join", token, "--name", d.name, "--device", "cpu")
	return d
}

func (d *desk) status() agent.Status { return Must(agent.ReadStatus(d.state)) }

// drained waits until the agent is enrolled and has delivered all that it has.
func (d *desk) drained() {
	d.tb.Helper()
	d.Log.Await(d.tb, "in touch")
	testenv.WaitFor(d.tb, "an empty outbox", func() bool { return d.status().Jobs+d.status().WaitingResults == 0 })
}

// wantRefusal waits for the agent to end with these words.
func (d *desk) wantRefusal(words string) {
	d.tb.Helper()
	testenv.WaitFor(d.tb, "the agent to end", d.Ended)
	if status := d.Stop(); status != 2 || !strings.Contains(d.Log.String(), words) {
		d.tb.Fatalf("the agent ended with %d, and should have been refused with %q", status, words)
	}
}

// releases runs a test with this release's agent, and with that of each earlier one.
func releases(t *testing.T, test func(t *testing.T, program string)) {
	t.Parallel()
	programs := map[string]func(testing.TB) string{"new": func(testing.TB) string { return program() }}
	for _, r := range release.All() {
		programs[string(r)] = r.Program
	}
	for name, find := range programs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, find(t))
		})
	}
}

func TestRevokedMachineStaysOut(t *testing.T) {
	releases(t, func(t *testing.T, program string) {
		l := NewLab(t)
		l.Serve("127.0.0.1:0")
		d := newDesk(t, program).start(l.Invite(1))
		// The spare token reaches the machine before the revocation. The controller sees it before that, or only after.
		for round, seen := range []bool{true, false} {
			d.Log.Await(t, "in touch")
			spare := l.Invite(5)
			if d.Stop(); seen {
				d.start(spare).Log.Await(t, "in touch")
			}
			if l.command(0, "revoke", "lab-07"); seen {
				d.wantRefusal("refused")
			}
			for _, token := range []string{spare, spare, ""} {
				d.start(token).wantRefusal("refused")
			}
			newDesk(t, program).start(spare).wantRefusal("withdrawn")
			if agents := l.Agents(); len(agents) != round+1 {
				t.Fatalf("the machine let itself back in: %+v", agents)
			}
			d.start(l.Invite(1))
			l.Online(1)
		}
	})
}

// quick is a job that takes next to no time.
var quick = controller.Request{Filter: mma.Filter{In: mma.FP32, Instruction: "fma"}, Verify: 100}

func TestWrongTokenCostsNothing(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l, typo := NewLab(t), &Lab{State: filepath.Join(t.TempDir(), "typo"), Log: NewLog(t, "the other lab"), tb: t}
	address := FreeAddress()
	stop := l.Serve(address)
	d := newDesk(t, program()).start(l.Invite(1))
	id := l.Online(1)[0].ID
	wrong, notice := typo.command(0, "invite", "--address", address)
	if _, again := typo.command(0, "invite", "--address", address); !strings.Contains(notice, "new lab") || strings.Contains(again, "new lab") {
		t.Errorf("the first invite said %q, and the second %q", notice, again)
	}

	// Nobody serves the other lab, so the machine goes on working for its own.
	d.start(wrong).Log.Await(t, "stays in its own")
	l.Reach(l.Submit(quick), store.Done)
	if s := d.status(); s.ID != id || s.Joining == "" {
		t.Errorf("the status is %+v", s)
	}

	// Its controller refuses the machine.
	typo.Store = Must(store.Open(typo.State))
	defer typo.Store.Close()
	typo.Serve("127.0.0.1:0")
	d.start(Must(controller.Invite(t.Context(), typo.State, controller.Invitation{Valid: 1}))).wantRefusal("keeps its identity")
	d.start("").drained()
	d.Stop()

	// It accepts the machine, which has a result for its first lab.
	stop()
	outbox, kept := filepath.Join(d.state, "outbox"), Must(filepath.Glob(filepath.Join(d.state, "delivered", id, "*")))
	var waiting struct {
		Body struct{ Result struct{ Job string } }
	}
	Check(json.Unmarshal(Must(os.ReadFile(kept[0])), &waiting))
	Check(os.Rename(kept[0], filepath.Join(outbox, "waiting.json")))
	d.start(typo.Invite(1)).Log.Await(t, "in touch")
	if other := typo.Online(1)[0]; other.ID == id || d.status().Joining != "" {
		t.Errorf("the other lab has %+v", other)
	}

	l.Serve(address)
	d.start(l.Invite(1)).Log.Await(t, "another lab has accepted")
	testenv.WaitFor(t, "the waiting result", func() bool { return strings.Contains(d.Log.String(), "job="+waiting.Body.Result.Job) })
	l.Reach(l.Submit(quick), store.Done)
	if agents := l.Agents(); len(agents) != 1 || agents[0].ID != id {
		t.Errorf("back in its own lab, the agents are %+v", agents)
	}
}

// changeHardware makes the machine differ in every mark from the one that its key was made on.
func (d *desk) changeHardware() {
	d.Stop()
	var record struct{ Body map[string]any }
	path := filepath.Join(d.state, "identity.json")
	Check(json.Unmarshal(Must(os.ReadFile(path)), &record))
	record.Body["marks"] = map[string][]string{"system": {"0"}, "network": {"0"}, "host": {"0"}}
	body := Must(json.Marshal(record.Body))
	Check(os.WriteFile(path, fmt.Appendf(nil, `{"version":1,"sha256":"%x","body":%s}`, sha256.Sum256(body), body), 0o600))
}

func TestRecoveryFromBeingTakenForACopy(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l := NewLab(t)
	l.Serve("127.0.0.1:0")
	d := newDesk(t, program()).start(l.Invite(1))
	id := l.Online(1)[0].ID
	d.drained()
	recoverWith := func(words string) {
		t.Helper()
		d.Stop()
		if out, _ := exec.Command(program(), "agent", "recover", "--state", d.state).CombinedOutput(); !strings.Contains(string(out), words) {
			t.Fatalf("recover said %s, want %q", out, words)
		}
	}
	recoverWith("has not been taken for a copy")
	for range 2 { // as a container with a new name each time
		d.changeHardware()
		d.start("").wantRefusal("tcprobe agent recover")
	}
	if note := l.Agents()[0].Note; !strings.Contains(note, "agent recover") {
		t.Errorf("the controller notes %q", note)
	}
	recoverWith("old identity back")
	recoverWith("has not been taken for a copy")
	d.start("")
	l.Reach(l.Submit(quick), store.Done)

	// With a token to spare it joins as a second agent, which is no obstacle either.
	d.changeHardware()
	d.start(l.Invite(1)).drained()
	recoverWith("it had joined as lab-07-")
	l.Online(0)
	if d.start(""); l.Online(1)[0].ID != id {
		t.Errorf("the agents are %+v", l.Agents())
	}
}
