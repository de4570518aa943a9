package store

import (
	"context"
	"path/filepath"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
)

// BrokerDuty names the connection to the broker among the faults.
const BrokerDuty = "broker"

// Fault is a duty that "serve" is failing at.
type Fault struct{ Duty, Text string }

// Faults lists what a running "serve" is failing at.
func (s *Store) Faults(ctx context.Context) ([]Fault, error) {
	if !lockfile.Held(filepath.Join(s.Dir, ServeLock)) {
		return nil, nil
	}
	return view(ctx, s, func(t *Tx) (faults []Fault, err error) {
		connected, err := s.connected(t)
		if err != nil {
			return nil, err
		} else if !connected {
			faults = []Fault{{BrokerDuty, `it is not connected to its broker, so no result arrives: the log of "tcprobe serve" says why`}}
		}
		var f Fault
		err = t.each("SELECT duty, text FROM faults ORDER BY duty", nil, []any{&f.Duty, &f.Text}, func() error {
			faults = append(faults, f)
			return nil
		})
		return faults, err
	})
}

// SetFault records why a duty is failing. An empty text says that it is not.
func (s *Store) SetFault(ctx context.Context, duty, text string) error {
	return s.Update(ctx, func(t *Tx) error {
		if text == "" {
			return t.exec("DELETE FROM faults WHERE duty = ?", duty)
		}
		return t.exec("INSERT OR REPLACE INTO faults VALUES (?, ?)", duty, text)
	})
}

// ClearFaults forgets the faults of an earlier "serve".
func (s *Store) ClearFaults(ctx context.Context) error {
	return s.Update(ctx, func(t *Tx) error { return t.exec("DELETE FROM faults") })
}
