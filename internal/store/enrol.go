package store

import (
	"context"
	"crypto/hmac"
	"database/sql"
	"errors"
	"time"

	"github.com/tcprobe/tcprobe/protocol"
)

// Invite stores the secret of a token.
func (s *Store) Invite(ctx context.Context, token protocol.Token, uses int, expires time.Time) error {
	return s.Update(ctx, func(t *Tx) error {
		return t.exec("INSERT INTO invitations (id, secret, uses, expires, revision) SELECT ?, ?, ?, ?, revision FROM controller",
			token.Invitation(), token.Secret, uses, expires.Unix())
	})
}

// Standing is what the controller makes of a key.
type Standing struct {
	Enrolled bool
	// Refusal says why the key is not let in. It is empty for an agent in good standing or with a valid invitation.
	Refusal string
	// Stranger is set if the key is unknown and so is its invitation.
	Stranger bool
	// Revoked is set if the agent should be told that its key will never be let in again.
	Revoked bool
}

// Standing judges an agent, which may show the proof of an invitation.
func (t *Tx) Standing(id, invitation string, proof []byte) (Standing, error) {
	const next = `: get a new one with "tcprobe invite"`
	var revoked, replaced, held bool
	switch err := t.row("SELECT revoked, replaced, EXISTS (SELECT 1 FROM holdings WHERE agent = ?1 AND invitation = ?2) FROM agents WHERE id = ?1",
		id, invitation).Scan(&revoked, &replaced, &held); {
	case err == nil && replaced:
		// An agent that hears of a revocation repeats it to a restored controller, which would then withdraw its tokens. So
		// this one hears of it only when it has been given another token, and needs the word to make a new key.
		return Standing{Enrolled: true, Revoked: !held,
			Refusal: `another agent has replaced this one: to join again, give it a new token from "tcprobe invite"`}, nil
	case err == nil && revoked:
		return Standing{Enrolled: true, Revoked: true, Refusal: `this agent was revoked: to join again, give it a new token from "tcprobe invite"`}, nil
	case !errors.Is(err, sql.ErrNoRows):
		return Standing{Enrolled: true}, err
	}
	switch token, err := t.token(id, invitation, proof); {
	case err != nil:
		return Standing{}, err
	case token == nil:
		return Standing{Stranger: true, Refusal: "the controller does not know this machine or its token, as after a restore" + next}, nil
	case token.uses <= 0:
		return Standing{Refusal: "the token is used up or withdrawn" + next + " (--uses N admits N machines)"}, nil
	case t.now.Unix() >= token.expires:
		return Standing{Refusal: "the token expired on " + date(unix(token.expires)) + next}, nil
	}
	return Standing{}, nil
}

// terms is what a token allows.
type terms struct{ uses, expires, revision int64 }

// token returns the terms of an invitation, or nil unless the proof shows that the agent holds its token.
func (t *Tx) token(agent, invitation string, proof []byte) (*terms, error) {
	var token protocol.Token
	var found terms
	err := t.row("SELECT secret, uses, expires, revision FROM invitations WHERE id = ?", invitation).
		Scan(&token.Secret, &found.uses, &found.expires, &found.revision)
	if errors.Is(err, sql.ErrNoRows) || err == nil && !hmac.Equal(proof, token.Proof(agent)) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &found, nil
}

// Enrol adds an agent whose [Standing] allows it, and spends one use of its invitation.
func (t *Tx) Enrol(id string, h protocol.Hello) error {
	name, err := t.freeName(id, h.Name)
	if err != nil {
		return err
	}
	origin := h.Origin.For(id)
	return errors.Join(
		t.exec("UPDATE invitations SET uses = uses - 1 WHERE id = ?", h.Invitation),
		t.exec(`INSERT INTO agents (id, name, invitation, enrolled, last_seen, note) VALUES (?1, ?2, ?3, ?4, ?4,
			coalesce((SELECT 'it started from a copy of the disk of ' || name FROM agents WHERE id = ?5), ''))`,
			id, name, h.Invitation, t.now.Unix(), origin),
		t.exec("INSERT OR IGNORE INTO holdings VALUES (?, ?)", id, h.Invitation),
		t.NoteCopy(origin, h.Host, "joined as "+name))
}
