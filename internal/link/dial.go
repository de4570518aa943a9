package link

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/tcprobe/tcprobe/protocol"
)

const (
	dialTimeout = 5 * time.Second
	// answerTimeout allows for a broker that a thousand agents have just woken.
	answerTimeout = 30 * time.Second
	// maxIncoming is far above any packet of ours, so that a stranger's large message is dropped and ends nothing.
	maxIncoming = 16 << 20
)

// ErrDenied says that the broker turned down the credentials or a subscription.
var ErrDenied = errors.New("the broker denied access")

// Options says whom to dial, and as whom.
type Options struct {
	Broker protocol.Broker
	// Key and Controller serve for the embedded broker: the caller's key, and the ID that the broker must have.
	Key        ed25519.PrivateKey
	Controller string
	// Persistent, if set, is the client ID of a session for which the broker queues messages. Otherwise the ID is
	// random, so that no client can evict another. Discard empties that session's queue.
	Persistent string
	Discard    bool
	Subscribe  []string
	// Will is what the broker publishes if the connection breaks.
	Will *Packet
}

// RandomID returns so many random bytes in hexadecimal.
func RandomID(bytes int) string {
	id := make([]byte, bytes)
	_, _ = rand.Read(id)
	return hex.EncodeToString(id)
}

// Backoff is the pause after so many failures in a row. It is random, so that a fleet does not return all at once.
func Backoff(failures int) time.Duration {
	limit := min(100*time.Millisecond<<min(failures, 10), 15*time.Second)
	return limit/2 + mathrand.N(limit/2)
}

// Dial connects to the first of the broker's addresses that answers, and subscribes.
func Dial(ctx context.Context, o Options) (*Conn, error) {
	config, err := OutsideTLS(o.Broker)
	if o.Broker.Embedded {
		config, err = pinned(o.Key, o.Controller)
	}
	if err = errors.Join(err, o.Broker.Validate()); err != nil {
		return nil, err
	}
	var errs []error
	addresses := o.Broker.URLs
	if !o.Broker.Embedded { // the nodes of a cluster share the load
		first := mathrand.N(len(addresses))
		addresses = slices.Concat(addresses[first:], addresses[:first])
	}
	for _, address := range addresses {
		conn, err := dial(ctx, address, config, o)
		for again := 0; again < 2 && errors.Is(err, errUnsubscribed) && ctx.Err() == nil; again++ {
			conn, err = dial(ctx, address, config, o)
		}
		switch {
		case err == nil:
			return conn, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		}
		errs = append(errs, fmt.Errorf("cannot connect to the broker at %s: %w%s", address, err, remedy(err, o.Broker)))
	}
	return nil, errors.Join(errs...)
}

func remedy(err error, b protocol.Broker) string {
	var untrusted *tls.CertificateVerificationError
	switch {
	case errors.Is(err, ErrOtherController), errors.Is(err, packets.ErrMalformedSuback):
		return ""
	case errors.Is(err, ErrDenied) && b.Embedded:
		return `: the controller knows neither this agent nor its token; get a new one with "tcprobe invite"`
	case errors.Is(err, ErrDenied):
		return ": check the user name, the password or the client certificate, and that they may use the topics tcprobe/#"
	case errors.As(err, &untrusted):
		return ": give the controller the broker's authority with --broker-ca, and check this machine's clock"
	case b.Embedded:
		return `: check that "tcprobe serve" runs, and that no firewall blocks the port`
	}
	return ": check that the broker runs, the URL's scheme and port, and whether it wants a client certificate"
}

func dial(ctx context.Context, address string, config *tls.Config, o Options) (*Conn, error) {
	socket, err := open(ctx, address, config)
	if err != nil {
		return nil, err
	}
	c := &Conn{URL: address, socket: socket, in: newQueue(), out: newQueue()}
	c.life, c.end = context.WithCancelCause(context.Background())
	options := mqtt.NewClientOptions().AddBroker(address).SetProtocolVersion(4).
		SetCustomOpenConnectionFn(func(*url.URL, mqtt.ClientOptions) (net.Conn, error) { return socket, nil }).
		SetClientID("tcprobe" + RandomID(8)).SetUsername(o.Broker.Username).SetPassword(o.Broker.Password).
		SetAutoReconnect(false).SetConnectTimeout(answerTimeout).SetKeepAlive(30 * time.Second).SetPingTimeout(answerTimeout).
		SetConnectionLostHandler(func(_ mqtt.Client, err error) { c.end(err) }).
		// Queued messages arrive before any subscription is made, so there are no routes.
		SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) {
			if n := len(m.Payload()); n > 0 && n <= protocol.MaxPacket {
				c.in.put(Packet{Topic: m.Topic(), Data: m.Payload()})
			}
		})
	options.MaxIncomingPacketSize = maxIncoming
	if o.Persistent != "" {
		options.SetClientID(o.Persistent).SetCleanSession(o.Discard)
	}
	if o.Will != nil {
		options.SetBinaryWill(o.Will.Topic, o.Will.Data, 0, false)
	}
	c.client = mqtt.NewClient(options)
	connected := c.client.Connect()
	if err = c.await(ctx, connected); err == nil && !c.resumed(connected) {
		if err = c.subscribe(ctx, o.Persistent != "", o.Subscribe); err != nil && !errors.Is(err, ErrDenied) {
			err = fmt.Errorf("%w: %w", errUnsubscribed, err)
		}
	}
	if errors.Is(err, packets.ErrorRefusedNotAuthorised) || errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword) {
		err = ErrDenied
	}
	if err != nil {
		c.end(err)
		_ = socket.Close()
		return nil, err
	}
	go c.write()
	return c, nil
}

func (c *Conn) await(ctx context.Context, token mqtt.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-c.Lost():
		return c.Err()
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(answerTimeout):
		return errors.New("it does not answer")
	}
}

// open makes the socket itself, since paho's dialling cannot be cancelled.
func open(ctx context.Context, address string, config *tls.Config) (net.Conn, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(u.Scheme, "ws") {
		return openWebSocket(ctx, address, config)
	}
	secure := u.Scheme == "ssl" || u.Scheme == "mqtts"
	port := u.Port()
	if port == "" {
		port = map[bool]string{false: "1883", true: "8883"}[secure]
	}
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), port))
	if err != nil || !secure {
		return socket, err
	}
	config = config.Clone()
	config.ServerName = u.Hostname()
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	client := tls.Client(socket, config)
	if err := client.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return client, nil
}

func openWebSocket(ctx context.Context, address string, config *tls.Config) (net.Conn, error) {
	type dialled struct {
		socket net.Conn
		err    error
	}
	done := make(chan dialled)
	go func() {
		socket, err := mqtt.NewWebsocket(address, config, 2*dialTimeout, nil, nil)
		select {
		case done <- dialled{socket, err}:
		case <-ctx.Done():
			if err == nil {
				_ = socket.Close()
			}
		}
	}()
	select {
	case d := <-done:
		return d.socket, d.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
