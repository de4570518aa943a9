package agent

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// ErrNoToken says that the agent has never been given a join token.
var ErrNoToken = errors.New(`this machine has no join token: get one with "tcprobe invite" on the controller, and pass it with --join`)

// identity is who the agent is, and whom it works for.
type identity struct {
	Token string `json:"token"`
	// Seed is made by the first run and not by [Join], so an image that is taken in between holds no key.
	Seed []byte `json:"seed,omitempty"`
	// Admitted is the invitation that the agent held when the controller last let the key in. It is empty until then.
	Admitted string          `json:"admitted,omitempty"`
	Origin   *protocol.Proxy `json:"origin,omitempty"`
	// Marks and Path say where the key belongs.
	Marks marks  `json:"marks,omitempty"`
	Path  string `json:"path,omitempty"`

	token protocol.Token
}

func readIdentity(state string) (identity, error) {
	var id identity
	err := load(filepath.Join(state, identityFile), &id)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return id, ErrNoToken
	case errors.Is(err, errDamaged):
		return id, fmt.Errorf("%w: restore it from a backup, or delete it and join with a new token", err)
	case errors.Is(err, fs.ErrPermission):
		return id, fmt.Errorf("%w: run as an administrator, or as the user who owns the state folder", err)
	case err != nil:
		return id, err
	}
	id.token, err = protocol.ParseToken(id.Token)
	return id, err
}

func (i identity) hasKey() bool            { return len(i.Seed) == ed25519.SeedSize }
func (i identity) key() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(i.Seed) }
func (i identity) id() string              { return protocol.ID(i.key().Public().(ed25519.PublicKey)) }

// renewed returns the identity with a new key, which is not enrolled.
func (i identity) renewed() identity {
	i.Seed, i.Admitted, i.Origin = make([]byte, ed25519.SeedSize), "", nil
	_, _ = rand.Read(i.Seed)
	return i
}

// dialling returns the options that connect this identity to its broker.
func (i identity) dialling() link.Options {
	id, controller := i.id(), protocol.ID(i.token.Controller)
	topics := protocol.Topics(controller)
	o := link.Options{Broker: i.token.Broker, Key: i.key(), Controller: controller, Subscribe: []string{topics.Job(id, "+"), topics.All()}}
	if o.Broker.Embedded {
		o.Broker.Username, o.Broker.Password = i.token.Invitation(), hex.EncodeToString(i.token.Proof(id))
	}
	return o
}

// copied reports whether the identity was made somewhere other than this state folder on this machine.
func (i identity) copied(state string, here marks) bool {
	if i.Marks.differ(here) {
		return true
	}
	// A folder that was moved leaves nothing behind.
	then, thenErr := os.Stat(i.Path)
	now, nowErr := os.Stat(state)
	if i.Path == "" || thenErr != nil || nowErr != nil || os.SameFile(then, now) {
		return false
	}
	original, err := readIdentity(i.Path)
	return err == nil && bytes.Equal(original.Seed, i.Seed)
}

// Join stores a token in a state folder, which it makes if need be. It connects to nothing.
// A token from the same controller keeps the agent's identity, jobs and results. One from another controller starts
// afresh, and moves those to the folder "aside".
func Join(state, token string) error {
	parsed, err := protocol.ParseToken(token)
	if err != nil {
		return err
	}
	if id, err := readIdentity(state); err == nil && id.token.Invitation() == parsed.Invitation() {
		return nil
	}
	release, err := lock(context.Background(), state)
	if err != nil {
		return err
	}
	defer release()
	id, err := readIdentity(state)
	if err != nil && !errors.Is(err, ErrNoToken) {
		return err
	}
	if !id.token.Controller.Equal(parsed.Controller) {
		id = identity{}
		for _, name := range []string{jobsDir, outboxDir, ledgerFile, statusFile, identityFile} {
			if err := setAside(state, filepath.Join(state, name)); err != nil {
				return err
			}
		}
	}
	if id.Token, err = parsed.Text(); err != nil {
		return err
	}
	return save(filepath.Join(state, identityFile), id)
}

func lock(ctx context.Context, state string) (release func(), err error) {
	if err := statedir.Make(state); err != nil {
		return nil, fmt.Errorf("cannot make the state folder: %w: choose another with --state", err)
	}
	release, err = lockfile.Acquire(ctx, filepath.Join(state, lockFile), 2*time.Second)
	if errors.Is(err, lockfile.ErrHeld) {
		err = fmt.Errorf("an agent is already running in %s: stop it, or choose another folder with --state", state)
	}
	return release, err
}

// establish makes sure that the agent has a key, and that the key is this machine's own.
func (a *agent) establish() error {
	id, err := readIdentity(a.State)
	if err != nil {
		return err
	}
	here := machineMarks()
	path, err := filepath.Abs(a.State)
	if err != nil {
		return err
	}
	cloned := id.hasKey() && id.copied(path, here)
	next := id
	if next.Marks, next.Path = id.Marks.with(here), path; cloned {
		next.Marks = here
	}
	a.become(next)
	switch {
	case cloned:
		return a.startAfresh(true)
	case !id.hasKey():
		return a.startAfresh(false)
	case id.Path != path || !reflect.DeepEqual(id.Marks, next.Marks):
		a.stored(save(a.path(identityFile), next))
	}
	return nil
}

// startAfresh gives the agent a new key. The jobs were for the old one, so they go; the outbox is sorted out by
// [agent.restore]. An heir is a copy of the old agent, and may deliver the results that it inherited.
func (a *agent) startAfresh(heir bool) error {
	next := a.identity.renewed()
	if heir {
		a.Log.Warn("this state was copied from another machine, or is in use on one; this machine will join as a new agent")
		next.Origin = protocol.NewProxy(a.identity.key(), next.id())
	}
	for _, name := range []string{jobsDir, ledgerFile, statusFile} {
		if err := statedir.RemoveAll(a.path(name)); err != nil {
			return err
		}
	}
	if err := save(a.path(identityFile), next); err != nil {
		return fmt.Errorf("cannot store the agent's key: %w", err)
	}
	a.become(next)
	return nil
}

func (a *agent) become(id identity) {
	a.identity, a.controller = id, protocol.ID(id.token.Controller)
	if id.hasKey() {
		a.key, a.id = id.key(), id.id()
	}
}
