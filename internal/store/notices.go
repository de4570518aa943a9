package store

import (
	"context"
	"errors"
)

// Notices returns what a webhook has been told needs attention, by key.
func (s *Store) Notices(ctx context.Context) (map[string][]byte, error) {
	return view(ctx, s, (*Tx).notices)
}

func (t *Tx) notices() (map[string][]byte, error) {
	notices := map[string][]byte{}
	var key string
	var body []byte
	return notices, t.each("SELECT key, body FROM notices", nil, []any{&key, &body}, func() error {
		notices[key] = body
		return nil
	})
}

// SetNotices records what a webhook has been told. A nil body is the end of that notice.
func (s *Store) SetNotices(ctx context.Context, notices map[string][]byte) error {
	return s.Update(ctx, func(t *Tx) error { return t.setNotices(notices) })
}

func (t *Tx) setNotices(notices map[string][]byte) (err error) {
	for key, body := range notices {
		if body == nil {
			err = errors.Join(err, t.exec("DELETE FROM notices WHERE key = ?", key))
		} else {
			err = errors.Join(err, t.exec("INSERT OR REPLACE INTO notices VALUES (?, ?)", key, body))
		}
	}
	return err
}
