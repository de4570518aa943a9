package fleettest

import (
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/release"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// desk is a workstation whose agent is started again and again, with other tokens.
type desk struct {
	*Process
	tb             testing.TB
	program, state string
}

func newDesk(tb testing.TB, program string) *desk {
	return &desk{tb: tb, program: program, state: tb.TempDir()}
}

// start starts the agent, with a token unless that is empty.
func (d *desk) start(token string) *desk {
	if d.Process != nil {
		d.Stop()
	}
	d.Process = Start(d.tb, d.program, "agent", "run", "--state", d.state, "--join", token, "--name", "lab-07", "--device", "cpu")
	return d
}

// wantRefusal waits for the agent to end with these words.
func (d *desk) wantRefusal(words string) {
	d.tb.Helper()
	testenv.WaitFor(d.tb, "the agent to end", d.Ended)
	if status := d.Stop(); status != 2 || !strings.Contains(d.Log.String(), words) {
		d.tb.Fatalf("the agent ended with %d, and should have been refused with %q", status, words)
	}
}

// releases runs a test with this release's agent, and with that of the first.
func releases(t *testing.T, test func(t *testing.T, program string)) {
	t.Parallel()
	for name, find := range map[string]func(testing.TB) string{"new": func(testing.TB) string { return program() }, "old": release.Program} {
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
