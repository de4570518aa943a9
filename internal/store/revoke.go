package store

import (
	"context"
	"errors"

	"github.com/tcprobe/tcprobe/protocol"
)

// Revoke shuts out the agent with this name or ID, and cancels its jobs. Its results stay. Each token that the machine
// has shown is withdrawn, since it may still hold them; Revoke returns how many uses they had left.
func (s *Store) Revoke(ctx context.Context, name string) (withdrawn int, err error) {
	err = s.Update(ctx, func(t *Tx) error {
		id, err := t.agentID(name)
		if err == nil {
			withdrawn, err = t.Revoke(id)
		}
		return err
	})
	return withdrawn, err
}

// Revoke is [Store.Revoke] for an ID.
func (t *Tx) Revoke(id string) (withdrawn int, err error) {
	const held = "id IN (SELECT invitation FROM holdings WHERE agent = ?)"
	err = errors.Join(
		t.row("SELECT coalesce(sum(uses), 0) FROM invitations WHERE "+held+" AND expires > ?", id, t.now.Unix()).Scan(&withdrawn),
		t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE uses > 0 AND "+held, id),
		t.revise(),
		t.exec("UPDATE agents SET revoked = 1, online = 0, revocation = (SELECT revision FROM controller) WHERE id = ?", id),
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
	if err := t.row("SELECT count(*) > 0 FROM agents WHERE id IN (?, ?) AND revoked AND revocation > ?",
		id, h.Origin.For(id), token.revision).Scan(&earlier); err != nil || !earlier {
		return false, err
	}
	return true, t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE id = ?", h.Invitation)
}
