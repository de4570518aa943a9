package controller

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	// contestTime is how long a session has to show that it is alive, when another claims its key.
	contestTime = 2 * time.Second
	// An agent may send this many whole messages a second, after a first burst.
	messageRate, messageBurst = 50, 1000
)

// peer is what the courier knows of an agent's connection.
type peer struct {
	session string // empty if the agent has none
	seq     uint32 // of its latest hello
	// epoch changes with the session. Nonces depend on it, so that none is good twice.
	epoch   int
	name    string
	origin  string // the agent whose disk it was copied from
	token   string // the invitation that the store knows it to hold
	heard   time.Time
	working bool           // it holds a user's job
	terms   protocol.Terms // as it was last told them
	offers  map[string]offer
	limit   *rate.Limiter

	// rival is the hello of a second session with the same key. The agent may have restarted, or been cloned.
	rival      *letter
	rivalSince time.Time
	rivalNonce []byte
}

func (p *peer) label(id string) string { return cmp.Or(p.name, id) }

func (p *peer) online() bool { return p.session != "" && time.Since(p.heard) < store.Silence }

func (c *courier) peer(id string) *peer {
	if c.peers[id] == nil {
		c.peers[id] = &peer{limit: rate.NewLimiter(messageRate, messageBurst)}
	}
	return c.peers[id]
}

func (c *courier) nonce(parts ...any) []byte {
	h := hmac.New(sha256.New, []byte(c.secret))
	fmt.Fprintln(h, parts...)
	return h.Sum(nil)[:16]
}

func challenge(nonce []byte) protocol.Message {
	return protocol.Message{Challenge: &protocol.Challenge{Nonce: nonce, Time: clock.Now().Unix()}}
}

// hello believes a hello only if it is the newest of the current session, or returns a nonce that is still good.
func (c *courier) hello(b *batch, l letter) error {
	p := c.peer(l.from)
	if l.Session == p.session {
		if l.Hello.Seq <= p.seq {
			return nil
		}
		if p.rival != nil && hmac.Equal(l.Hello.Nonce, p.rivalNonce) {
			if err := c.expel(b, p); err != nil {
				return err
			}
		}
		return c.greet(b, p, l)
	}
	switch nonce := c.nonce(l.from, l.Session, p.epoch); {
	case !hmac.Equal(l.Hello.Nonce, nonce):
		b.reply(l, challenge(nonce))
	case !p.online() || l.Hello.Previous == p.session:
		return c.admit(b, p, l)
	default:
		c.news()
		if p.rival == nil || p.rival.Session != l.Session {
			p.rivalSince = time.Now()
			p.rivalNonce = c.nonce(l.from, l.Session, p.rivalSince.UnixNano())
		} else if l.Hello.Seq <= p.rival.Hello.Seq {
			return nil
		}
		p.rival = &l
		b.reply(letter{l.from, protocol.Message{Session: p.session}}, challenge(p.rivalNonce))
	}
	return nil
}

// expel sends a rival away. Both sessions have answered at once, which one process never does.
func (c *courier) expel(b *batch, p *peer) error {
	rival := *p.rival
	p.rival = nil
	c.warn("two machines share one key; the newcomer will make its own", "agent", p.name, "newcomer", rival.Hello.Host)
	b.reply(rival, protocol.Message{Refusal: &protocol.Refusal{Reason: "another machine is using this identity", Copy: true}})
	return b.NoteCopy(rival.from, rival.Hello.Host, "was told to make its own key")
}

// endContests admits each rival whose predecessor has stayed silent.
func (c *courier) endContests(ctx context.Context) {
	for _, p := range c.peers {
		if p.rival != nil && time.Since(p.rivalSince) > contestTime {
			rival := *p.rival
			p.rival = nil
			c.check(c.commit(ctx, func(b *batch) error { return c.admit(b, p, rival) }))
		}
	}
}

func (c *courier) admit(b *batch, p *peer, l letter) error {
	*p = peer{session: l.Session, epoch: p.epoch + 1, origin: l.Hello.Origin.For(l.from), limit: p.limit}
	c.nextOffer = time.Time{}
	b.after = append(b.after, func() {
		c.log.Info("an agent is online", "agent", p.label(l.from), "host", l.Hello.Host)
		c.news()
	})
	if l.Hello.Previous == "" {
		if err := b.Restarted(l.from); err != nil {
			return err
		}
	}
	return c.greet(b, p, l)
}

// greet records a hello that is known to be fresh, and answers it.
func (c *courier) greet(b *batch, p *peer, l letter) error {
	h := *l.Hello
	p.seq, p.heard = h.Seq, time.Now()
	standing, err := b.Standing(l.from, h.Invitation, h.Proof)
	switch {
	case err != nil:
		return err
	case standing.Refusal != "":
		return c.refuse(b, l, standing)
	case !standing.Enrolled:
		if err := b.Enrol(l.from, h); err != nil {
			return err
		}
	}
	if h.Revoked {
		return c.remind(b, l)
	}
	if p.token != h.Invitation {
		if err := b.NoteToken(l.from, h); err != nil {
			return err
		}
		b.after = append(b.after, func() { p.token = h.Invitation })
	}
	if p.name, err = b.Greet(l.from, h); err != nil {
		return err
	}
	p.working = slices.ContainsFunc(h.Jobs, func(j protocol.Progress) bool { return j.Trigger == "" })
	var lacks *protocol.Lacks
	if standing.Enrolled || len(h.Delivered) > 0 { // a new agent has not had the time to probe by itself
		if lacks, err = c.catchUp(b, p, l); err != nil {
			return err
		}
	}
	want, drop, err := b.Reconcile(l.from, h.Jobs)
	if err != nil {
		return err
	}
	directions := &protocol.Directions{Address: c.address}
	directions.Terms, directions.Places, err = b.Terms(l.from)
	p.terms = directions.Terms
	b.reply(l, protocol.Message{Sync: &protocol.Sync{Seq: h.Seq, Time: clock.Now().Unix(), Name: p.name, Want: want, Drop: drop},
		Lacks: lacks, Directions: directions})
	return err
}

func (c *courier) goodbye(b *batch, l letter) error {
	p := c.peer(l.from)
	switch {
	case p.rival != nil && p.rival.Session == l.Session:
		p.rival = nil
		return nil
	case p.session == "" || p.session != l.Session:
		return nil
	case p.rival != nil:
		return c.admit(b, p, *p.rival)
	}
	p.session = ""
	p.epoch++
	c.log.Info("an agent is offline", "agent", p.name)
	return b.Part(l.from)
}
