package store

import (
	"context"
	"crypto/rand"
	"time"
)

// Change is an administrator's command that changed the lab.
type Change struct {
	ID      string    `json:"-"`
	Time    time.Time `json:"time"`
	User    string    `json:"user"`
	Command string    `json:"command"`
	Outcome string    `json:"outcome,omitempty"`
}

// Record adds a change that was made just now.
func (s *Store) Record(ctx context.Context, user, command, outcome string) error {
	return s.Update(ctx, func(t *Tx) error { return t.record(Change{rand.Text(), t.now, user, command, outcome}) })
}

func (t *Tx) record(c Change) error {
	return t.exec("INSERT OR IGNORE INTO changes VALUES (?, ?, ?, ?, ?)", c.ID, c.Time.Unix(), c.User, c.Command, c.Outcome)
}

// Changes lists the changes, oldest first.
func (s *Store) Changes(ctx context.Context) ([]Change, error) { return view(ctx, s, (*Tx).changes) }

func (t *Tx) changes() ([]Change, error) {
	changes := []Change{}
	var c Change
	var at int64
	err := t.each("SELECT id, time, user, command, outcome FROM changes ORDER BY time, rowid", nil, []any{&c.ID, &at, &c.User, &c.Command, &c.Outcome}, func() error {
		c.Time = unix(at)
		changes = append(changes, c)
		return nil
	})
	return changes, err
}
