package agent

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// Join stores a token in a state folder, which it makes if need be. It connects to nothing.
// A token from the same controller keeps the agent's identity, jobs and results. Given one from another controller,
// the agent goes on working for the old one until the new one accepts it. Its old key and results are kept even then,
// and a token from the old controller brings them back.
func Join(state, token string) error {
	parsed, err := protocol.ParseToken(token)
	if err != nil {
		return err
	}
	if id, err := readIdentity(state); err == nil && id.latest().token.Invitation() == parsed.Invitation() {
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
	var next membership
	for _, known := range slices.Concat(id.Former, []membership{id.latest(), id.membership}) {
		if known.token.Controller.Equal(parsed.Controller) {
			next = known
		}
	}
	if next.Token, err = parsed.Text(); err != nil {
		return err
	}
	switch next.token, next.Addresses, id.Candidate = parsed, nil, nil; {
	case next.sameLab(id.membership):
		id.membership = next
	case id.Admitted == "" || id.Revoked: // there is no lab to go on working for
		_, err := id.exchange(state, next)
		return err
	default:
		id.Candidate = &next
	}
	return save(filepath.Join(state, identityFile), id)
}

// latest is the membership of the token that the agent was given last.
func (i identity) latest() membership {
	if i.Candidate != nil {
		return *i.Candidate
	}
	return i.membership
}

// court asks the candidate's controller to accept this machine, in the background, while the agent goes on working.
func (a *agent) court(ctx context.Context) {
	candidate := a.identity.Candidate
	if candidate == nil || a.courting || a.surveyed.IsZero() {
		return
	}
	if !candidate.hasKey() {
		*candidate = candidate.renewed()
		if !a.stored(save(a.path(identityFile), a.identity)) {
			candidate.Seed = nil // a key that is not on the disk must not spend the token
			return
		}
	}
	a.courting = true
	next, hello := *candidate, a.hello()
	hello.Jobs, hello.Broker = nil, ""
	a.background.Go(func() {
		for failures := 0; sleep(ctx, link.Backoff(failures)); failures++ {
			answer, _, err := next.knock(ctx, hello, true, heartbeat)
			if err == nil && answer.Sync == nil && answer.Refusal == nil {
				err = errors.New("it does not answer")
			}
			if err == nil || next.unknown(err) {
				a.post(ctx, func() error { return a.courted(next, answer, err) })
				return
			}
			a.post(ctx, func() error {
				if ctx.Err() == nil {
					a.fail(fmt.Errorf("the new token is of another lab, so this machine stays in its own until that controller accepts it: %w", err))
				}
				return nil
			})
		}
	})
}

// courted acts on the answer of the candidate's controller.
func (a *agent) courted(next membership, answer protocol.Message, err error) error {
	a.courting = false
	switch refusal := answer.Refusal; {
	case answer.Sync != nil:
		a.Log.Warn("another lab has accepted this machine; a token of the old one would bring its identity there back", "broker", next.token.Broker.String())
		next.Admitted, next.Revoked, a.identity.Candidate = next.token.Invitation(), false, nil
		if _, err := a.identity.exchange(a.State, next); err != nil {
			return err
		}
		return errRenewed
	case refusal != nil && (refusal.Copy || refusal.Revoked && next.invited()):
		a.identity.Candidate.Seed = nil
		return nil
	case refusal != nil:
		err = errors.New(refusal.Reason)
	}
	a.identity.Candidate = nil
	a.stored(save(a.path(identityFile), a.identity))
	return fmt.Errorf("%w: %w. That token was of another lab, and this machine keeps its identity in its own", ErrRefused, err)
}
