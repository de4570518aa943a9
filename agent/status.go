package agent

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/atomicfile"
	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// Status is the state of an agent, at most a second or so ago.
type Status struct {
	Running   bool `json:"running"`
	Enrolled  bool `json:"enrolled"`
	Connected bool `json:"connected"` // to the broker
	// Refused is set if the agent stopped with [ErrRefused].
	Refused bool `json:"refused"`

	Name   string `json:"name"` // as the controller knows it
	ID     string `json:"id"`
	Broker string `json:"broker"`
	// Joining is the broker of another lab, whose token the agent holds and whose controller has not accepted it yet.
	Joining string `json:"joining,omitempty"`
	// LastContact is when the controller last answered, to within ten minutes.
	LastContact time.Time `json:"last_contact,omitzero"`

	Devices        []protocol.Device `json:"devices"`
	Jobs           int               `json:"jobs"`
	WaitingResults int               `json:"waiting_results"`

	LastError     string    `json:"last_error,omitempty"`
	LastErrorTime time.Time `json:"last_error_time,omitzero"`

	// Missing says why a device that the agent should have is not among its devices.
	Missing string `json:"missing,omitempty"`
	// Denied is set if the last attempt to connect reached a broker that denied this agent.
	Denied bool `json:"denied,omitempty"`
	// ClockOffset is this machine's clock less the controller's at their last contact, in seconds, if that is above a minute.
	ClockOffset int64 `json:"clock_offset_s,omitempty"`
	// Resting says why the agent may not work now, and until when.
	Resting string `json:"resting,omitempty"`
}

// publishStatus writes the status file if there is news. Times alone seldom count, so that an idle disk can sleep.
func (a *agent) publishStatus() {
	a.status.Connected, a.status.Name = a.session != nil, cmp.Or(a.status.Name, a.Name)
	if !a.surveyed.IsZero() {
		a.status.Devices = a.hello().Devices
	}
	a.status.Resting = a.timetable.rest.Reason
	a.status.Missing, a.status.Denied = a.missing, a.status.Denied && a.session == nil
	switch offset := -a.ledger.Offset; {
	case max(offset, -offset) <= 60:
		a.status.ClockOffset = 0
	case max(offset-a.status.ClockOffset, a.status.ClockOffset-offset) > 5: // a second either way is no news
		a.status.ClockOffset = offset
	}
	news := a.status
	const stale = 10 * time.Minute
	if news.LastContact.Sub(a.written.LastContact).Abs() < stale && news.LastErrorTime.Sub(a.written.LastErrorTime).Abs() < stale {
		news.LastContact, news.LastErrorTime = a.written.LastContact, a.written.LastErrorTime
	}
	if !reflect.DeepEqual(news, a.written) && a.stored(save(a.path(statusFile), a.status)) {
		a.written = a.status
	}
}

// ReadStatus returns the status of the agent in a state folder, whether or not it is running. It changes nothing.
func ReadStatus(state string) (Status, error) {
	id, err := readIdentity(state)
	if err != nil {
		return Status{}, err
	}
	var s Status
	_ = load(filepath.Join(state, statusFile), &s) // there is none until the first run
	s.Running, s.Enrolled = lockfile.Held(filepath.Join(state, lockFile)), id.Admitted != ""
	s.Connected, s.Broker = s.Connected && s.Running, cmp.Or(s.Broker, id.token.Broker.String())
	s.Jobs, s.WaitingResults = count(filepath.Join(state, jobsDir)), count(filepath.Join(state, outboxDir))
	if id.hasKey() {
		s.ID = id.id()
	}
	if id.Candidate != nil {
		s.Joining = id.Candidate.token.Broker.String()
	}
	if s.Devices == nil {
		s.Devices = []protocol.Device{}
	}
	return s, nil
}

func count(dir string) (n int) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if !strings.HasPrefix(e.Name(), atomicfile.TempPrefix) {
			n++
		}
	}
	return n
}

// Reach is what [Check] found.
type Reach struct {
	Broker string `json:"broker"` // the address that answered
	// Controller is set if the controller answered too. With an outside broker it may simply not be running.
	Controller bool `json:"controller"`
	// ClockOffset is this machine's clock less the controller's, to about a second.
	ClockOffset time.Duration `json:"clock_offset_ns"`
}

// Check connects to the agent's broker, and asks the controller for the time. It enrols nothing, and does not disturb
// a running agent. The error says why the broker cannot be reached, or matches [ErrRefused].
func Check(ctx context.Context, state string) (Reach, error) {
	id, err := readIdentity(state)
	if err != nil {
		return Reach{}, err
	}
	m := id.membership
	if !m.hasKey() {
		m = m.renewed()
	}
	patience := 3 * time.Second
	if m.token.Broker.Embedded { // the controller is certainly there
		patience = 30 * time.Second
	}
	host, _ := os.Hostname()
	answer, broker, err := m.knock(ctx, protocol.Hello{Name: "check", Host: text.Clip(host, protocol.MaxName)}, false, patience)
	switch {
	case answer.Refusal != nil:
		return Reach{Broker: broker, Controller: true}, fmt.Errorf("%w: %s", ErrRefused, answer.Refusal.Reason)
	case answer.Challenge != nil:
		return Reach{broker, true, time.Duration(clock.Now().Unix()-answer.Challenge.Time) * time.Second}, nil
	}
	return Reach{Broker: broker}, err
}
