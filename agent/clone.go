package agent

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/tcprobe/tcprobe/protocol"
)

// recoveryHint is for a machine that has been taken for a copy.
const recoveryHint = `if this is the same machine, with a new network card or host name, run "tcprobe agent recover"`

// copied reports whether the key was made somewhere other than this state folder on this machine.
func (m membership) copied(state string, here marks) bool {
	if m.AnyHost {
		here = maps.Clone(here)
		delete(here, hostMark)
	}
	if m.Marks.differ(here) {
		return true
	}
	// A folder that was moved leaves nothing behind.
	then, thenErr := os.Stat(m.Path)
	now, nowErr := os.Stat(state)
	if m.Path == "" || thenErr != nil || nowErr != nil || os.SameFile(then, now) {
		return false
	}
	original, err := readIdentity(m.Path)
	return err == nil && bytes.Equal(original.Seed, m.Seed)
}

// establish makes sure that the agent has a key, and that the key is this machine's own.
func (a *agent) establish() error {
	id, err := readIdentity(a.State)
	if err != nil {
		return err
	}
	path, err := filepath.Abs(a.State)
	if err != nil {
		return err
	}
	a.become(id)
	here, next := machineMarks(), id.membership
	next.Marks, next.Path = id.Marks.with(here), path
	switch former, kept := id.former(); {
	case !id.hasKey():
		return a.adopt(next.renewed())
	case !id.copied(path, here):
		if id.Path != path || !reflect.DeepEqual(id.Marks, next.Marks) {
			a.identity.membership = next
			a.stored(save(a.path(identityFile), a.identity))
		}
		return nil
	case kept && former.Path == path && !former.copied(path, here):
		a.Log.Warn("this machine is again as it was before it was taken for a copy, and takes its old identity back")
		former.Token, former.token = id.Token, id.token
		return a.adopt(former)
	}
	next.Marks = here
	return a.becomeHeir(next)
}

// becomeHeir gives a copy a key of its own, with which it may deliver the results that it inherited.
func (a *agent) becomeHeir(place membership) error {
	a.Log.Warn("this state was copied from another machine, or is in use on one, so this one will join as a new agent; " + recoveryHint)
	origin, next := a.identity.membership, place.renewed()
	if former, kept := a.identity.former(); kept && origin.Admitted == "" {
		origin = former // the controller has never heard of the key in between
	}
	next.Origin = protocol.NewProxy(origin.key(), next.id())
	return a.adopt(next)
}

// Recover gives a machine that was wrongly taken for a copy of itself its old identity back. The agent must not be
// running. It returns the name under which the machine had joined meanwhile, if it had.
func Recover(state string) (interim string, err error) {
	if _, err := readIdentity(state); err != nil {
		return "", err
	}
	release, err := lock(context.Background(), state)
	if err != nil {
		return "", err
	}
	defer release()
	id, err := readIdentity(state)
	if err != nil {
		return "", err
	}
	path, err := filepath.Abs(state)
	if err != nil {
		return "", err
	}
	here := machineMarks()
	next, kept := id.former()
	switch {
	case id.hasKey() && id.copied(path, here) && (id.Admitted != "" || !kept): // the agent has not run since the change
		next = id.membership
	case !kept || id.Origin == nil:
		return "", errors.New("this machine has not been taken for a copy, so there is no identity to recover")
	case id.Admitted != "":
		var s Status
		_ = load(filepath.Join(state, statusFile), &s)
		interim = cmp.Or(s.Name, id.id())
	}
	// A container may have another host name at each start.
	next.AnyHost = next.AnyHost || !slices.Equal(next.Marks[hostMark], here[hostMark])
	// The marks and the folder are read anew by the agent, which may run as another user.
	next.Token, next.token, next.Marks, next.Path = id.Token, id.token, nil, ""
	id.Former = slices.DeleteFunc(id.Former, id.sameLab)
	id.Seed = nil // the key in between is of no more use
	_, err = id.exchange(state, next)
	return interim, err
}
