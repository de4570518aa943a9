// Package broker runs the embedded MQTT broker: nats-server, with TLS and each agent confined to its own topics.
package broker

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/subtle"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"golang.org/x/time/rate"

	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	// maxConnections of one key. Dead connections linger, and a clone must connect to learn that it is one.
	maxConnections = 8
	// refusalTime is how long a revoked agent, or the holder of a spent token, may stay to hear the signed reason.
	refusalTime = 10 * time.Second
	// maxMemory bounds what it keeps of sessions and messages.
	maxMemory = 256 << 20
)

// Broker is a running broker.
type Broker struct {
	// Port is the port that it listens on.
	Port int

	server     *server.Server
	store      *store.Store
	controller string
	log        *slog.Logger
	noise      *rate.Limiter // of the warnings that strangers cause
	secret     string        // admits this process's own client
	open       chan struct{} // closed once MQTT clients may be let in

	mu          sync.Mutex
	connections map[string][]uint64 // by agent, oldest first
}

// Start returns a broker that is listening. The caller must hold [store.ServeLock].
func Start(ctx context.Context, s *store.Store, key ed25519.PrivateKey, host string, port int, log *slog.Logger) (*Broker, error) {
	certificate, err := link.Certificate(key)
	if err != nil {
		return nil, err
	}
	b := &Broker{store: s, controller: protocol.ID(key.Public().(ed25519.PublicKey)), log: log, connections: map[string][]uint64{},
		noise: rate.NewLimiter(rate.Every(10*time.Second), 20), secret: link.RandomID(32), open: make(chan struct{})}
	// The broker runs only while the controller does, so it never holds a message for anyone. It needs a
	// folder, but keeps all in memory, so neither a crash nor a full disk can leave it damaged.
	if err := statedir.RemoveAll(b.scratch()); err != nil {
		return nil, err
	}
	if port == 0 {
		port = server.RANDOM_PORT
	}
	const patience = 30 // seconds, for a thousand handshakes at once
	b.server, err = server.NewServer(&server.Options{
		ServerName: "tcprobe", DontListen: true, NoSigs: true,
		JetStream: true, StoreDir: b.scratch(), JetStreamMaxStore: 1 << 20, JetStreamMaxMemory: maxMemory,
		JetStreamLimits:            server.JSLimitOpts{DefaultMaxConsumers: -1},
		MaxPayload:                 2 * protocol.MaxPacket,
		MaxSubs:                    16,
		CustomClientAuthentication: b,
		MQTT: server.MQTTOpts{
			Host: host, Port: port, TLSTimeout: patience, AuthTimeout: patience, JSAPITimeout: patience * time.Second,
			ConsumerMemoryStorage: true,
			TLSConfig: &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{certificate},
				ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true},
		},
	})
	if err != nil {
		return nil, err
	}
	fatal := make(chan error, 1)
	b.server.SetLogger(logger{log, fatal}, false, false)
	b.server.Start()
	for err == nil && !b.server.ReadyForConnections(20*time.Millisecond) {
		select {
		case err = <-fatal:
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	if err == nil {
		err = b.keepInMemory()
	}
	close(b.open)
	var state *server.Varz
	if err == nil {
		state, err = b.server.Varz(nil)
	}
	if err != nil {
		b.Stop()
		return nil, fmt.Errorf("cannot start the broker on %s: %w: choose another address with --listen",
			net.JoinHostPort(host, strconv.Itoa(max(port, 0))), err)
	}
	b.Port = state.MQTT.Port
	return b, nil
}

func (b *Broker) scratch() string { return filepath.Join(b.store.Dir, "broker") }

// Stop ends the broker and its connections.
func (b *Broker) Stop() {
	b.server.Shutdown()
	b.server.WaitForShutdown()
	_ = statedir.RemoveAll(b.scratch())
}

// Check admits a client by the key in its certificate. A new agent gives its invitation and the proof of it as its
// user name and password.
func (b *Broker) Check(c server.ClientAuthentication) bool {
	if subtle.ConstantTimeCompare([]byte(c.GetOpts().Token), []byte(b.secret)) == 1 {
		c.RegisterUser(&server.User{Username: "broker"})
		return true
	}
	<-b.open
	id := link.PeerID(c.GetTLSConnectionState())
	if id == b.controller {
		c.RegisterUser(&server.User{Username: id})
		return true
	}
	proof, _ := hex.DecodeString(c.GetOpts().Password)
	var standing store.Standing
	err := b.store.View(context.Background(), func(tx *store.Tx) (err error) {
		standing, err = tx.Standing(id, c.GetOpts().Username, proof)
		return err
	})
	if id == "" || err != nil || standing.Stranger {
		if id != "" && b.noise.Allow() {
			b.log.Warn("turned a machine away", "id", id, "from", c.RemoteAddress(), "reason", cmp.Or(standing.Refusal, fmt.Sprint(err)))
		}
		return false
	}
	topics := protocol.Topics(b.controller)
	subject := strings.NewReplacer("/", ".", "+", "*").Replace
	user := &server.User{Username: id, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: []string{subject(topics.Up(id))}},
		Subscribe: &server.SubjectPermission{Allow: []string{subject(topics.Job(id, "+")), subject(topics.All())}},
	}}
	if standing.Refusal != "" {
		user.ConnectionDeadline = time.Now().Add(refusalTime)
	}
	c.RegisterUser(user)
	if standing.Refusal == "" {
		b.mu.Lock()
		b.connections[id] = append(b.connections[id], c.GetID())
		b.mu.Unlock()
		b.disconnect(id, maxConnections)
	}
	return true
}

// Disconnect ends an agent's connections.
func (b *Broker) Disconnect(agent string) { b.disconnect(agent, 0) }

func (b *Broker) disconnect(agent string, keep int) {
	b.mu.Lock()
	all := b.connections[agent]
	n := max(0, len(all)-keep)
	b.connections[agent] = all[n:]
	b.mu.Unlock()
	for _, connection := range all[:n] {
		_ = b.server.DisconnectClientByID(connection) // most have ended already
	}
}

// logger shows the server's chatter only when debugging: every scan of the port is an error to it.
type logger struct {
	log   *slog.Logger
	fatal chan<- error
}

func (l logger) Noticef(string, ...any) {}
func (l logger) Debugf(string, ...any)  {}
func (l logger) Tracef(string, ...any)  {}

func (l logger) Warnf(format string, args ...any) { l.Errorf(format, args...) }

func (l logger) Errorf(format string, args ...any) {
	l.log.Debug("broker", "says", fmt.Sprintf(format, args...))
}

func (l logger) Fatalf(format string, args ...any) {
	select {
	case l.fatal <- fmt.Errorf(format, args...):
	default:
	}
}
