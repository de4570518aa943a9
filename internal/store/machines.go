package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tcprobe/tcprobe/protocol"
)

// checkText refuses a name or a label that could not be shown, or typed again.
func checkText(what, s string) error {
	if len(s) > protocol.MaxName || s != strings.TrimSpace(s) || !utf8.ValidString(s) || strings.ContainsFunc(s, unicode.IsControl) {
		return fmt.Errorf("%.60q cannot be %s: use at most %d bytes, with no control character and no space at either end", s, what, protocol.MaxName)
	}
	return nil
}

// Rename gives an agent a name, which it keeps whatever it calls itself.
func (s *Store) Rename(ctx context.Context, old, name string) error {
	if name == "" || strings.Contains(name, "/") || strings.HasSuffix(name, importedMark) {
		return fmt.Errorf("%.60q cannot be a name: reports use / and %s in the addresses of devices", name, importedMark)
	}
	if err := checkText("a name", name); err != nil {
		return err
	}
	return s.Update(ctx, func(t *Tx) error {
		names, err := s.names(t)
		if err != nil {
			return err
		}
		a, err := names.Agent(old)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(names.Agents, func(b Agent) bool { return b.ID != a.ID && (b.ID == name || strings.EqualFold(b.Name, name)) }) {
			return fmt.Errorf(`another agent is named %.60q: if the two are one machine, use "tcprobe agents replace"`, name)
		}
		return errors.Join(t.exec("UPDATE agents SET name = ?, pinned = 1 WHERE id = ?", name, a.ID), t.revise())
	})
}

// Label sets labels on the agents whose name fits a pattern, and returns those. A nil value removes a label, even one
// that the agent gives itself.
func (s *Store) Label(ctx context.Context, pattern string, labels map[string]*string) (changed []Agent, err error) {
	for key, value := range labels {
		if err = errors.Join(err, checkText("a label", key)); value != nil {
			err = errors.Join(err, checkText("a label", *value))
		}
	}
	if err != nil {
		return nil, err
	}
	err = s.Update(ctx, func(t *Tx) error {
		agents, err := s.selected(t, pattern)
		for _, a := range agents {
			err = errors.Join(err, t.label(a.ID, labels))
		}
		if err != nil {
			return err
		}
		changed, err = s.selected(t, pattern)
		if i := slices.IndexFunc(changed, func(a Agent) bool { return len(a.Labels) > protocol.MaxLabels }); i >= 0 {
			return fmt.Errorf("%.60q would have %d labels, and an agent has at most %d", changed[i].Name, len(changed[i].Labels), protocol.MaxLabels)
		}
		return err
	})
	return changed, err
}

// given returns the labels that an administrator has set or removed.
func (t *Tx) given(id string) (labels map[string]*string, err error) {
	var data []byte
	if err = t.row("SELECT labels FROM agents WHERE id = ?", id).Scan(&data); err == nil {
		err = json.Unmarshal(data, &labels)
	}
	return labels, err
}

func (t *Tx) label(id string, changes map[string]*string) error {
	labels, err := t.given(id)
	if err != nil {
		return err
	}
	maps.Copy(labels, changes)
	data, err := json.Marshal(labels)
	if err != nil {
		return err
	}
	return t.exec("UPDATE agents SET labels = ? WHERE id = ?", string(data), id)
}

// Replacement is what [Store.Replace] did.
type Replacement struct {
	Name    string `json:"name"`
	Results int    `json:"results"`
	Jobs    int    `json:"jobs"` // unfinished ones, which the new agent is now to run
}

// Replace makes two agents one machine. The new one takes the old one's name, labels, hours, results and jobs, and the old
// one's key is shut out. That is no revocation: no token is withdrawn, now or later.
func (s *Store) Replace(ctx context.Context, oldName, newName string) (r Replacement, err error) {
	err = s.Update(ctx, func(t *Tx) error {
		old, next, err := s.pair(t, oldName, newName)
		if err != nil {
			return err
		}
		// The old machine's labels outrank those that an image came with, and not those that were given since.
		labels, err := t.given(old.ID)
		if err != nil {
			return err
		}
		for key, value := range old.Labels {
			labels[key] = &value
		}
		later, err := t.given(next.ID)
		if err != nil {
			return err
		}
		maps.Copy(labels, later)
		r.Name = old.Name
		if r.Results, r.Jobs, err = t.bequeath(old.ID, next.ID); err != nil {
			return err
		}
		return errors.Join(t.label(next.ID, labels), t.exec("UPDATE agents SET replaced = NOT revoked WHERE id = ?", old.ID), t.retire(old.ID),
			t.exec(`UPDATE agents SET name = ?, pinned = 1, note = '', hours = iif(agents.hours = '', old.hours, agents.hours), paused = max(agents.paused, old.paused)
				FROM (SELECT hours, paused FROM agents WHERE id = ?) old WHERE id = ?`, old.Name, old.ID, next.ID))
	})
	return r, err
}

// pair finds the two agents of a replacement, which cannot be undone, and refuses what looks like a slip.
func (s *Store) pair(t *Tx, oldName, newName string) (old, next Agent, err error) {
	names, err := s.names(t)
	if err != nil {
		return old, next, err
	}
	old, oldErr := names.Agent(oldName)
	next, newErr := names.Agent(newName)
	if err := errors.Join(oldErr, newErr); err != nil {
		return old, next, err
	}
	const order = "name the old agent first, and then the one that takes its place"
	switch {
	case old.ID == next.ID:
		err = errors.New("those are one agent: " + order)
	case next.Revoked:
		err = fmt.Errorf("%.60q was revoked: %s", next.Name, order)
	case old.Online:
		err = fmt.Errorf(`%.60q is online: %s. If it is the old one, stop it or use "tcprobe revoke" first`, old.Name, order)
	case !old.Revoked && old.Enrolled.After(next.LastSeen):
		err = fmt.Errorf("%.60q joined after %.60q was last seen: %s", old.Name, next.Name, order)
	}
	return old, next, err
}

// bequeath moves an agent's results and tasks to another, and counts the results and the tasks that will still run.
func (t *Tx) bequeath(from, to string) (results, jobs int, err error) {
	const theirs = "job IN (SELECT job FROM tasks WHERE agent = ?2 OR agent = ?1 AND open UNION SELECT job FROM " + arrived + " WHERE agent = ?2)"
	err = t.row(`SELECT (SELECT count(*) FROM runs WHERE agent = ?1), count(*) FROM tasks JOIN jobs ON jobs.id = job
		WHERE agent = ?1 AND open AND expires > ?2`, from, t.now.Unix()).Scan(&results, &jobs)
	for _, statement := range []string{
		// A job has one result for each device of an agent. The heir's stands, and the other stays in the history.
		"UPDATE runs SET job = job || '" + bygone + "' || ?1 WHERE agent = ?1 AND " + theirs,
		"DELETE FROM deleted WHERE agent = ?1 AND " + theirs,
		"UPDATE runs SET agent = ?2 WHERE agent = ?1",
		"UPDATE deleted SET agent = ?2 WHERE agent = ?1",
		"UPDATE tasks SET state = 'waiting', reason = '', follows = '' WHERE agent = ?1 AND open AND agent != ?2",
		"INSERT OR IGNORE INTO tasks (job, agent, state, reason, open, follows) SELECT job, ?2, state, reason, open, follows FROM tasks WHERE agent = ?1",
	} {
		err = errors.Join(err, t.exec(statement, from, to))
	}
	return results, jobs, err
}

// bygone parts the ID of a run's job from that of the replaced agent which ran it.
const bygone = "/"

// retire hides an agent that has no results left, and shuts its key out. Its tasks are hidden with it, and swept away
// once no broker retains them.
func (t *Tx) retire(id string) error {
	return errors.Join(t.exec("UPDATE tasks SET state = ?, open = 0 WHERE agent = ?", Cancelled, id),
		t.exec("DELETE FROM deleted WHERE agent = ?", id), t.revise(),
		t.exec(`UPDATE agents SET gone = 1, revoked = 1, online = 0, pinned = 0,
			name = '/' || id, profile = '{}', labels = '{}', note = '' WHERE id = ?`, id))
}
