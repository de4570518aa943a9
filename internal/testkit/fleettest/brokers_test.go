package fleettest

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	withTLS         = "cafile DIR/ca.pem\ncertfile DIR/server.pem\nkeyfile DIR/server.key"
	withPassword    = "allow_anonymous false\npassword_file DIR/passwords"
	withCertificate = withTLS + "\nrequire_certificate true"
	withWebSocket   = "protocol websockets\nsocket_domain ipv4"
)

// TestOutsideBrokers enrols a machine and runs a job with no "serve", over each transport and each kind of credential.
func TestOutsideBrokers(t *testing.T) {
	t.Parallel()
	userinfo := url.UserPassword(User, Password).String()
	for name, c := range map[string]struct {
		settings, flags string
		// With the poorer flags, a command must fail with the words of the refusal.
		poorer, refusal string
	}{
		"tcp":              {"", "tcp://HOST", "", ""},
		"password in URL":  {withPassword, "mqtt://" + userinfo + "@HOST", "mqtt://lab:wrong@HOST", "check the user name, the password"},
		"TLS and password": {withTLS + "\n" + withPassword, "ssl://lab@HOST --broker-ca DIR/ca.pem --broker-password-file DIR/password.txt", "ssl://HOST", "--broker-ca"},
		"client certificate": {withCertificate, "mqtts://HOST --broker-ca DIR/ca.pem --broker-cert DIR/client.pem --broker-key DIR/client.key",
			"mqtts://HOST --broker-ca DIR/ca.pem", "client certificate"},
		"WebSocket":        {withWebSocket, "ws://HOST/mqtt", "", ""},
		"secure WebSocket": {withWebSocket + "\n" + withTLS, "wss://HOST --broker-ca DIR/ca.pem", "wss://HOST", "--broker-ca"},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); name != "TLS and password" {
				testenv.Long(t)
			}
			m := StartMosquitto(t, c.settings)
			notepad := Must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+Password+"\r\n"))))
			m.write("password.txt", notepad)
			with := func(command, flags string) []string {
				return strings.Fields(strings.NewReplacer("HOST", m.Address, "DIR", m.Dir).Replace(command + " --broker " + flags))
			}
			l := NewLab(t)
			if c.poorer != "" {
				if _, stderr := l.command(2, with("collect", c.poorer)...); !strings.Contains(stderr, c.refusal) {
					t.Errorf("without its credentials: %s", stderr)
				}
			}
			token, _ := l.command(0, with("invite", c.flags)...)
			process, state := startAgent(t, token, "lab-07", "cpu")
			awaitStatus(t, state, "the agent to connect", func(s agent.Status) bool { return s.Connected })
			testenv.WaitFor(t, "the agent to be listed", func() bool {
				var listed struct{ Agents []store.Agent }
				l.decode(&listed, "agents")
				return len(listed.Agents) == 1 && listed.Agents[0].Online
			})
			var ran struct{ Agents []store.Task }
			l.decode(&ran, "run", "--all", "--in", "fp32", "--verify", "100", "--wait", "3m")
			if task := ran.Agents[0]; task.State != store.Done || task.Results != 1 {
				t.Errorf("the job ended as %+v", task)
			}
			checkSecrets(t, l.Log.String()+process.Log.String(), token, l.State, state)
		})
	}
}

func checkSecrets(t *testing.T, logs, token string, states ...string) {
	for _, secret := range []string{token[len(token)/2:], Password, "p%40ss", "PRIVATE KEY"} {
		if strings.Contains(logs, secret) {
			t.Errorf("a log holds %q", secret)
		}
	}
	for _, state := range states {
		_ = filepath.Walk(state, func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
				t.Errorf("%s has the mode %v", path, info.Mode())
			}
			return nil
		})
	}
}

// TestDelivery runs on each make of outside broker.
func TestDelivery(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	for name, start := range outsideBrokers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := start(t)
			t.Run("queue", func(t *testing.T) { collectFromAQueue(t, m) })
			t.Run("large", func(t *testing.T) { largerThanTheLimit(t, m) })
			t.Run("turns", func(t *testing.T) { neverAtOnce(t, m) })
		})
	}
}

// neverAtOnce has the controller and the agent take turns, so that the broker must hold the job, and then wipes
// the broker, so that the agent must hold the result.
func neverAtOnce(t *testing.T, m outsideBroker) {
	l := NewLab(t)
	token, _ := l.command(0, "invite", "--broker", m.URL())
	process, state := startAgent(t, token, "lab-07", "cpu")
	testenv.WaitFor(t, "the probe on enrolment", func() bool {
		l.command(0, "collect")
		return l.Results() == 1 && Must(agent.ReadStatus(state)).WaitingResults == 0
	})
	process.Kill()
	job, _ := l.command(0, "run", "--all", "--verify", "100")
	if task := l.Job(job).Agents[0]; task.State != store.Waiting || task.Online {
		t.Fatalf("with its agent away, the job is %+v", task)
	}
	process.Restart()
	testenv.WaitFor(t, "a result in the outbox", func() bool { return Must(agent.ReadStatus(state)).WaitingResults == 1 })
	m.Wipe()
	testenv.WaitFor(t, "the result", func() bool {
		_, _ = controller.Collect(t.Context(), l.State, 0, nil) // the broker may still be starting
		return l.Job(job).Finished()
	})
	if out, _ := l.command(0, "collect"); out != "Stored 0 new results." || l.Results() != 2 {
		t.Errorf("a later collect says %q, and %d results are stored", out, l.Results())
	}
}

func largerThanTheLimit(t *testing.T, m outsideBroker) {
	l := NewLab(t)
	token, _ := l.command(0, "invite", "--broker", m.URL())
	l.Serve("")
	startAgent(t, token, "lab-07", "sim:a100")
	l.Online(1)
	random := rand.New(rand.NewPCG(1, 2))
	csv := []byte("a1,b1,c\n")
	for range protocol.MaxVectors {
		csv = fmt.Appendf(csv, "1,0,%#016x\n", 1<<61|random.Uint64()>>3)
	}
	file := filepath.Join(t.TempDir(), "vectors.csv")
	Check(os.WriteFile(file, csv, 0o600))
	job, _ := l.command(0, "run", "--all", "--in", "fp64", "--out", "fp64", "--vectors", file, "--wait")

	sent, answers, err := l.Store.Answers(t.Context(), job)
	Check(err)
	got := answers[0].Dots
	if len(got) != 2 || got[0].In != mma.FP64 || fmt.Sprint(got[1].D) != fmt.Sprint(sent.C) {
		t.Errorf("%d modes answered, and not with c", len(got))
	}
	if size := len(Must(protocol.EncodeResult(answers[0].DeviceResult))); size < 1<<20 {
		t.Errorf("the result has only %d bytes, so it proves nothing", size)
	}
}

// collectFromAQueue has a controller subscribe while the broker hands it a queue. mochi-mqtt then refuses each
// subscription whose packet ID is that of a message in flight.
func collectFromAQueue(t *testing.T, m outsideBroker) {
	broker := Must(controller.ParseBroker(m.URL()))
	collector, sender := NewPeer(t), NewPeer(t)
	options := link.Options{Broker: broker, Persistent: "collector", Subscribe: []string{"up/+"}}
	Check(collector.Dial(options))
	for range 20 {
		collector.Conn.Close(time.Second)
		Check(sender.Dial(link.Options{Broker: broker}))
		sender.Conn.Send("up/a", link.Queue, slices.Repeat([][]byte{make([]byte, 10_000)}, 20)...)
		sender.Conn.Close(time.Minute)
		if err := collector.Dial(options); err != nil {
			t.Fatal(err)
		}
	}
}
