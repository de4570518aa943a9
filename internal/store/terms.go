package store

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/protocol"
)

// Timetable is when an agent may work.
type Timetable struct {
	// Hours is those that an administrator gave it. It is empty for any.
	Hours  string `json:"hours,omitempty"`
	Paused bool   `json:"paused,omitempty"`
	// PausedUntil is zero if only "agents resume" ends the pause.
	PausedUntil time.Time `json:"paused_until,omitzero"`
	// Resting says why it may not work now, and RestsUntil when it next may, if that is known.
	Resting    string    `json:"resting,omitempty"`
	RestsUntil time.Time `json:"rests_until,omitzero"`
	// HeldBack is set if it has hours or a pause that its release cannot keep, so that the controller holds its jobs back.
	// Unheard is set if it could keep them, and has not heard of the latest.
	HeldBack bool `json:"held_back,omitempty"`
	Unheard  bool `json:"unheard,omitempty"`
}

// KeepsHours reports whether an agent's release keeps to its hours, and follows the controller to a new address.
func (p Profile) KeepsHours() bool { return slices.Contains(p.Abilities, protocol.HoursAbility) }

// restKey is all that decides whether an agent may work.
type restKey struct {
	protocol.Terms
	own       string
	zoned     bool
	utcOffset int
}

// rest works out whether an agent may work, without asking it. An older agent does not tell its time zone, so the
// controller's stands in.
func (t *Tx) rest(terms protocol.Terms, p Profile) protocol.Rest {
	key := restKey{terms, p.OwnHours, p.KeepsHours(), p.UTCOffset}
	rest, known := t.rests[key]
	if known || terms == (protocol.Terms{}) && p.OwnHours == "" {
		return rest
	}
	now, limits := t.now, hours.Limits{PausedUntil: terms.PausedUntil}
	if key.zoned {
		now = now.In(time.FixedZone("", p.UTCOffset))
	}
	limits.Given, _ = hours.Parse(terms.Hours) // each was checked where it was set
	limits.Own, _ = hours.Parse(p.OwnHours)
	reason, until := limits.Rest(now)
	if rest.Reason = reason; !until.IsZero() {
		rest.Until = until.Unix()
	}
	t.rests[key] = rest
	return rest
}

// timetable describes an agent's terms. Its own word stands while it is online and has heard them.
func (t *Tx) timetable(terms protocol.Terms, p Profile, online bool) Timetable {
	h := Timetable{Hours: terms.Hours, Paused: terms.PausedUntil > t.now.Unix()}
	if h.Paused && terms.PausedUntil != hours.Indefinitely {
		h.PausedUntil = unix(terms.PausedUntil)
	}
	h.HeldBack, h.Unheard = !p.KeepsHours() && (h.Paused || h.Hours != ""), p.KeepsHours() && p.Heard != terms
	rest := p.Rest
	if !online || h.HeldBack || h.Unheard {
		rest = t.rest(terms, p)
	}
	if h.Resting = rest.Reason; rest.Until != 0 {
		h.RestsUntil = unix(rest.Until)
	}
	return h
}

// Terms returns the terms of an agent, and the jobs in which it has a place.
func (t *Tx) Terms(agent string) (terms protocol.Terms, places []string, err error) {
	var job string
	err = errors.Join(t.row("SELECT hours, paused FROM agents WHERE id = ?", agent).Scan(&terms.Hours, &terms.PausedUntil),
		t.each("SELECT job FROM tasks WHERE agent = ? AND open AND placed LIMIT ?", []any{agent, protocol.MaxJobs}, []any{&job}, func() error {
			places = append(places, job)
			return nil
		}))
	return terms, places, err
}

// AllTerms returns the terms of each agent that has any.
func (t *Tx) AllTerms() (map[string]protocol.Terms, error) {
	all := map[string]protocol.Terms{}
	var id string
	var terms protocol.Terms
	return all, t.each("SELECT id, hours, paused FROM agents WHERE hours != '' OR paused != 0", nil, []any{&id, &terms.Hours, &terms.PausedUntil}, func() error {
		all[id] = terms
		return nil
	})
}

// SetHours gives weekly hours to the agents with these IDs.
func (s *Store) SetHours(ctx context.Context, week hours.Week, agents []string) error {
	return s.setTerm(ctx, "hours", week.String(), agents)
}

// Pause pauses the agents with these IDs until a time, which may be [hours.Indefinitely]. Zero resumes them.
func (s *Store) Pause(ctx context.Context, until int64, agents []string) error {
	return s.setTerm(ctx, "paused", until, agents)
}

func (s *Store) setTerm(ctx context.Context, column string, value any, agents []string) error {
	return s.Update(ctx, func(t *Tx) (err error) {
		for _, id := range agents {
			err = errors.Join(err, t.exec("UPDATE agents SET "+column+" = ? WHERE id = ?", value, id))
		}
		return errors.Join(err, t.revise())
	})
}
