package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/clock"
	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// placeLife is how long a place in a job lasts without a word from the controller, which frees it after as long.
const placeLife = 100 * time.Second

// timetable is when the agent may work.
type timetable struct {
	terms   protocol.Terms
	unsaved bool
	// unknown is set while the terms cannot be read. Not to work is then the lesser harm.
	unknown error
	limits  hours.Limits
	rest    protocol.Rest
	minute  int64 // in which the rest was worked out
}

func (a *agent) restoreTerms() error {
	var terms protocol.Terms
	switch err := a.read(a.path(termsFile), &terms, nil); {
	case errors.Is(err, errNewer):
		return err
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		a.timetable.unknown = errors.New("their file is damaged, and the controller has not sent them again")
	default:
		a.timetable.set(terms)
	}
	return nil
}

func (t *timetable) set(terms protocol.Terms) {
	t.terms, t.minute = terms, 0
	t.limits.Given, t.unknown = hours.Parse(terms.Hours)
}

// agree takes the controller's terms, and keeps them for when it is away.
func (a *agent) agree(terms protocol.Terms) {
	if t := &a.timetable; terms != t.terms || t.unknown != nil {
		t.set(terms)
		a.saveTerms()
	}
}

func (a *agent) saveTerms() {
	a.timetable.unsaved = !a.stored(save(a.path(termsFile), a.timetable.terms))
}

// keepTerms works out whether the agent may work now, and halts any work that has to wait.
func (a *agent) keepTerms() {
	t, now := &a.timetable, clock.Now()
	// A pause goes by the controller's clock. Its offset is rounded, or each answer would move the end by a second.
	skew := int64((time.Duration(a.ledger.Offset) * time.Second).Truncate(time.Minute).Seconds())
	if t.limits.PausedUntil = 0; t.terms.PausedUntil != 0 {
		t.limits.PausedUntil = t.terms.PausedUntil - skew
	}
	rest := t.rest
	switch {
	case t.unknown != nil:
		rest = protocol.Rest{Reason: "it cannot read its hours: " + t.unknown.Error()}
	case t.limits.Allow(now):
		rest = protocol.Rest{}
	case rest.Reason == "" || t.minute != now.Unix()/60:
		reason, until := t.limits.Rest(now)
		if rest, t.minute = (protocol.Rest{Reason: reason}), now.Unix()/60; !until.IsZero() {
			rest.Until = until.Unix() + skew
		}
	}
	if rest.Reason = text.Clip(rest.Reason, protocol.MaxReason); rest.Reason != t.rest.Reason {
		a.Log.Info("the agent's hours", "may_work", rest.Reason == "", "reason", rest.Reason)
	}
	t.rest = rest
	for _, j := range a.jobs {
		if a.heldFor(j) == "" {
			continue
		}
		if j.underWay = false; a.working != nil && a.working.job == j {
			a.working.cancel()
		}
		// The device is looked at again when the job may go on. To call it busy until then would cost the job its turn.
		for _, id := range a.remaining(j) {
			if time.Now().After(a.busyUntil[id]) {
				delete(a.busyWhy, id)
			}
		}
	}
}

// heldFor says what a job must wait for, whether or not its devices are free.
func (a *agent) heldFor(j *job) string {
	switch s := a.session; {
	case j.Checkup:
	case a.timetable.rest.Reason != "":
		return a.timetable.rest.Reason
	case j.AtMost > 0 && (s == nil || time.Since(s.answeredAt) > placeLife || !slices.Contains(s.places, j.ID)):
		return fmt.Sprintf("it waits for a place, with --at-most %d", j.AtMost)
	}
	return ""
}
