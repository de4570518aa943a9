package store

import (
	"errors"
	"maps"
	"slices"
)

// Undone is what the replaced database knew and the backup does not.
type Undone struct {
	// Revoked names the agents that were revoked after the backup. They stay revoked.
	Revoked []string `json:"still_revoked"`
	// Unknown names the agents that joined after the backup.
	Unknown []string `json:"unknown_agents"`
	Jobs    []string `json:"lost_jobs"`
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
	agents    map[string]member
	jobs      map[string]bool // whether it is open
	results   map[[3]string]string
	tokens    map[string]int
	withdrawn []string
	partial   bool
}

type member struct {
	name, invitation string
	enrolled         int64
	revoked, gone    bool
}

// census reads a database of any version. After an error it holds what could be read.
func (t *Tx) census(found int) (census, error) {
	c := census{agents: map[string]member{}, jobs: map[string]bool{}, results: map[[3]string]string{}, tokens: map[string]int{}}
	gone, withdrawn := "gone", "withdrawn OR id IN (SELECT holdings.invitation FROM holdings JOIN agents ON agents.id = agent WHERE revoked)"
	if found == 1 {
		gone, withdrawn = "false", "id IN (SELECT invitation FROM agents WHERE revoked)"
	}
	var id, machine string
	var m member
	var key [3]string
	var flag bool
	var uses int
	agentsErr := t.each("SELECT id, name, invitation, enrolled, revoked, "+gone+" FROM agents", nil,
		[]any{&id, &m.name, &m.invitation, &m.enrolled, &m.revoked, &m.gone}, func() error {
			c.agents[id] = m
			return nil
		})
	err := errors.Join(agentsErr,
		t.each("SELECT id, uses, uses = 0 AND ("+withdrawn+") FROM invitations", nil, []any{&id, &uses, &flag}, func() error {
			if c.tokens[id] = uses; flag {
				c.withdrawn = append(c.withdrawn, id)
			}
			return nil
		}),
		t.each("SELECT id, EXISTS (SELECT 1 FROM tasks WHERE job = jobs.id AND open) FROM jobs", nil, []any{&id, &flag}, func() error {
			c.jobs[id] = flag
			return nil
		}),
		t.each("SELECT job, agent, device, machine FROM runs", nil, []any{&key[0], &key[1], &key[2], &machine}, func() error {
			c.results[key] = machine
			return nil
		}))
	c.partial = err != nil
	return c, err
}

// succeed makes a backup the successor of a later database. Whoever was shut out stays so; the rest is only told.
func (t *Tx) succeed(was census) (*Undone, error) {
	now, err := t.census(version)
	if err != nil {
		return nil, err
	}
	u := &Undone{Partial: was.partial}
	for id, m := range was.agents {
		switch known, ok := now.agents[id]; {
		case m.revoked && !known.revoked:
			if ok {
				m.name = known.name
			} else { // the row is there only to shut the key out
				err = errors.Join(err, t.exec("INSERT INTO agents (id, name, invitation, enrolled, last_seen, gone) VALUES (?1, '/' || ?1, ?2, ?3, ?3, 1)",
					id, m.invitation, m.enrolled))
			}
			_, revoking := t.Revoke(id)
			if err = errors.Join(err, revoking); ok || !m.gone {
				u.Revoked = append(u.Revoked, m.name)
			}
		case !ok:
			u.Unknown = append(u.Unknown, m.name)
		}
	}
	for _, id := range was.withdrawn {
		err = errors.Join(err, t.exec("UPDATE invitations SET uses = 0, withdrawn = 1 WHERE id = ? AND uses > 0", id))
	}
	for id, uses := range was.tokens {
		switch before, ok := now.tokens[id]; {
		case !ok && uses > 0:
			u.Tokens = append(u.Tokens, id)
		case before > uses && !slices.Contains(was.withdrawn, id):
			u.Revived = append(u.Revived, id)
		}
	}
	for id, open := range was.jobs {
		if again, ok := now.jobs[id]; !ok {
			u.Jobs = append(u.Jobs, id)
		} else if again && !open {
			u.Reopened = append(u.Reopened, id)
		}
	}
	imports := map[string]bool{}
	for key, machine := range was.results {
		switch _, ok := now.results[key]; {
		case ok:
		case machine != "":
			imports[machine] = true
		default:
			u.Results++
		}
	}
	u.Imports = slices.Collect(maps.Keys(imports))
	for _, list := range []*[]string{&u.Revoked, &u.Unknown, &u.Jobs, &u.Reopened, &u.Imports, &u.Tokens, &u.Revived} {
		*list = append([]string{}, slices.Sorted(slices.Values(*list))...)
	}
	return u, err
}
