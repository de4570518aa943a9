package store

import (
	"context"
	"crypto/ed25519"
	"database/sql"
	"encoding/json"
	"errors"
	"path/filepath"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/protocol"
)

// Settings is what the controller remembers of its flags.
type Settings struct {
	// Outside is the lab's own broker. If it is nil, the embedded one listens on Listen.
	Outside *protocol.Broker `json:"outside,omitempty"`
	Listen  string           `json:"listen,omitempty"`
	// Advertise is the address of the embedded broker in a token, if it is not the one that Listen implies.
	Advertise string `json:"advertise,omitempty"`
	// Address is the URL that Advertise stands for, and Moved when that last changed.
	Address string `json:"address,omitempty"`
	Moved   int64  `json:"moved,omitempty"`
}

// Key returns the controller's key.
func (s *Store) Key(ctx context.Context) (ed25519.PrivateKey, error) {
	return view(ctx, s, func(t *Tx) (ed25519.PrivateKey, error) {
		var seed []byte
		if err := t.row("SELECT seed FROM controller").Scan(&seed); err != nil && !errors.Is(err, sql.ErrNoRows) {
			return nil, err
		}
		if len(seed) != ed25519.SeedSize {
			return nil, damaged(s.path, errors.New("the controller's key is lost"))
		}
		return ed25519.NewKeyFromSeed(seed), nil
	})
}

// Settings returns the settings.
func (s *Store) Settings(ctx context.Context) (Settings, error) { return view(ctx, s, (*Tx).settings) }

func (t *Tx) settings() (settings Settings, err error) {
	var data []byte
	if err = t.row("SELECT settings FROM controller").Scan(&data); err == nil {
		err = json.Unmarshal(data, &settings)
	}
	return settings, err
}

// SetSettings replaces the settings.
func (s *Store) SetSettings(ctx context.Context, settings Settings) error {
	data, err := json.Marshal(settings)
	if err != nil {
		return err
	}
	return s.Update(ctx, func(t *Tx) error {
		return t.exec("UPDATE controller SET settings = ?1 WHERE settings != ?1", string(data))
	})
}

// Revision returns a number that rises when a command leaves something to be sent.
func (s *Store) Revision(ctx context.Context) (int64, error) {
	return view(ctx, s, func(t *Tx) (n int64, err error) {
		err = t.row("SELECT revision FROM controller").Scan(&n)
		return n, err
	})
}

func (t *Tx) revise() error { return t.exec("UPDATE controller SET revision = revision + 1") }

// Connected reports whether some process is talking to the agents, and has its connection to the broker.
func (s *Store) Connected(ctx context.Context) bool {
	connected, err := view(ctx, s, s.connected)
	return err == nil && connected
}

func (s *Store) connected(t *Tx) (flag bool, err error) {
	err = t.row("SELECT connected FROM controller").Scan(&flag)
	return flag && lockfile.Held(filepath.Join(s.Dir, CourierLock)), err
}

// SetConnected records the state of the connection to the broker. After a new connection, each agent counts as
// offline until it is heard from.
func (s *Store) SetConnected(ctx context.Context, connected bool) error {
	return s.Update(ctx, func(t *Tx) error {
		return errors.Join(t.exec("UPDATE controller SET connected = ?", connected),
			t.exec("UPDATE agents SET online = 0 WHERE ? AND online", connected))
	})
}
