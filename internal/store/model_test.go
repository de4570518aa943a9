package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

// model is what docs/chores.md and docs/admin.md promise of a lab.
type model struct {
	agents map[string]modelAgent // by ID, also those that have gone
	uses   map[string]int        // by token
	closed map[string]bool       // the tokens that were withdrawn
	series map[string]bool       // by job: whether it is still repeated
}

type modelAgent struct {
	name, token             string
	revoked, replaced, gone bool
	results                 int
}

func (m model) clone() model {
	return model{maps.Clone(m.agents), maps.Clone(m.uses), maps.Clone(m.closed), maps.Clone(m.series)}
}

func (m model) revoke(id string) {
	a := m.agents[id]
	a.revoked, a.replaced = true, false
	if m.agents[id] = a; m.uses[a.token] > 0 {
		m.uses[a.token], m.closed[a.token] = 0, true
	}
}

// restored returns the lab that a backup gives in place of this one.
func (m model) restored(backup model) model {
	next := backup.clone()
	for id, a := range m.agents {
		if _, known := next.agents[id]; a.revoked && !known {
			next.agents[id] = modelAgent{token: a.token, gone: true}
		}
		if a.revoked {
			next.revoke(id)
		}
	}
	for token := range next.uses {
		if m.closed[token] {
			next.uses[token], next.closed[token] = 0, true
		}
	}
	for job := range next.series {
		if repeated, known := m.series[job]; known && !repeated {
			next.series[job] = false
		}
	}
	return next
}

// chores does the same things to a store and to the model.
type chores struct {
	fixture
	model
	random  *rand.Rand
	tokens  map[string]protocol.Token // all that were ever made
	disks   map[string]string         // the token of each key that ever joined
	backups map[string]model          // by path
	steps   []string
}

func pick[T any](r *rand.Rand, from map[string]T, fits func(T) bool) string {
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(from)), func(k string) bool { return fits != nil && !fits(from[k]) })
	if len(keys) == 0 {
		return ""
	}
	return keys[r.IntN(len(keys))]
}

func (c *chores) expect(holds bool, format string, args ...any) {
	c.t.Helper()
	if !holds {
		c.t.Fatalf("%s, after:\n%s", fmt.Sprintf(format, args...), strings.Join(c.steps, "\n"))
	}
}

// boot has a machine say hello with its token, as the controller would hear it, and deliver a result if it is let in.
func (c *chores) boot(id, token string) {
	a, known := c.agents[id]
	admitted := known && !a.revoked && !a.gone || !known && c.uses[token] > 0
	c.update(func(tx *Tx) {
		h := protocol.Hello{Name: id, Invitation: token, Proof: c.tokens[token].Proof(id)}
		must(tx.WithdrawHeld(id, h))
		standing := must(tx.Standing(id, h.Invitation, h.Proof))
		c.expect((standing.Refusal == "") == admitted && standing.Revoked == a.revoked, "%s has the standing %+v", id, standing)
		if !admitted {
			return
		} else if !known {
			check(tx.Enrol(id, h))
			a, c.disks[id] = modelAgent{name: id, token: token}, token
			c.uses[token]--
		}
		must(tx.Greet(id, h))
		r := bare("x")
		r.Driver = fmt.Sprint(len(c.steps)) // so that prune finds no repeat
		_, _, err := tx.AddResult(id, protocol.Result{Job: protocol.AutoPrefix + r.Driver, Trigger: protocol.OnChange, Device: "x", Data: must(protocol.EncodeResult(r))})
		check(err)
		check(tx.exec("UPDATE agents SET enrolled = 0")) // any may replace any other
		a.results++
		c.agents[id] = a
	})
}

func (c *chores) step() {
	ctx, fresh := c.t.Context(), fmt.Sprint("n", len(c.steps))
	id := pick(c.random, c.agents, func(a modelAgent) bool { return !a.gone })
	heir := pick(c.random, c.agents, func(a modelAgent) bool { return !a.gone && !a.revoked })
	token, disk, job := pick(c.random, c.tokens, nil), pick(c.random, c.disks, nil), pick(c.random, c.series, func(repeated bool) bool { return repeated })
	a, backup := c.agents[id], pick(c.random, c.backups, nil)
	kinds := strings.Fields("invite join join join boot boot revoke withdraw replace replace rename forget repeat cancel prune backup restore")
	kind := kinds[c.random.IntN(len(kinds))]
	c.steps = append(c.steps, fmt.Sprint(kind, " ", []string{fresh, id, heir, token, disk, job, filepath.Base(backup)}))
	switch _, listed := c.uses[token]; {
	case kind == "invite" || token == "":
		made := protocol.Token{Secret: []byte(fresh)}
		token = made.Invitation()
		c.tokens[token], c.uses[token] = made, 1+c.random.IntN(5)
		check(c.Invite(ctx, made, c.uses[token], time.Now().Add(time.Hour)))
	case kind == "join":
		c.boot(fresh, token)
	case kind == "boot" && disk != "":
		c.boot(disk, c.disks[disk])
	case kind == "withdraw" && listed:
		must(c.Withdraw(ctx, token))
		c.uses[token], c.closed[token] = 0, true
	case kind == "revoke" && id != "":
		must(c.Revoke(ctx, true, a.name))
		c.revoke(id)
	case kind == "forget" && id != "":
		must(c.Forget(ctx, time.Time{}, true, a.name))
		c.agents[id] = modelAgent{token: a.token, gone: true}
		c.revoke(id)
	case kind == "rename" && id != "":
		check(c.Rename(ctx, a.name, fresh))
		a.name = fresh
		c.agents[id] = a
	case kind == "replace" && heir != "" && heir != id:
		next := c.agents[heir]
		must(c.Replace(ctx, a.name, next.name))
		next.name, next.results = a.name, next.results+a.results
		c.agents[heir], c.agents[id] = next, modelAgent{token: a.token, gone: true, revoked: a.revoked, replaced: !a.revoked}
	case kind == "repeat" && heir != "":
		check(c.AddJob(ctx, protocol.Job{ID: fresh, Expires: int64(c.random.IntN(2)) << 40}, "--all", []string{heir}))
		c.update(func(tx *Tx) { check(tx.Repeat(fresh, Selectors{}, time.Hour)) })
		c.series[fresh] = true
	case kind == "cancel" && job != "":
		must(c.Cancel(ctx, job))
		c.series[job] = false
	case kind == "prune":
		must(c.Prune(ctx, 0, true))
	case kind == "backup":
		path := filepath.Join(c.t.TempDir(), fresh)
		must(Backup(ctx, c.Dir, path))
		c.backups[path] = c.clone()
	case kind == "restore" && backup != "":
		c.restore(backup)
	}
}

// restore also checks that what is said is what was done.
func (c *chores) restore(backup string) {
	for job, repeated := range c.series { // a cancelled job may have been deleted, and the memory of it too
		if !repeated && c.db.QueryRow("SELECT 1 FROM jobs WHERE id = ?", job).Scan(new(int)) != nil {
			delete(c.series, job)
		}
	}
	check(c.Close())
	r, was := must(Restore(c.t.Context(), c.Dir, backup, false)), c.model
	c.Store, c.model = must(Open(c.Dir)), was.restored(c.backups[backup])
	for token, uses := range was.uses {
		c.expect(slices.Contains(r.Undone.Revived, token) == (c.uses[token] > uses), "restore says that %v have their uses back", r.Undone.Revived)
	}
	for job, repeated := range c.series {
		c.expect(slices.Contains(r.Repeated, job) == repeated && slices.Contains(r.Undone.Cancelled, job) == (!repeated && c.backups[backup].series[job]),
			"restore says that %v go on, and %v stay cancelled", r.Repeated, r.Undone.Cancelled)
	}
	for id, a := range c.agents {
		c.expect(a.gone || slices.Contains(r.Undone.Replaced, a.name) == was.agents[id].replaced, "restore says that %v were replaced", r.Undone.Replaced)
	}
}

func (c *chores) compare() {
	ctx, got, want := c.t.Context(), map[string]string{}, map[string]string{}
	results := map[string]int{}
	for _, d := range must(c.Devices(ctx)) {
		results[d.AgentID] += len(d.Runs)
	}
	for _, a := range must(c.Agents(ctx)) {
		got[a.ID] = fmt.Sprint(a.Name, " ", a.Revoked, results[a.ID])
	}
	for _, token := range must(c.Tokens(ctx)) {
		got[token.ID] = fmt.Sprint(token.Uses)
	}
	for _, s := range must(c.Schedules(ctx)) {
		got[s.Job] = "repeated"
	}
	for id, a := range c.agents {
		if !a.gone {
			want[id] = fmt.Sprint(a.name, " ", a.revoked, a.results)
		}
	}
	for token, uses := range c.uses {
		want[token] = fmt.Sprint(uses)
	}
	for job, repeated := range c.series {
		if repeated {
			want[job] = "repeated"
		}
	}
	c.expect(maps.Equal(got, want), "the store has\n%v\nand the model\n%v", got, want)
}

func TestChoresAgreeWithTheModel(t *testing.T) {
	seeds := uint64(6)
	if testenv.Slow() {
		seeds = 60
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			c := &chores{fixture: fixture{must(Create(t.TempDir())), t}, random: rand.New(rand.NewPCG(seed, 22)),
				model:  model{map[string]modelAgent{}, map[string]int{}, map[string]bool{}, map[string]bool{}},
				tokens: map[string]protocol.Token{}, disks: map[string]string{}, backups: map[string]model{}}
			defer func() { check(c.Close()) }()
			for range 80 {
				c.step()
				c.compare()
			}
		})
	}
}
