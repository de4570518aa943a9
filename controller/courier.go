package controller

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	tick = 100 * time.Millisecond
	// batchSize is the most packets that share one transaction, and so one write to the disk.
	batchSize = 64
)

// courier carries messages between the store and the broker. It holds nothing that matters, and each state folder
// has at most one at a time, which holds [store.CourierLock].
type courier struct {
	store   *store.Store
	key     ed25519.PrivateKey
	id      string
	topics  protocol.Topics
	broker  protocol.Broker
	address string // that agents should reach the embedded broker at, if it is advertised
	log     *slog.Logger
	// noise limits the warnings, and the refusals, that others can cause.
	noise, refusals *rate.Limiter

	// These hooks may be nil.
	onTick    func()
	onConnect func()
	onRevoke  func(agent string)

	mu sync.Mutex
	// lastNews is when the courier last connected, or met a session or a result. It is zero while not connected.
	lastNews time.Time
	failure  error // of the last attempt to connect

	connection
}

// connection is what the courier forgets when its connection ends.
type connection struct {
	conn      *link.Conn
	secret    string // makes nonces
	peers     map[string]*peer
	assembler protocol.Assembler
	retained  map[store.Ref]bool // jobs that were given to the broker to keep
	retaining bool               // some job of an absent agent may not be among those
	revision  int64
	nextOffer time.Time
}

func newCourier(ctx context.Context, s *store.Store, log *slog.Logger) (*courier, error) {
	key, err := s.Key(ctx)
	if err != nil {
		return nil, err
	}
	id := protocol.ID(key.Public().(ed25519.PublicKey))
	return &courier{store: s, key: key, id: id, topics: protocol.Topics(id), log: log,
		noise: rate.NewLimiter(rate.Every(10*time.Second), 20), refusals: rate.NewLimiter(20, 200)}, nil
}

func orDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}

func call(hook func()) {
	if hook != nil {
		hook()
	}
}

func (c *courier) warn(message string, args ...any) {
	if c.noise.Allow() {
		c.log.Warn(message, args...)
	}
}

func (c *courier) note(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
}

func (c *courier) news() { c.note(func() { c.lastNews, c.failure = time.Now(), nil }) }

// run keeps a connection until ctx ends. It gives up only if the broker denies the first attempt.
func (c *courier) run(ctx context.Context) error {
	options := link.Options{Broker: c.broker, Key: c.key, Controller: c.id, Subscribe: []string{c.topics.Up("+")}}
	if !c.broker.Embedded {
		// The broker may then queue results while no controller runs. MQTT promises to take 23 characters.
		options.Persistent = "tcprobe" + c.id[:16]
	}
	for attempt, failures := 0, 0; ; attempt++ {
		conn, err := link.Dial(ctx, options)
		if err == nil {
			started := time.Now()
			if err = c.work(ctx, conn); time.Since(started) > time.Second {
				failures = 0
			}
		}
		if ctx.Err() != nil {
			c.note(func() { c.lastNews = time.Time{} })
			return nil
		}
		c.note(func() { c.lastNews, c.failure = time.Time{}, err })
		switch {
		case attempt == 0 && errors.Is(err, link.ErrDenied):
			return err
		case failures == 0 || failures%100 == 0:
			c.warn("no connection to the broker; trying again", "error", err)
		}
		// A queued message that is too large would otherwise end every connection.
		options.Discard = errors.Is(err, link.ErrOversize)
		call(c.onTick)
		if sleep(ctx, min(link.Backoff(failures), 3*time.Second)) != nil {
			return nil
		}
		failures++
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// work serves one connection.
func (c *courier) work(ctx context.Context, conn *link.Conn) error {
	c.connection = connection{conn: conn, secret: link.RandomID(32), peers: map[string]*peer{}, retained: map[store.Ref]bool{}, revision: -1}
	defer func() {
		conn.Close(5 * time.Second)
		c.check(c.store.SetConnected(context.WithoutCancel(ctx), false))
	}()
	unrecorded := c.resume(ctx) // a full disk may refuse it for a while
	c.check(unrecorded)
	c.log.Debug("connected", "broker", conn.URL)
	c.send(c.topics.All(), protocol.Message{To: protocol.Everyone, RollCall: &struct{}{}})
	c.news()
	call(c.onConnect)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			c.check(c.dispatch(context.WithoutCancel(ctx))) // a command may have stored a job just before it ended
			return ctx.Err()
		case <-conn.Lost():
			return conn.Err()
		case <-conn.Ready():
			c.receive(ctx, conn.Take(batchSize))
		case <-ticker.C:
			call(c.onTick)
			if unrecorded != nil {
				if unrecorded = c.resume(ctx); unrecorded == nil {
					c.send(c.topics.All(), protocol.Message{To: protocol.Everyone, RollCall: &struct{}{}})
				}
			}
			if len(conn.Ready()) == 0 { // or else the answer that settles a contest may be waiting
				c.endContests(ctx)
			}
			c.check(c.dispatch(ctx))
		}
	}
}

// check reports a fault of the database. The agents repeat whatever it cost.
func (c *courier) check(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		c.warn("cannot use the database; agents keep their results until it works again", "error", err)
	}
}

func (c *courier) send(topic string, m protocol.Message) {
	packets, err := protocol.Seal(c.key, m)
	if err != nil {
		c.warn("cannot send a message", "error", err)
		return
	}
	c.conn.Send(topic, link.Now, packets...)
}
