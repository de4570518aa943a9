package agent

import (
	"crypto/ed25519"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/protocol"
)

// script is a controller that the test plays, on a broker that lets anyone publish anything.
type script struct {
	*fleettest.Peer
	*machine
	agent, session string
	seq            uint32
	clock          int64
}

// newScript enrols a machine with a controller whose clock is out by skew.
func newScript(t *testing.T, skew time.Duration) *script {
	t.Parallel()
	s := &script{Peer: fleettest.NewPeer(t), clock: time.Now().Add(skew).Unix()}
	token := protocol.Token{Controller: s.Key.Public().(ed25519.PublicKey), Secret: make([]byte, 20),
		Broker: protocol.Broker{URLs: []string{fleettest.StartMosquitto(t).URL()}}}
	check(s.Dial(link.Options{Broker: token.Broker, Subscribe: []string{protocol.Topics(s.ID).Up("+")}}))
	s.machine = newMachine(t, must(token.Text()), "cpu").start()
	s.agent = s.await("a key", func(s Status) bool { return s.ID != "" }).ID
	s.greet()
	return s
}

func (s *script) topic() string { return protocol.Topics(s.ID).Down(s.agent) }

func (s *script) say(m protocol.Message) {
	m.To, m.Session = s.agent, s.session
	s.Send(s.topic(), m)
}

// until reads the agent's messages as far as one that fits.
func (s *script) until(fits func(protocol.Message) bool) protocol.Message {
	for {
		m := s.Next(s.agent)
		if m.Hello != nil {
			s.session, s.seq = m.Session, m.Hello.Seq
		}
		if fits(m) {
			return m
		}
	}
}

// greet answers the first hello of a new session.
func (s *script) greet() {
	old := s.session
	s.until(func(protocol.Message) bool { return s.session != old })
	s.say(protocol.Message{Sync: &protocol.Sync{Seq: s.seq, Time: s.clock, Name: "lab-07"}})
}

// held returns the jobs that the agent holds once it has read all that was said.
func (s *script) held() (jobs []string) {
	nonce := []byte(link.RandomID(8))
	s.say(protocol.Message{Challenge: &protocol.Challenge{Nonce: nonce}})
	for _, p := range s.until(func(m protocol.Message) bool { return m.Hello != nil && slices.Equal(m.Hello.Nonce, nonce) }).Hello.Jobs {
		jobs = append(jobs, p.Job)
	}
	return jobs
}

func (s *script) job(id string, life int64) *protocol.Job {
	return &protocol.Job{ID: id, Created: s.clock, Expires: s.clock + life}
}

func (s *script) receipt() *protocol.Receipt {
	r := s.until(func(m protocol.Message) bool { return m.Result != nil }).Result
	digest := sha256.Sum256(r.Data)
	return &protocol.Receipt{Job: r.Job, Device: r.Device, Digest: digest[:]}
}

func TestFalseMessagesAreRefused(t *testing.T) {
	s := newScript(t, 0)
	stranger := fleettest.NewPeer(t)
	stranger.Conn = s.Conn
	stranger.Send(s.topic(), protocol.Message{To: s.agent, Job: s.job("forged", 3600)})
	stranger.Send(s.topic(), protocol.Message{To: s.agent, Session: s.session, Refusal: &protocol.Refusal{Revoked: true}})
	s.Send(s.topic(), protocol.Message{To: stranger.ID, Job: s.job("misaddressed", 3600)})
	s.Send(s.topic(), protocol.Message{To: s.agent, Session: "earlier", Refusal: &protocol.Refusal{Copy: true}})
	s.say(protocol.Message{Job: s.job("expired", -1)})
	s.Conn.Send(s.topic(), link.Now, []byte("nonsense"), make([]byte, 900_000))
	if held := s.held(); held != nil {
		t.Fatalf("the agent took %v", held)
	}

	job := protocol.Message{Job: s.job("true", 3600)}
	s.say(job)
	s.say(job)
	receipt := s.receipt()
	stranger.Send(s.topic(), protocol.Message{To: s.agent, Receipt: receipt})
	s.say(protocol.Message{Receipt: &protocol.Receipt{Job: "other", Device: receipt.Device, Digest: receipt.Digest}})
	s.say(protocol.Message{Receipt: &protocol.Receipt{Job: receipt.Job, Device: receipt.Device, Digest: make([]byte, 32)}})
	if s.held(); must(ReadStatus(s.State)).WaitingResults != 1 {
		t.Fatal("a false receipt emptied the outbox")
	}
	s.say(protocol.Message{Receipt: receipt})
	s.drained()

	s.start()
	s.greet()
	s.say(job)
	if held := s.held(); held != nil {
		t.Errorf("after a restart, the agent took a replay of %v", held)
	}
	s.wantRuns("cpu")
}

func TestResultIsRepeatedUntilSigned(t *testing.T) {
	s := newScript(t, 0)
	s.say(protocol.Message{Job: s.job("j", 3600)})
	first := s.receipt()
	s.held()
	s.say(protocol.Message{Sync: &protocol.Sync{Seq: s.seq, Time: s.clock}})
	if second := s.receipt(); !slices.Equal(first.Digest, second.Digest) {
		t.Error("the repeat is another result")
	}
	s.wantRuns("cpu")
}

func TestJobsExpireByTheControllersClock(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for name, skew := range map[string]time.Duration{"behind": -year, "ahead": year} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, skew)
			s.hold()
			s.say(protocol.Message{Job: s.job("expired", -10)})
			s.say(protocol.Message{Job: s.job("live", 3600)})
			if held := s.held(); !slices.Equal(held, []string{"live"}) {
				t.Errorf("the agent holds %v", held)
			}
		})
	}
}

func TestJobsAreLimited(t *testing.T) {
	s := newScript(t, 0)
	s.hold()
	for range protocol.MaxJobs + 5 {
		s.say(protocol.Message{Job: s.job(link.RandomID(6), 3600)})
	}
	if held := s.held(); len(held) != protocol.MaxJobs {
		t.Errorf("the agent holds %d jobs", len(held))
	}
}

// TestGoldenState opens a state folder of the first release. Its job has a receipt for one device, a result in the
// outbox for another, and a strike against the third.
func TestGoldenState(t *testing.T) {
	t.Parallel()
	m := newMachine(t, "", "cuda:0", "cuda:1", "cuda:2")
	m.copyState(filepath.Join("testdata", "v1"))
	if s := must(ReadStatus(m.State)); s.ID != "139e3940e64b5491722088d9a0d74162" || !s.Enrolled || s.Name != "lab-07-139e" || s.Jobs != 1 || s.WaitingResults != 1 {
		t.Fatalf("the status is %+v", s)
	}
	// The token is pointed at a server of the test's own, which passes nothing on.
	m.editIdentity(func(id *identity) {
		cable := fleettest.NewCable(t, fleettest.FreeAddress())
		id.token.Broker.URLs = []string{"mqtts://" + cable.Address}
		id.Token = must(id.token.Text())
	})
	m.broken = "cuda:2"
	m.start().await("the last result", func(s Status) bool { return s.WaitingResults == 2 })
	m.stop()
	m.wantRuns("cuda:2")
	if count(filepath.Join(m.State, asideDir)) != 0 {
		t.Error("a file was set aside")
	}

	body := []byte(`{}`)
	check(os.WriteFile(filepath.Join(m.State, ledgerFile), []byte(`{"version":2,"sha256":"`+checksum(body)+`","body":{}}`), 0o600))
	fleettest.WantError(t, m.start().end(), "upgrade")
}
