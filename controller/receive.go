package controller

import (
	"context"
	"crypto/sha256"
	"path"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// letter is a message whose signature is good.
type letter struct {
	from string
	protocol.Message
}

// batch is a transaction, and what is to be done once it is on the disk.
type batch struct {
	*store.Tx
	replies []protocol.Message
	after   []func()
}

func (b *batch) reply(to letter, m protocol.Message) {
	m.To, m.Session = to.from, to.Session
	b.replies = append(b.replies, m)
}

// commit sends no reply unless all that it speaks of is stored.
func (c *courier) commit(ctx context.Context, change func(*batch) error) error {
	var b batch
	if err := c.store.Update(ctx, func(tx *store.Tx) error {
		b.Tx = tx
		return change(&b)
	}); err != nil {
		return err
	}
	for _, m := range b.replies {
		c.send(c.topics.Down(m.To), m)
	}
	for _, f := range b.after {
		f()
	}
	return nil
}

func (c *courier) receive(ctx context.Context, packets []link.Packet) {
	var letters []letter
	for _, p := range packets {
		from := path.Base(p.Topic)
		m, err := protocol.Open(p.Data, from, c.id)
		if err == nil && m.Part != nil {
			m, err = c.assemble(ctx, from, m)
		}
		switch peer := c.peers[from]; {
		case err != nil:
			c.warn("refused a message", "topic", p.Topic, "error", err)
		case m.Hello == nil && m.Result == nil && m.Goodbye == nil:
		case peer != nil && !peer.limit.Allow():
			c.warn("an agent sends too fast, and some of its messages are dropped", "id", from)
		default:
			letters = append(letters, letter{from, m})
		}
	}
	deliver := func(letters ...letter) error {
		return c.commit(ctx, func(b *batch) error {
			for _, l := range letters {
				if err := c.handle(b, l); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if len(letters) == 0 {
		return
	}
	if err := deliver(letters...); err != nil {
		c.check(err)
		for _, l := range letters { // one that cannot be stored must not hold back the others
			c.check(deliver(l))
		}
	}
}

// assemble gives memory only to the parts of enrolled agents.
func (c *courier) assemble(ctx context.Context, from string, m protocol.Message) (protocol.Message, error) {
	var standing store.Standing
	err := c.store.View(ctx, func(tx *store.Tx) (err error) {
		standing, err = tx.Standing(from, "", nil)
		return err
	})
	if err != nil || standing.Refusal != "" {
		return protocol.Message{}, err
	}
	c.news()
	return c.assembler.Add(from, m)
}

func (c *courier) handle(b *batch, l letter) error {
	var hello protocol.Hello
	if l.Hello != nil {
		hello = *l.Hello
	}
	standing, err := c.judge(b, l.from, hello)
	switch {
	case err != nil:
		return err
	case standing.Refusal != "" && l.Hello != nil:
		return c.refuse(b, l, standing)
	case standing.Refusal != "":
		return nil
	case l.Hello != nil:
		return c.hello(b, l)
	case l.Result != nil:
		return c.result(b, l)
	}
	return c.goodbye(b, l)
}

// judge returns the standing of a sender, once any token that it should no longer hold is withdrawn.
func (c *courier) judge(b *batch, id string, h protocol.Hello) (store.Standing, error) {
	standing, err := b.Standing(id, h.Invitation, h.Proof)
	if err != nil || standing.Enrolled && standing.Refusal == "" {
		return standing, err
	}
	if withdrawn, err := b.WithdrawHeld(id, h); err != nil || !withdrawn {
		return standing, err
	}
	c.log.Warn("withdrew a token that a revoked machine holds, since it was made before the revocation", "host", h.Host, "token", h.Invitation)
	return b.Standing(id, h.Invitation, h.Proof)
}

func (c *courier) refuse(b *batch, l letter, standing store.Standing) error {
	if !c.refusals.Allow() {
		return nil
	}
	c.warn("turned a machine away", "name", l.Hello.Name, "id", l.from, "host", l.Hello.Host, "reason", standing.Refusal)
	b.reply(l, protocol.Message{Refusal: &protocol.Refusal{Reason: standing.Refusal, Revoked: standing.Revoked}})
	if standing.Enrolled {
		return nil
	}
	return b.NoteCopy(l.Hello.Origin.For(l.from), l.Hello.Host, `needs a token of its own, or "tcprobe agent recover" if it is the same machine`)
}

func (c *courier) result(b *batch, l letter) error {
	p, r, owner := c.peer(l.from), *l.Result, l.from
	// Another session may be another machine. If it is not, it sends the result again once it is let in.
	if p.session != "" && p.session != l.Session || r.Inherited && p.session == "" {
		return nil
	}
	if r.Inherited {
		owner = p.origin
	}
	added, refused, err := b.AddResult(owner, r)
	if err != nil {
		return err
	}
	digest := sha256.Sum256(r.Data)
	b.reply(l, protocol.Message{Receipt: &protocol.Receipt{Job: r.Job, Device: r.Device, Digest: digest[:], Refused: refused}})
	if refused != "" {
		c.warn("refused a result", "id", l.from, "job", r.Job, "reason", refused)
	}
	if added {
		b.after = append(b.after, func() {
			c.log.Info("stored a result", "agent", p.label(l.from), "device", r.Device, "job", r.Job)
			c.news()
		})
	}
	return nil
}
