package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	heartbeat = 30 * time.Second
	// firstPatience is how long the agent waits for an answer before it repeats itself. It doubles up to the heartbeat.
	firstPatience = 2 * time.Second
)

// session is one connection to the broker.
type session struct {
	id        string
	conn      *link.Conn
	began     time.Time
	assembler protocol.Assembler
	incoming  *rate.Limiter
	outgoing  *rate.Limiter // of hellos

	seq        uint32 // of the last hello that was sent
	answered   uint32 // of the last that was answered
	answeredAt time.Time
	places     []string // as that answer listed them
	nonce      []byte
	said       protocol.Hello // the last, without what changes every time
	saidAt     time.Time
	asked      bool // the controller wants a hello
	wanted     bool // it has a job that has not come
	patience   time.Duration

	// vouched is set once the controller has every delivered result. listFrom is the first hello that lists them.
	vouched  bool
	listFrom uint32
	fetched  bool // the retained jobs have been asked for
}

// connect dials in the background when it is time. The first hello needs the list of devices.
func (a *agent) connect(ctx context.Context) {
	if a.session != nil || a.dialling || a.surveyed.IsZero() {
		return
	}
	a.dialling = true
	id, options, pause := link.RandomID(16), a.identity.dialling(), time.Duration(0)
	if a.failures > 0 {
		pause = link.Backoff(a.failures - 1)
	}
	if i := slices.Index(options.Broker.URLs, a.status.Broker); i > 0 { // the address that worked goes first
		options.Broker.URLs = slices.Concat(options.Broker.URLs[i:], options.Broker.URLs[:i])
	}
	will, _ := protocol.Seal(a.key, protocol.Message{To: a.controller, Session: id, Goodbye: &struct{}{}})
	options.Will = &link.Packet{Topic: a.topics().Up(a.id), Data: will[0]}
	a.background.Go(func() {
		if !sleep(ctx, pause) {
			return
		}
		conn, err := link.Dial(ctx, options)
		if !a.post(ctx, func() error { return a.dialled(id, conn, err) }) && err == nil {
			conn.Close(0)
		}
	})
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (a *agent) dialled(id string, conn *link.Conn, err error) error {
	a.dialling = false
	switch {
	case a.identity.unknown(err):
		return a.refusal(`it does not know the token: get a new one with "tcprobe invite"`)
	case errors.Is(err, context.Canceled):
	case err != nil:
		a.disconnected(err)
	default:
		a.session = &session{id: id, conn: conn, began: time.Now(), patience: firstPatience, asked: true,
			incoming: rate.NewLimiter(200, 2000), outgoing: rate.NewLimiter(10, 30)}
		a.status.Broker = conn.URL
		for _, p := range a.outbox {
			p.sent = false
		}
		a.Log.Debug("connected to the broker", "broker", conn.URL)
	}
	return nil
}

func (a *agent) disconnected(err error) {
	if s := a.session; s != nil {
		s.conn.Close(0)
		if s.answered > 0 || time.Since(s.began) > 5*time.Second {
			a.failures = 0
		}
	}
	a.session = nil
	a.failures++
	a.status.Denied = errors.Is(err, link.ErrDenied)
	a.fail(err)
}

func (a *agent) hangUp() {
	if a.session != nil {
		a.send(link.Now, protocol.Message{Goodbye: &struct{}{}})
		a.session.conn.Close(time.Second)
		a.session = nil
	}
}

// hello describes the agent.
func (a *agent) hello() protocol.Hello {
	h := protocol.Hello{Name: a.Name, Host: text.Clip(a.host, protocol.MaxName), OS: runtime.GOOS + "/" + runtime.GOARCH,
		Version: version.String(), Labels: a.Labels, Abilities: protocol.Abilities()}
	for _, d := range a.devices {
		h.Devices = append(h.Devices, d.Device)
	}
	for _, j := range a.jobs {
		state, reason := a.state(j)
		h.Jobs = append(h.Jobs, protocol.Progress{Job: j.ID, State: state, Reason: text.Clip(reason, protocol.MaxReason), Trigger: j.Trigger})
	}
	h.Problem = text.Clip(strings.Join(a.problems(), "; "), protocol.MaxReason)
	h.Terms, h.OwnHours, h.Rest = a.timetable.terms, a.timetable.limits.Own.String(), a.timetable.rest
	if _, h.UTCOffset = clock.Now().Zone(); a.session != nil && a.identity.token.Broker.Embedded {
		h.Broker = a.session.conn.URL
	}
	return h
}

// problems lists the faults of the machine.
func (a *agent) problems() []string {
	problems := []string{a.diskFault, a.missing, a.lastDamage}
	if t := a.timetable; t.rest.Until == 0 && t.limits.PausedUntil < clock.Now().Unix() { // no end is known, and it is no pause
		problems = append(problems, t.rest.Reason)
	}
	return slices.DeleteFunc(problems, func(s string) bool { return s == "" })
}

// talk sends whatever is due.
func (a *agent) talk() {
	s := a.session
	if s == nil {
		return
	}
	switch embedded := a.identity.token.Broker.Embedded; {
	case embedded && s.answered > 0:
		a.sendResults(link.Now)
	case !embedded && (s.answered > 0 || a.identity.Admitted != "" && time.Since(s.began) > 2*firstPatience):
		a.sendResults(link.Queue) // the broker may keep them for a controller that is away
	}
	h, silence := a.hello(), time.Since(s.saidAt)
	repeat := (s.answered < s.seq || s.wanted || len(a.outbox) > 0) && silence >= s.patience
	if !s.asked && !repeat && silence < heartbeat && reflect.DeepEqual(h, s.said) || !s.outgoing.Allow() {
		return
	}
	if repeat {
		s.patience = min(2*s.patience, heartbeat)
	}
	s.said, s.saidAt, s.asked = h, time.Now(), false
	s.seq++
	h.Seq, h.Nonce, h.Previous, h.Origin = s.seq, s.nonce, a.previous, a.identity.Origin
	h.Time = clock.Now().Unix()
	h.Invitation, h.Proof = a.identity.token.Invitation(), a.identity.token.Proof(a.id)
	h.Revoked = a.identity.Revoked && !a.identity.invited()
	if !s.vouched && s.nonce != nil {
		h.Delivered = a.delivered()
	}
	a.send(link.Now, protocol.Message{Hello: &h})
}

func (a *agent) receive(packets []link.Packet) error {
	s := a.session
	for _, p := range packets {
		m, err := protocol.Open(p.Data, a.controller, a.id)
		if err == nil {
			m, err = s.assembler.Add(a.controller, m)
		}
		switch {
		case err != nil:
			a.warn("refused a message", "error", err)
		case !s.incoming.Allow():
		case m.Job != nil:
			a.accept(*m.Job)
		case m.Receipt != nil:
			a.signed(*m.Receipt)
		case m.RollCall != nil:
			s.asked, s.patience = true, firstPatience
		case m.Sync != nil && m.Session == "":
			a.fetch(m.Sync.Want)
		case m.Session != s.id: // an answer to another connection, or a replay of one
		case m.Challenge != nil:
			s.asked, s.nonce, s.vouched, s.listFrom = true, m.Challenge.Nonce, false, s.seq+1
		case m.Sync != nil && m.Sync.Seq > s.answered && m.Sync.Seq <= s.seq:
			a.resend(m.Lacks)
			s.vouched = s.vouched || m.Sync.Seq >= s.listFrom && m.Lacks == nil
			a.sync(*m.Sync, *cmp.Or(m.Directions, &protocol.Directions{}))
		case m.Refusal != nil:
			return a.refused(*m.Refusal)
		}
	}
	return nil
}

// fetch subscribes to each retained job that has not come. Later ones come as they are published.
func (a *agent) fetch(jobs []string) {
	if a.session.fetched {
		return
	}
	var topics []string
	for _, id := range jobs {
		if _, ended := a.ledger.Ended[id]; !ended && a.job(id) == nil {
			topics = append(topics, a.topics().Job(a.id, id))
		}
	}
	a.session.fetched = true
	a.session.conn.Subscribe(topics...)
}

func (a *agent) sync(sync protocol.Sync, directions protocol.Directions) {
	s := a.session
	if s.answered == 0 {
		a.Log.Info("in touch with the controller", "name", sync.Name, "broker", s.conn.URL)
	}
	s.answered, s.answeredAt, s.places, a.previous = sync.Seq, time.Now(), directions.Places, s.id
	a.status.Name, a.status.LastContact = sync.Name, time.Now().UTC().Truncate(time.Second)
	a.setClock(sync.Time)
	a.agree(directions.Terms)
	a.learnAddress(directions.Address)
	if invitation := a.identity.token.Invitation(); a.identity.Admitted != invitation || a.identity.Revoked {
		a.identity.Admitted, a.identity.Revoked = invitation, false // this token has served its purpose, and is no way back in after a revocation
		a.stored(save(a.path(identityFile), a.identity))
	}
	for _, id := range sync.Drop {
		if j := a.job(id); j != nil {
			a.Log.Info("the controller no longer needs a job", "job", id)
			a.end(j)
		}
	}
	// This word is fresh, so it outranks the agent's memory: the controller may have gone back to a backup.
	for _, id := range sync.Want {
		delete(a.ledger.Ended, id)
	}
	s.wanted = len(sync.Want) > 0
	// The controller has answered a later hello, so a result without a receipt was lost, or its receipt was.
	for _, p := range a.outbox {
		p.sent = p.sent && p.after >= sync.Seq
	}
	if !s.wanted && len(a.outbox) == 0 {
		s.patience = firstPatience
	}
}

// refused ends this life of the agent. It makes a new key only if it is a copy, or if it was revoked and has been given
// a token since it was last let in. The controller withdraws such a token unless it was made after the revocation.
func (a *agent) refused(r protocol.Refusal) error {
	if r.Revoked && !a.identity.Revoked {
		a.identity.Revoked = true
		a.stored(save(a.path(identityFile), a.identity))
	}
	switch {
	case r.Copy:
		for _, p := range a.outbox {
			if p.fresh { // made on this machine, under another's name
				_ = os.Remove(p.path)
			}
		}
		return cmp.Or(a.becomeHeir(a.identity.membership), errRenewed)
	case r.Revoked && a.identity.invited():
		return cmp.Or(a.adopt(a.identity.renewed()), errRenewed)
	}
	return a.refusal(r.Reason)
}

func (a *agent) refusal(reason string) error {
	if a.identity.Origin != nil && a.identity.Admitted == "" {
		reason += ". It was taken for a copy of another: " + recoveryHint
	}
	return fmt.Errorf("%w: %s", ErrRefused, reason)
}
