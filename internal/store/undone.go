package store

import (
	"errors"
	"slices"

	"github.com/tcprobe/tcprobe/protocol"
)

// Undone is what the replaced database knew and the backup does not.
type Undone struct {
	// Revoked names the agents that were revoked after the backup. They stay revoked.
	Revoked []string `json:"still_revoked"`
	// Unknown names the agents that joined after the backup.
	Unknown []string `json:"unknown_agents"`
	// Replaced names the agents that were replaced after the backup. That is undone.
	Replaced []string `json:"replaced_agents"`
	// Jobs lists the jobs that were made after the backup. The answers to those in VectorJobs do not come back, and those
	// in Series are no longer repeated.
	Jobs       []string `json:"lost_jobs"`
	VectorJobs []string `json:"lost_vector_jobs"`
	Series     []string `json:"lost_series"`
	// Cancelled lists the series that were cancelled after the backup. They stay cancelled.
	Cancelled []string `json:"still_cancelled"`
	// Reopened lists the jobs that had ended, and are open in the backup.
	Reopened []string `json:"reopened_jobs"`
	// Results counts what agents had delivered, and Imports names the machines whose imported results are gone.
	Results int      `json:"missing_results"`
	Imports []string `json:"lost_imports"`
	// Tokens lists those that were made after the backup, and Revived those that have more uses in it.
	Tokens  []string `json:"lost_tokens"`
	Revived []string `json:"revived_tokens"`
	// Partial is set if the replaced database was damaged, so that these lists may be short.
	Partial bool `json:"partial"`
}

// census is as much of a database as a restore compares.
type census struct {
	agents  map[string]member
	jobs    map[string]jobFacts
	results map[[3]string]string
	tokens  map[string]tokenFacts
	held    [][2]string // the rows of holdings
	// A restore carries these over. They are nil before version 3, and where they could not be read.
	terms   map[string]protocol.Terms
	changes []Change
	notices map[string][]byte
	partial bool
}

type member struct {
	name, invitation        string
	enrolled                int64
	revoked, replaced, gone bool // revoked is not set for one that was only replaced
}

type jobFacts struct{ open, vectors, repeated bool }

type tokenFacts struct {
	uses      int
	withdrawn bool
}

// census reads a database of any version. After an error it holds what could be read.
func (t *Tx) census(found int) (census, error) {
	c := census{agents: map[string]member{}, jobs: map[string]jobFacts{}, results: map[[3]string]string{}, tokens: map[string]tokenFacts{}}
	gone, replaced, withdrawn, repeated, holdings := "gone", "replaced", "withdrawn", "id IN (SELECT job FROM schedules)", "holdings"
	switch found {
	case 1:
		gone, replaced, withdrawn, repeated, holdings = "false", "false", "false", "false", "(SELECT id AS agent, invitation FROM agents)"
	case 2: // as schema/3.sql tells them
		replaced = "gone AND invitation IN (SELECT id FROM invitations WHERE uses > 0)"
	}
	var id, machine string
	var m member
	var job jobFacts
	var token tokenFacts
	var key [3]string
	err := errors.Join(
		t.each("SELECT id, name, invitation, enrolled, revoked, "+replaced+", "+gone+" FROM agents", nil,
			[]any{&id, &m.name, &m.invitation, &m.enrolled, &m.revoked, &m.replaced, &m.gone}, func() error {
				m.revoked = m.revoked && !m.replaced
				c.agents[id] = m
				return nil
			}),
		t.each("SELECT id, uses, "+withdrawn+" FROM invitations", nil, []any{&id, &token.uses, &token.withdrawn}, func() error {
			c.tokens[id] = token
			return nil
		}),
		t.each("SELECT agent, invitation FROM "+holdings, nil, []any{&key[0], &key[1]}, func() error {
			c.held = append(c.held, [2]string(key[:]))
			return nil
		}),
		t.each("SELECT id, EXISTS (SELECT 1 FROM tasks WHERE job = jobs.id AND open), vectors > 0, "+repeated+" FROM jobs", nil,
			[]any{&id, &job.open, &job.vectors, &job.repeated}, func() error {
				c.jobs[id] = job
				return nil
			}),
		t.each("SELECT job, agent, device, machine FROM runs", nil, []any{&key[0], &key[1], &key[2], &machine}, func() error {
			c.results[key] = machine
			return nil
		}))
	if found >= 3 && err == nil {
		var errs [3]error
		c.changes, errs[0] = t.changes()
		c.notices, errs[1] = t.notices()
		if c.terms, errs[2] = t.AllTerms(); errs[2] != nil {
			c.terms = nil
		}
		err = errors.Join(errs[:]...)
	}
	c.partial = err != nil
	return c, err
}

// succeed makes a backup the successor of a later database. What was stopped on purpose stays so; the rest is only told.
func (s *Store) succeed(t *Tx, was census) (*Undone, error) {
	u := &Undone{Partial: was.partial}
	if err := errors.Join(s.keepStopped(t, was, u), t.carryOver(was)); err != nil {
		return nil, err
	}
	now, err := t.census(version)
	if err != nil {
		return nil, err
	}
	for id, m := range was.agents {
		if known, ok := now.agents[id]; !ok && !m.gone {
			u.Unknown = append(u.Unknown, m.name)
		} else if ok && m.replaced && !known.gone {
			u.Replaced = append(u.Replaced, known.name)
		}
	}
	for id, token := range was.tokens {
		if before, ok := now.tokens[id]; !ok && token.uses > 0 {
			u.Tokens = append(u.Tokens, id)
		} else if before.uses > token.uses {
			u.Revived = append(u.Revived, id)
		}
	}
	for id, job := range was.jobs {
		again, ok := now.jobs[id]
		for list, belongs := range map[*[]string]bool{&u.Jobs: !ok, &u.VectorJobs: !ok && job.vectors,
			&u.Series: job.repeated && !again.repeated, &u.Reopened: again.open && !job.open} {
			if belongs {
				*list = append(*list, id)
			}
		}
	}
	for key, machine := range was.results {
		switch _, ok := now.results[key]; {
		case ok, slices.Contains(u.VectorJobs, key[0]):
		case machine != "":
			u.Imports = append(u.Imports, machine)
		default:
			u.Results++
		}
	}
	for _, list := range []*[]string{&u.Revoked, &u.Unknown, &u.Replaced, &u.Jobs, &u.VectorJobs, &u.Series, &u.Cancelled, &u.Reopened,
		&u.Imports, &u.Tokens, &u.Revived} {
		*list = append([]string{}, slices.Compact(slices.Sorted(slices.Values(*list)))...)
	}
	return u, nil
}

// keepStopped repeats the later database's revocations, withdrawals and cancellations of series.
func (s *Store) keepStopped(t *Tx, was census, u *Undone) error {
	now, err := t.census(version)
	if err != nil {
		return err
	}
	for _, held := range was.held {
		if was.agents[held[0]].revoked {
			err = errors.Join(err, t.exec("INSERT OR IGNORE INTO holdings VALUES (?, ?)", held[0], held[1]))
		}
	}
	for id, m := range was.agents {
		if !m.revoked {
			continue
		}
		known, ok := now.agents[id]
		if !ok { // the row is there only to shut the key out
			err = errors.Join(err, t.exec("INSERT INTO agents (id, name, invitation, enrolled, last_seen, gone) VALUES (?1, '/' || ?1, ?2, ?3, ?3, 1)",
				id, m.invitation, m.enrolled))
			known = member{name: m.name, gone: m.gone}
		}
		if !known.revoked && !known.gone {
			u.Revoked = append(u.Revoked, known.name)
		}
		_, revoking := t.Revoke(id)
		err = errors.Join(err, revoking)
	}
	for id, token := range was.tokens {
		if token.withdrawn {
			err = errors.Join(err, t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE id = ?", id))
		}
	}
	for id, job := range now.jobs {
		if later, ok := was.jobs[id]; job.repeated && ok && !later.repeated {
			_, cancelling := s.cancel(t, id)
			u.Cancelled, err = append(u.Cancelled, id), errors.Join(err, cancelling)
		}
	}
	return err
}

// carryOver keeps the later database's hours and pauses, its record of changes, and what its webhook was told.
func (t *Tx) carryOver(was census) (err error) {
	for id, m := range was.agents {
		if terms := was.terms[id]; was.terms != nil && !m.gone {
			err = errors.Join(err, t.exec("UPDATE agents SET hours = ?, paused = ? WHERE id = ?", terms.Hours, terms.PausedUntil, id))
		}
	}
	for _, c := range was.changes {
		err = errors.Join(err, t.record(c))
	}
	if was.notices != nil {
		err = errors.Join(err, t.exec("DELETE FROM notices"), t.setNotices(was.notices))
	}
	return err
}
