package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Token is what may be shown of an invitation. It holds no secret.
type Token struct {
	ID      string    `json:"id"`
	State   string    `json:"state"` // open, withdrawn, used_up or expired
	Uses    int       `json:"uses_left"`
	Expires time.Time `json:"expires"`
	Agents  []string  `json:"agents"` // that joined with it
}

// Open reports whether the token still admits machines.
func (t Token) Open() bool { return t.State == "open" }

// Tokens lists the tokens, newest first.
func (s *Store) Tokens(ctx context.Context) ([]Token, error) { return view(ctx, s, (*Tx).tokens) }

func (t *Tx) tokens() ([]Token, error) {
	tokens := []Token{}
	var token Token
	var expires int64
	var agents []byte
	err := t.each(`SELECT i.id, CASE WHEN withdrawn THEN 'withdrawn' WHEN uses <= 0 THEN 'used_up' WHEN expires <= ? THEN 'expired' ELSE 'open' END,
		uses, expires, json_group_array(name ORDER BY name) FILTER (WHERE name IS NOT NULL)
		FROM invitations i LEFT JOIN agents ON invitation = i.id AND NOT gone GROUP BY i.rowid ORDER BY i.rowid DESC`,
		[]any{t.now.Unix()}, []any{&token.ID, &token.State, &token.Uses, &expires, &agents}, func() error {
			token.Expires, token.Agents = unix(expires), nil
			err := json.Unmarshal(agents, &token.Agents)
			tokens = append(tokens, token)
			return err
		})
	return tokens, err
}

// Withdraw ends the tokens with these IDs or, given none, every open one. It returns them as they were.
func (s *Store) Withdraw(ctx context.Context, ids ...string) (chosen []Token, err error) {
	err = s.Update(ctx, func(t *Tx) error {
		tokens, err := t.tokens()
		if err != nil {
			return err
		}
		chosen = slices.DeleteFunc(tokens, func(token Token) bool {
			return !slices.ContainsFunc(ids, token.named) && (len(ids) > 0 || !token.Open())
		})
		for _, id := range ids {
			if !slices.ContainsFunc(chosen, func(token Token) bool { return token.named(id) }) {
				return fmt.Errorf(`this lab has no token %.16q: "tcprobe tokens" lists them`, id)
			}
		}
		for _, token := range chosen {
			err = errors.Join(err, t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE id = ?", token.ID))
		}
		return err
	})
	return chosen, err
}

func (t Token) named(id string) bool { return strings.EqualFold(t.ID, strings.TrimSpace(id)) }
