package controller

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

const (
	// maxOffers is how many of its waiting jobs an agent is offered at a time.
	maxOffers = 16
	// offerBudget is the most bytes of jobs that go out in a second.
	offerBudget = 32 << 20
	// offerRate is the most jobs that go out in a second, less one for each answersPerJob packets that are still unread.
	// Without it a large fleet answers all at once, waits long for receipts, and repeats itself.
	offerRate, answersPerJob = 400, 3
)

// offer is when a job that was sent, and not yet accepted, is sent again.
type offer struct {
	due   time.Time
	tries int
}

// dispatch sends what the store says is waiting. It does so at once after a command, and otherwise once a second.
func (c *courier) dispatch(ctx context.Context) error {
	revision, err := c.store.Revision(ctx)
	revised := revision != c.revision
	if err != nil || !revised && time.Now().Before(c.nextOffer) {
		return err
	}
	c.revision, c.nextOffer = revision, time.Now().Add(time.Second)
	c.retaining = c.retaining || revised && !c.broker.Embedded
	c.check(c.store.Turn(ctx, newJobID, chooseAgain))
	moved, err := c.store.Place(ctx)
	c.check(err)
	for _, id := range moved {
		c.callRoll(id)
	}
	var kept, cleared []store.Ref
	err = c.store.View(ctx, func(tx *store.Tx) (err error) {
		if revised {
			if err := c.announce(tx); err != nil {
				return err
			}
		}
		var unretainable map[store.Ref]bool
		if !c.broker.Embedded {
			if unretainable, err = tx.Unretainable(); err != nil {
				return err
			}
		}
		if kept, err = c.offer(tx, unretainable); err != nil || c.broker.Embedded {
			return err
		}
		overdue, err := tx.Overdue(unretainable)
		for _, task := range overdue {
			if c.conn.Send(c.topics.Job(task.Agent, task.Job), link.Retain, nil) {
				delete(c.retained, task)
				cleared = append(cleared, task)
			}
		}
		return errors.Join(err, c.listWaiting(tx, slices.Concat(kept, cleared)))
	})
	if err != nil || len(kept)+len(cleared) == 0 {
		return err
	}
	return c.store.Update(ctx, func(tx *store.Tx) error {
		if err := tx.SetRetained(kept, true); err != nil {
			return err
		}
		return tx.SetRetained(cleared, false)
	})
}

// listWaiting has the broker retain the list of waiting jobs for each agent whose retained jobs have changed.
func (c *courier) listWaiting(tx *store.Tx, changed []store.Ref) error {
	if len(changed) == 0 {
		return nil
	}
	lists := map[string][]string{}
	for _, task := range changed {
		lists[task.Agent] = nil
	}
	waiting, err := tx.Waiting()
	if err != nil {
		return err
	}
	for _, task := range waiting {
		if list, changed := lists[task.Agent]; changed && len(list) < protocol.MaxJobs {
			lists[task.Agent] = append(list, task.Job)
		}
	}
	for agent, list := range lists {
		packets := [][]byte{nil} // which clears the topic
		if list != nil {
			if packets, err = protocol.Seal(c.key, protocol.Message{To: agent, Sync: &protocol.Sync{Want: list}}); err != nil {
				return err
			}
		}
		c.conn.Send(c.topics.Waiting(agent), link.Retain, packets...)
	}
	return nil
}

// callRoll has an agent say hello, since the answer holds all that it should know.
func (c *courier) callRoll(id string) {
	c.send(c.topics.Down(id), protocol.Message{To: id, RollCall: &struct{}{}})
}

// announce passes on revocations, new terms, and to working agents the end of any job.
func (c *courier) announce(tx *store.Tx) error {
	terms, err := tx.AllTerms()
	if err != nil {
		return err
	}
	revoked, err := tx.Revoked()
	for id, p := range c.peers {
		if p.online() && (p.working || p.terms != terms[id]) {
			c.callRoll(id)
		}
	}
	for _, id := range revoked {
		if c.peers[id] != nil {
			c.callRoll(id)
			delete(c.peers, id)
			if c.onRevoke != nil {
				c.onRevoke(id)
			}
		}
	}
	return err
}

// offer sends waiting jobs to the agents that are online. An outside broker also gets a copy to retain, so that an
// agent can start while no controller runs; offer returns those tasks.
func (c *courier) offer(tx *store.Tx, unretainable map[store.Ref]bool) (kept []store.Ref, err error) {
	list := tx.WaitingOnline
	if c.retaining {
		list = tx.Waiting
	}
	waiting, err := list()
	var job protocol.Job
	budget, room := offerBudget, offerRate-c.conn.Backlog()/answersPerJob
	offers := map[string]map[string]offer{}
	for _, task := range waiting {
		p := c.peers[task.Agent]
		due := false
		if p != nil && p.online() && len(offers[task.Agent]) < maxOffers {
			if offers[task.Agent] == nil {
				offers[task.Agent] = map[string]offer{}
			}
			offers[task.Agent][task.Job] = p.offers[task.Job]
			due = time.Now().After(p.offers[task.Job].due)
		}
		retain := !c.broker.Embedded && !c.retained[task] && !unretainable[task]
		if (!due || room <= 0) && !retain || budget <= 0 {
			continue
		}
		if job.ID != task.Job {
			if job, err = tx.Command(task.Job); err != nil {
				c.check(err)
				job.ID, err = "", nil
				continue
			}
		}
		if v := job.Vectors; v != nil && len(v.A) > protocol.MaxPacket/2 && !due {
			c.retained[task] = true // it is too large to be retained
			continue
		}
		packets, err := protocol.Seal(c.key, protocol.Message{To: task.Agent, Job: &job})
		if err != nil {
			return kept, err
		}
		budget, room = budget-len(packets)*len(packets[0]), room-1
		topic, delivery := c.topics.Down(task.Agent), link.Now
		if retain && len(packets) == 1 {
			topic, delivery, kept = c.topics.Job(task.Agent, task.Job), link.Retain, append(kept, task)
		}
		if !c.conn.Send(topic, delivery, packets...) {
			continue
		}
		if retain {
			c.retained[task] = true
		}
		if due {
			tries := p.offers[task.Job].tries
			pause := 2*time.Second<<min(tries, 5) + time.Duration(len(packets)/4)*time.Second
			offers[task.Agent][task.Job] = offer{time.Now().Add(pause), tries + 1}
		}
	}
	for id, p := range c.peers {
		p.offers = offers[id]
	}
	c.retaining = c.retaining && slices.ContainsFunc(waiting, func(task store.Ref) bool { return !c.retained[task] && !unretainable[task] })
	return kept, err
}
