package controller_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/protocol"
)

func must[T any](v T, err error) T { return fleettest.Must(v, err) }

// actor is an agent that the test plays.
type actor struct {
	*fleettest.Peer
	token      protocol.Token
	controller string
	topics     protocol.Topics
	session    string
	hello      protocol.Hello
}

func newActor(t *testing.T, token, name string) *actor {
	a := &actor{Peer: fleettest.NewPeer(t), token: must(protocol.ParseToken(token)), session: link.RandomID(8)}
	a.controller = protocol.ID(a.token.Controller)
	a.topics = protocol.Topics(a.controller)
	a.hello = protocol.Hello{Name: name, Invitation: a.token.Invitation(), Proof: a.token.Proof(a.ID)}
	return a
}

func (a *actor) dial(topics ...string) error {
	o := link.Options{Broker: a.token.Broker, Controller: a.controller, Subscribe: topics}
	if o.Broker.Embedded {
		o.Broker.Username, o.Broker.Password = a.hello.Invitation, hex.EncodeToString(a.hello.Proof)
	}
	return a.Dial(o)
}

func (a *actor) say(m protocol.Message) {
	m.To, m.Session = a.controller, a.session
	a.Send(a.topics.Up(a.ID), m)
}

// greet says hello. It returns the answer, and what came before that. The controller reads in order, so by then it
// has dealt with all that the actor sent earlier.
func (a *actor) greet() (answer protocol.Message, earlier []protocol.Message) {
	a.hello.Seq++
	a.say(protocol.Message{Hello: &a.hello})
	for {
		m := a.Next(a.controller)
		if m.Session == a.session && (m.Sync != nil || m.Challenge != nil || m.Refusal != nil) {
			return m, earlier
		}
		earlier = append(earlier, m)
	}
}

func (a *actor) join() *actor {
	fleettest.Check(a.dial(a.topics.Job(a.ID, "+")))
	challenge, _ := a.greet()
	a.hello.Nonce = challenge.Challenge.Nonce
	if answer, _ := a.greet(); answer.Sync == nil {
		panic(fmt.Sprintf("the actor was not let in: %+v", answer))
	}
	return a
}

func (a *actor) receipts() (receipts []protocol.Receipt) {
	_, earlier := a.greet()
	for _, m := range earlier {
		if m.Receipt != nil {
			receipts = append(receipts, *m.Receipt)
		}
	}
	return receipts
}

func result(job string) *protocol.Result {
	return &protocol.Result{Job: job, Device: "cpu", Devices: []string{"cpu"},
		Data: must(protocol.EncodeResult(protocol.DeviceResult{Device: protocol.Device{ID: "cpu", Simulated: true}, Time: time.Now()}))}
}

func embedded(t *testing.T) *fleettest.Lab {
	t.Parallel()
	l := fleettest.NewLab(t)
	l.Serve("127.0.0.1:0")
	return l
}

// untrusted returns a lab whose broker lets anyone publish anything.
func untrusted(t *testing.T) *fleettest.Lab {
	t.Parallel()
	l := fleettest.NewLab(t)
	fleettest.Check(controller.UseBroker(t.Context(), l.State, must(controller.ParseBroker(fleettest.StartMosquitto(t).URL()))))
	l.Serve("")
	return l
}

func TestEachResultIsStoredOnce(t *testing.T) {
	l := embedded(t)
	a := newActor(t, l.Invite(1), "a").join()
	job := l.Submit(controller.Request{})
	if m := a.Next(a.controller); m.Job == nil || m.Job.ID != job || m.Job.Expires-m.Job.Created < 30*24*3600 {
		t.Fatalf("the agent got %+v", m)
	}
	if again := a.Next(a.controller); again.Job == nil {
		t.Fatalf("a job that is not accepted should come again, but the agent got %+v", again)
	}
	for range 5 {
		a.say(protocol.Message{Result: result(job)})
	}
	if got, task := a.receipts(), l.Job(job).Agents[0]; len(got) != 5 || got[4].Refused != "" || task.Results != 1 || task.State != store.Done {
		t.Errorf("%d receipts, and the job is %+v", len(got), task)
	}
}

func TestEmbeddedBrokerConfinesAgents(t *testing.T) {
	l := embedded(t)
	token := l.Invite(2)
	a, b := newActor(t, token, "a").join(), newActor(t, token, "b").join()
	for _, topic := range []string{"#", "tcprobe/#", a.topics.Up("+"), a.topics.Up(b.ID), a.topics.Down(b.ID), a.topics.Job("+", "+")} {
		if err := a.dial(topic); !errors.Is(err, link.ErrDenied) {
			t.Errorf("subscribing to %s: %v", topic, err)
		}
	}
	// These are signed as they should be, so only the broker can stop them.
	job := l.Submit(controller.Request{Agents: []string{"b"}})
	a.Conn.Send(a.topics.Up(b.ID), link.Now, must(protocol.Seal(b.Key, protocol.Message{To: a.controller, Session: b.session, Result: result(job)}))...)
	a.Conn.Send(a.topics.Down(b.ID), link.Now, must(protocol.Seal(must(l.Store.Key(t.Context())), protocol.Message{To: b.ID, Receipt: &protocol.Receipt{Job: job}}))...)
	a.greet()
	if got := b.receipts(); got != nil || l.Results() != 0 {
		t.Errorf("an agent published on another's topics: %+v", got)
	}

	// The proof of an invitation is good only for the key that it was made for.
	stranger := newActor(t, l.Invite(1), "stranger")
	stranger.hello.Proof = stranger.token.Proof(a.ID)
	if err := stranger.dial(); !errors.Is(err, link.ErrDenied) {
		t.Errorf("a stranger: %v", err)
	}
	plain := protocol.Broker{URLs: []string{strings.Replace(a.token.Broker.URLs[0], "mqtts", "tcp", 1)}}
	if err := stranger.Dial(link.Options{Broker: plain}); err == nil {
		t.Error("the broker took a connection without TLS")
	}
}

func TestFalseResultsAreRefused(t *testing.T) {
	l := untrusted(t)
	token := l.Invite(2)
	a, b, stranger := newActor(t, token, "a").join(), newActor(t, token, "b").join(), newActor(t, token, "stranger")
	job := l.Submit(controller.Request{Agents: []string{"a"}})
	message := protocol.Message{To: a.controller, Session: a.session, Result: result(job)}

	stranger.Conn = b.Conn
	stranger.Send(a.topics.Up(a.ID), message)
	stranger.say(protocol.Message{Result: &protocol.Result{Job: "auto-1", Trigger: protocol.OnChange, Device: "cpu", Devices: []string{"cpu"}}})
	b.Conn.Send(a.topics.Up(a.ID), link.Now, []byte("nonsense"), make([]byte, 900_000))
	b.Send(a.topics.Up(a.ID), message)
	b.say(message)
	if got := b.receipts(); len(got) != 1 || !strings.Contains(got[0].Refused, "no such job") {
		t.Errorf("for another agent's job, the receipts are %+v", got)
	}
	message.To = b.ID
	a.Send(a.topics.Up(a.ID), message)
	if got := a.receipts(); got != nil || l.Results() != 0 {
		t.Fatalf("a false result was taken: %+v", got)
	}

	must(controller.Revoke(t.Context(), l.State, "a", nil))
	a.say(message)
	if answer, _ := a.greet(); answer.Refusal == nil || !answer.Refusal.Revoked || l.Results() != 0 {
		t.Errorf("a revoked agent was answered with %+v", answer)
	}
}

func TestReplayedHellosChangeNothing(t *testing.T) {
	l := untrusted(t)
	a := newActor(t, l.Invite(1), "old").join()
	recorded := a.hello
	a.hello.Name = "new"
	a.greet()
	a.say(protocol.Message{Hello: &recorded})
	a.say(protocol.Message{Goodbye: &struct{}{}})
	a.hello, a.hello.Seq = recorded, 100
	if answer, _ := a.greet(); answer.Challenge == nil {
		t.Errorf("a hello of a session that has ended was answered with %+v", answer)
	}
	if got := l.Agents()[0]; got.Name != "new" || got.Online {
		t.Errorf("the agent is %+v", got)
	}
}

func TestRateIsLimited(t *testing.T) {
	l := embedded(t)
	token := l.Invite(2)
	noisy, quiet := newActor(t, token, "noisy").join(), newActor(t, token, "quiet").join()
	packet := must(protocol.Seal(noisy.Key, protocol.Message{To: noisy.controller, Session: "other", Goodbye: &struct{}{}}))[0]
	for range 3000 {
		noisy.Conn.Send(noisy.topics.Up(noisy.ID), link.Now, packet)
	}
	l.Log.Await(t, "sends too fast")
	if answer, _ := quiet.greet(); answer.Sync == nil {
		t.Errorf("another agent was answered with %+v", answer)
	}
}
