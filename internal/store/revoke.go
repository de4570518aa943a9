package store

import (
	"context"
	"errors"

	"github.com/tcprobe/tcprobe/protocol"
)

// Revocation is what [Store.Revoke] did.
type Revocation struct {
	Agents []Agent
	Jobs   int // unfinished ones, counted once for each agent
	// TokenUses counts the uses that were left of the tokens which are withdrawn.
	TokenUses int
}

// Revoke shuts out the agents with these names or patterns, and cancels their jobs. Their results stay. Each token that
// one of them has shown is withdrawn, since it may still hold it. Unless commit is set, it only says what it would do.
func (s *Store) Revoke(ctx context.Context, commit bool, patterns ...string) (r Revocation, err error) {
	err = s.rehearse(ctx, commit, func(t *Tx) (err error) {
		r.Agents, err = s.selected(t, patterns...)
		for _, a := range r.Agents {
			tasks, listing := t.queue("agent = ? AND "+mayRun, a.ID, t.now.Unix())
			uses, revoking := t.Revoke(a.ID)
			r.Jobs, r.TokenUses, err = r.Jobs+len(tasks), r.TokenUses+uses, errors.Join(err, listing, revoking)
		}
		return err
	})
	return r, err
}

// Revoke is [Store.Revoke] for an ID.
func (t *Tx) Revoke(id string) (withdrawn int, err error) {
	const held = "id IN (SELECT invitation FROM holdings WHERE agent = ?)"
	err = errors.Join(
		t.row("SELECT coalesce(sum(uses), 0) FROM invitations WHERE "+held+" AND expires > ?", id, t.now.Unix()).Scan(&withdrawn),
		t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE uses > 0 AND "+held, id),
		t.revise(),
		t.exec("UPDATE agents SET revoked = 1, replaced = 0, online = 0, revocation = (SELECT revision FROM controller) WHERE id = ?", id),
		t.exec("UPDATE tasks SET state = ?, reason = 'the agent was revoked', open = 0, follows = '' WHERE agent = ? AND open", Cancelled, id))
	return withdrawn, err
}

// Revoked lists the IDs of the revoked agents.
func (t *Tx) Revoked() (ids []string, err error) {
	var id string
	err = t.each("SELECT id FROM agents WHERE revoked", nil, []any{&id}, func() error {
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// NoteToken records that an agent holds the token in its hello.
func (t *Tx) NoteToken(id string, h protocol.Hello) error {
	if token, err := t.token(id, h.Invitation, h.Proof); token == nil {
		return err
	}
	return t.exec("INSERT OR IGNORE INTO holdings VALUES (?, ?)", id, h.Invitation)
}

// WithdrawHeld withdraws the token in a hello if it comes from a revoked agent, or from the heir of one, and was made
// before the revocation. The machine may have been given it while it was away, and would enrol a new key with it. Only
// a later token shows that a person wants the machine back. It reports whether the token had a use left.
func (t *Tx) WithdrawHeld(id string, h protocol.Hello) (bool, error) {
	token, err := t.token(id, h.Invitation, h.Proof)
	if token == nil || token.uses <= 0 {
		return false, err
	}
	var earlier bool
	if err := t.row("SELECT count(*) > 0 FROM agents WHERE id IN (?, ?) AND revoked AND NOT replaced AND revocation > ?",
		id, h.Origin.For(id), token.revision).Scan(&earlier); err != nil || !earlier {
		return false, err
	}
	return true, t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE id = ?", h.Invitation)
}
