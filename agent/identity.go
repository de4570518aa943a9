package agent

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// ErrNoToken says that the agent has never been given a join token.
var ErrNoToken = errors.New(`this machine has no join token: get one with "tcprobe invite" on the controller, and pass it with --join`)

// identity is who the agent is, and whom it works for. It is one file, so a crash cannot part a key from its place.
type identity struct {
	membership
	// Candidate is for a token of another controller, which has not accepted the machine yet.
	Candidate *membership `json:"candidate,omitempty"`
	// Former holds the key that the agent last gave up in each lab.
	Former []membership `json:"former,omitempty"`
}

// membership is a key in a lab.
type membership struct {
	Token string `json:"token"`
	// Seed is made by the first run and not by [Join], so an image that is taken in between holds no key.
	Seed []byte `json:"seed,omitempty"`
	// Admitted is the invitation that the agent held when the controller last let the key in. It is empty until then.
	Admitted string `json:"admitted,omitempty"`
	// Revoked is set once the controller has said so. A controller that goes back to a backup is reminded of it.
	Revoked bool            `json:"revoked,omitempty"`
	Origin  *protocol.Proxy `json:"origin,omitempty"`
	// Marks and Path say where the key belongs. AnyHost is set if a person has said that the host name does not.
	Marks   marks  `json:"marks,omitempty"`
	Path    string `json:"path,omitempty"`
	AnyHost bool   `json:"any_host,omitempty"`
	// Addresses is where the controller was found since the token was made, and is tried before the token's own.
	Addresses []string `json:"addresses,omitempty"`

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
	all := []*membership{&id.membership, id.Candidate}
	for i := range id.Former {
		all = append(all, &id.Former[i])
	}
	for _, m := range all {
		if m != nil && err == nil {
			m.token, err = protocol.ParseToken(m.Token)
		}
	}
	return id, err
}

func (m membership) hasKey() bool            { return len(m.Seed) == ed25519.SeedSize }
func (m membership) key() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(m.Seed) }
func (m membership) id() string              { return protocol.ID(m.key().Public().(ed25519.PublicKey)) }

func (m membership) sameLab(other membership) bool {
	return m.token.Controller.Equal(other.token.Controller)
}

// invited reports whether the key has been given a token since the controller last let it in.
func (m membership) invited() bool { return m.Admitted != "" && m.Admitted != m.token.Invitation() }

// unknown reports whether an error of dialling says that the controller will never know this key.
func (m membership) unknown(err error) bool {
	return errors.Is(err, link.ErrDenied) && m.token.Broker.Embedded && m.Admitted == ""
}

// renewed returns the membership with a new key, which is not enrolled.
func (m membership) renewed() membership {
	m.Seed, m.Admitted, m.Revoked, m.Origin = make([]byte, ed25519.SeedSize), "", false, nil
	_, _ = rand.Read(m.Seed)
	return m
}

// dialling returns the options that connect this key to its broker.
func (m membership) dialling() link.Options {
	id, controller := m.id(), protocol.ID(m.token.Controller)
	topics := protocol.Topics(controller)
	o := link.Options{Broker: m.token.Broker, Key: m.key(), Controller: controller, Subscribe: []string{topics.Job(id, "+"), topics.All()}}
	if o.Broker.Embedded {
		urls := slices.Concat(m.Addresses, slices.DeleteFunc(slices.Clone(o.Broker.URLs), func(url string) bool { return slices.Contains(m.Addresses, url) }))
		o.Broker.URLs = urls[:min(len(urls), 16)]
		o.Broker.Username, o.Broker.Password = m.token.Invitation(), hex.EncodeToString(m.token.Proof(id))
	} else {
		o.Subscribe = append(o.Subscribe, topics.Waiting(id))
	}
	return o
}

// former returns the key that the agent last gave up in its present lab.
func (i identity) former() (membership, bool) {
	if at := slices.IndexFunc(i.Former, i.sameLab); at >= 0 {
		return i.Former[at], true
	}
	return membership{}, false
}

// holds reports whether the agent with this ID is one that the machine may be again.
func (i identity) holds(agent string) bool {
	return slices.ContainsFunc(append(slices.Clone(i.Former), i.latest(), i.membership), func(m membership) bool {
		return m.hasKey() && m.id() == agent
	})
}

// exchange stores the identity with another membership in use. The present one is kept, unless it is revoked, or was
// never let in and would displace one that was. The jobs were for the old key, so they go, and its controller offers
// them again if it returns. The outbox is sorted out by [agent.restore].
func (i identity) exchange(state string, next membership) (identity, error) {
	if _, displaces := i.former(); i.hasKey() && !i.Revoked && (i.Admitted != "" || !displaces) {
		i.Former = append(slices.DeleteFunc(slices.Clone(i.Former), i.sameLab), i.membership)
	}
	i.membership = next
	i.Former = slices.DeleteFunc(slices.Clone(i.Former), func(m membership) bool { return slices.Equal(m.Seed, next.Seed) })
	for _, name := range []string{jobsDir, ledgerFile, statusFile} {
		if err := statedir.RemoveAll(filepath.Join(state, name)); err != nil {
			return i, err
		}
	}
	if err := save(filepath.Join(state, identityFile), i); err != nil {
		return i, fmt.Errorf("cannot store the agent's key: %w", err)
	}
	return i, nil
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

// adopt makes the agent work under another membership.
func (a *agent) adopt(next membership) error {
	id, err := a.identity.exchange(a.State, next)
	if err == nil {
		a.become(id)
	}
	return err
}

func (a *agent) become(id identity) {
	a.identity, a.controller = id, protocol.ID(id.token.Controller)
	if id.hasKey() {
		a.key, a.id = id.key(), id.id()
	}
}
