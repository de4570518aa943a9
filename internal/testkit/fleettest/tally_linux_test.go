package fleettest

import (
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/agent"
	"github.com/tcprobe/tcprobe/internal/store"
)

// delivery names a result by its job, its agent's name and its device.
type delivery [3]string

// tally is what the fault run knows apart from the lab, whose own memory it takes away again and again.
type tally struct {
	vectors map[string]int    // the number in each job
	stored  map[delivery]bool // every result that the database has ever held
	undone  map[delivery]bool // those that a restore has taken away
	// uncopied holds a job and an agent that was killed while a full disk kept it from saving a copy of its result.
	uncopied map[[2]string]bool
}

func newTally() tally {
	return tally{map[string]int{}, map[delivery]bool{}, map[delivery]bool{}, map[[2]string]bool{}}
}

// note counts the rows of each result in a database, and remembers that it had them.
func (t tally) note(database string) map[delivery]int {
	db := Must(sql.Open("sqlite", database+"?_pragma=busy_timeout(60000)"))
	defer db.Close()
	rows := Must(db.Query("SELECT job, name, device FROM runs JOIN results ON run = runs.id JOIN agents ON agents.id = agent"))
	defer rows.Close()
	now := map[delivery]int{}
	for rows.Next() {
		var d delivery
		Check(rows.Scan(&d[0], &d[1], &d[2]))
		now[d]++
	}
	Check(rows.Err())
	for d := range t.stored {
		if now[d] == 0 {
			t.undone[d] = true
		}
	}
	for d := range now {
		t.stored[d] = true
	}
	return now
}

// missing sorts the results that the database once held and now lacks. One of a job that a restore took away can come
// back only from its agent's copy, which an agent of the first release does not keep.
func (s *storm) missing() (lost []delivery, ofOld, uncopied int) {
	now := s.note(s.database())
	for d := range s.stored {
		switch {
		case now[d] > 0:
		case slices.ContainsFunc(s.agents, func(h *host) bool { return h.old && h.name == d[1] }):
			ofOld++
		case s.uncopied[[2]string{d[0], d[1]}]:
			uncopied++
		default:
			lost = append(lost, d)
		}
	}
	return lost, ofOld, uncopied
}

// quiet reports whether all are online, no work is left, and nothing is lost.
func (s *storm) quiet() bool {
	agents := s.Agents()
	if len(agents) < len(s.agents) || slices.ContainsFunc(agents, func(a store.Agent) bool { return !a.Online }) ||
		len(Must(s.Store.OpenJobs(s.t.Context()))) > 0 || slices.ContainsFunc(s.agents, func(h *host) bool {
		status := Must(agent.ReadStatus(h.state))
		return status.Jobs+status.WaitingResults > 0
	}) {
		s.why = fmt.Sprintf("the agents are %+v, and the open jobs %+v", agents, Must(s.Store.OpenJobs(s.t.Context())))
		return false
	}
	lost, _, _ := s.missing()
	s.why = fmt.Sprint("these results are lost: ", lost)
	return lost == nil
}

func (s *storm) verify() {
	t, ctx := s.t, s.t.Context()
	Check(s.Store.Check(ctx))
	if agents := s.Agents(); len(agents) != len(s.agents) || slices.ContainsFunc(agents, func(a store.Agent) bool {
		return a.Note != "" || a.Problem != "" && !strings.HasPrefix(a.Problem, "cannot write")
	}) {
		t.Fatalf("the agents are %+v", agents)
	}
	jobs := Must(s.Store.Jobs(ctx))
	for _, job := range jobs {
		vectors, ours := s.vectors[job.ID]
		if !ours || len(job.Agents) != len(s.agents) {
			t.Fatalf("nobody asked for %+v", job)
		}
		for i, task := range job.Agents {
			if task.State != store.Done || task.Results != len(s.agents[i].devices) || task.Findings > 0 {
				t.Errorf("job %s: %+v", job.ID, task)
			}
		}
		if vectors == 0 {
			continue
		}
		sent, answers, err := s.Store.Answers(ctx, job.ID)
		Check(err)
		for _, a := range answers {
			if a.Simulated && (len(a.Dots) != 1 || fmt.Sprint(a.Dots[0].D) != fmt.Sprint(sent.C)) {
				t.Errorf("job %s: %s did not find that 1×0 + c is c", job.ID, a.Agent)
			}
		}
	}
	for _, d := range Must(s.Store.Devices(ctx)) {
		runs := map[string]int{}
		for _, r := range d.Runs {
			if runs[r.Job]++; r.Error != "" || r.Job != "" && runs[r.Job] > 1 {
				t.Errorf("%s/%s has a failed or second run for job %s: %s", d.Agent, d.ID, r.Job, r.Error)
			}
		}
		if runs[""] == 0 {
			t.Errorf("%s/%s did not probe when it enrolled", d.Agent, d.ID)
		}
	}
	for _, h := range s.hosts() {
		if log := h.Log.String(); strings.Contains(log, "panic") || strings.Contains(log, "damaged") || h.Stop() != 0 {
			t.Errorf("%s did not end well", h.name)
		}
	}
	lost, ofOld, uncopied := s.missing()
	if rows := slices.Collect(maps.Values(s.note(s.database()))); lost != nil || slices.Max(rows) > 1 {
		t.Errorf("a result is stored %d times, and these are lost: %v", slices.Max(rows), lost)
	}
	t.Logf("faults: %v; %d jobs, of which restores took %d; %d results. Restores took %d results, and all came back but %d of the "+
		"first release's agent and %d that a full disk kept an agent from copying", s.struck, len(s.vectors), len(s.vectors)-len(jobs),
		s.Results(), len(s.undone), ofOld, uncopied)
}
