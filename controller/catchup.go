package controller

import (
	"context"
	"time"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// resume records that the courier is connected, and tells of a database that has come from a backup.
func (c *courier) resume(ctx context.Context) error {
	taken, err := c.store.Resume(ctx)
	if err != nil {
		return err
	}
	if !taken.IsZero() {
		c.log.Warn(`the lab has gone back to a backup. Agents will send again, or probe again, what it lacks. Machines that joined `+
			`since need a new token. Check "tcprobe agents" and "tcprobe tokens" for any that were revoked or withdrawn since`, "taken", taken)
	}
	return c.store.SetConnected(ctx, true)
}

// catchUp returns the results that an agent should send again. Once there are none, and the agent is idle, it has the
// agent probe whatever a restore has left without a result.
func (c *courier) catchUp(b *batch, p *peer, l letter) (*protocol.Lacks, error) {
	lacks, err := b.Lacks(l.from, l.Hello.Delivered)
	if len(lacks) > 0 {
		c.warn("the database lacks results that it once stored, so it has gone back; the agent sends them again", "agent", p.name, "results", len(lacks))
		return &protocol.Lacks{Results: lacks}, err
	}
	if err != nil || len(l.Hello.Jobs) > 0 {
		return nil, err
	}
	unprobed, err := b.Audit(l.from, l.Hello.Devices)
	if err != nil || unprobed == nil {
		return nil, err
	}
	now := b.Now()
	job := protocol.Job{ID: link.RandomID(6), Created: now.Unix(), Expires: now.Add(DefaultExpiry).Unix(), GPUs: unprobed, Verify: probes.DefaultVerify}
	b.after = append(b.after, func() {
		c.log.Info("probing again what the restored database has no result of", "agent", p.name, "devices", unprobed, "job", job.ID)
	})
	return nil, b.AddJob(job, "after a restore", []string{l.from})
}

// remind revokes again a key that says it was revoked, which a restore has made the database forget.
func (c *courier) remind(b *batch, l letter) error {
	c.log.Warn("revoked an agent again, whose revocation a restore had undone", "agent", l.Hello.Name, "host", l.Hello.Host)
	if err := b.NoteToken(l.from, *l.Hello); err != nil {
		return err
	}
	if _, err := b.Revoke(l.from); err != nil {
		return err
	}
	standing, err := b.Standing(l.from, "", nil)
	if err != nil {
		return err
	}
	return c.refuse(b, l, standing)
}

// checkEvery is how often the whole database is read for damage.
const checkEvery = 24 * time.Hour

// watch logs damage to the database that no query has run into yet.
func (c *courier) watch(ctx context.Context) {
	for ctx.Err() == nil {
		if err := c.store.Check(ctx); err != nil && ctx.Err() == nil {
			c.log.Error("the check of the database failed", "error", err)
		}
		_ = sleep(ctx, checkEvery)
	}
}
