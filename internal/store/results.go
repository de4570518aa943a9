package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// arrived holds a row for each result that has come, even if it was deleted since.
const arrived = "(SELECT job, agent, device FROM runs UNION ALL SELECT job, agent, device FROM deleted)"

// entry is a result on its way into the runs table.
type entry struct {
	agent, job, machine string
	trigger             protocol.Trigger
	dots                bool
	result              protocol.Summary
	data                []byte
}

// AddResult stores an agent's result, unless one for that job and device is there already. It says why if the result
// belongs to a job of other agents. Data that is not valid is kept, and shows as a failure of the device.
func (t *Tx) AddResult(agent string, r protocol.Result) (added bool, refused string, err error) {
	if r.Checkup != nil {
		return false, "", t.addCheckup(agent, r)
	}
	e := entry{agent: agent, job: r.Job, data: r.Data}
	var vectors int
	automatic := r.Trigger != "" && strings.HasPrefix(r.Job, protocol.AutoPrefix)
	if automatic {
		e.trigger = r.Trigger
		err = t.row("SELECT 0 FROM agents WHERE id = ? AND NOT revoked", agent).Scan(&vectors)
	} else {
		err = t.row(`SELECT vectors FROM tasks JOIN jobs ON jobs.id = job JOIN agents ON agents.id = agent
			WHERE job = ? AND agent = ? AND NOT revoked`, r.Job, agent).Scan(&vectors)
	}
	if errors.Is(err, sql.ErrNoRows) { // a restore may have taken the whole job away
		err = t.row("SELECT ?3 FROM agents WHERE id = ?1 AND NOT revoked AND NOT EXISTS (SELECT 1 FROM jobs WHERE id = ?2)",
			agent, r.Job, unknownVectors).Scan(&vectors)
	}
	if errors.Is(err, sql.ErrNoRows) {
		return false, "the controller gave this agent no such job", nil
	}
	var have, same int
	if err == nil {
		err = t.row("SELECT count(*), count(*) FILTER (WHERE device = ?) FROM "+arrived+" WHERE job = ? AND agent = ?",
			r.Device, r.Job, agent).Scan(&have, &same)
	}
	switch {
	case err != nil:
		return false, "", err
	case same == 0 && have >= protocol.MaxDevices:
		return false, fmt.Sprintf("a job has at most %d results from one agent", protocol.MaxDevices), nil
	case same == 0:
		e.result = t.readSummary(r.Data, r.Device, vectors)
		e.dots = vectors > 0 || len(e.result.Dots) > 0
		err = t.insert(e)
	}
	if err == nil && !automatic {
		err = t.settle(agent, r)
	}
	return same == 0, "", err
}

// unknownVectors stands for the count of a job that the database does not have.
const unknownVectors = -1

// read decodes the result of a device in a job of so many vectors. In place of one that is not valid it gives a failure.
func (t *Tx) read(data []byte, device string, vectors int) protocol.DeviceResult {
	r, err := protocol.DecodeResult(data)
	return t.orFailure(r, err, device, vectors)
}

// readSummary is read for the summary alone.
func (t *Tx) readSummary(data []byte, device string, vectors int) protocol.Summary {
	s, err := t.summariser.Summarise(data)
	s.DeviceResult = t.orFailure(s.DeviceResult, err, device, vectors)
	s.ModeJSON = s.ModeJSON[:len(s.Modes)]
	return s
}

func (t *Tx) orFailure(r protocol.DeviceResult, err error, device string, vectors int) protocol.DeviceResult {
	if err == nil && (r.ID != device || slices.ContainsFunc(r.Dots, func(d protocol.Dots) bool { return len(d.D) != vectors && vectors != unknownVectors })) {
		err = errors.New("the result is of another device, or of other vectors")
	}
	if err != nil {
		return protocol.DeviceResult{Device: protocol.Device{ID: device, Name: device, Simulated: strings.HasPrefix(device, "sim:")},
			Time: unix(t.now.Unix()), Error: err.Error() + ": use the same release of tcprobe on the agent and the controller"}
	}
	return r
}

func (t *Tx) insert(e entry) error {
	pieces, err := t.summarise(e.result)
	if err != nil {
		return err
	}
	state, reason := outcome(e.result.DeviceResult)
	var id int64
	if err := t.row(`INSERT INTO runs (agent, job, device, machine, cause, dots, finding, outcome, reason, stored, started, pieces)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING id`, e.agent, e.job, e.result.ID, e.machine, e.trigger, e.dots, hasFinding(e.result.DeviceResult),
		state, text.Clip(reason, protocol.MaxReason), t.now.Unix(), e.result.Time.Unix(), pieces).Scan(&id); err != nil {
		return err
	}
	return errors.Join(t.exec("INSERT INTO results VALUES (?, coalesce(?, x''))", id, e.data), t.addSpeeds(id, e.result.Benchmarks))
}

func hasFinding(r protocol.DeviceResult) bool {
	return slices.ContainsFunc(r.Benchmarks, protocol.Benchmark.Wrong) || slices.ContainsFunc(r.Modes, func(m probes.Result) bool {
		return m.Verification.Status == probes.Unexplained || m.Verification.Status == probes.Unstable
	})
}

func outcome(r protocol.DeviceResult) (protocol.State, string) {
	if r.Error != "" {
		return protocol.Failed, r.Error
	}
	if i := slices.IndexFunc(r.Skipped, func(s protocol.Skipped) bool { return s.Failed }); i >= 0 {
		return protocol.Failed, fmt.Sprintf("%v: %s", r.Skipped[i].Op(), r.Skipped[i].Reason)
	}
	if why := r.UnfinishedBench(); why != "" {
		return protocol.Failed, why
	}
	if r.Unmatched != "" {
		return Skipped, strings.Join(strings.Fields(r.Unmatched), " ")
	}
	return Done, ""
}

// Import stores results that came from a machine by hand, all or none. It returns how many were new.
func (s *Store) Import(ctx context.Context, machine string, results ...protocol.DeviceResult) (added int, err error) {
	if machine == "" || len(machine) > protocol.MaxName {
		return 0, fmt.Errorf("an imported result needs the name of its machine, in at most %d bytes", protocol.MaxName)
	}
	err = s.Update(ctx, func(t *Tx) error {
		for _, r := range results {
			if err := r.Validate(); err != nil {
				return fmt.Errorf("the result of %.40q is not valid: %w", r.ID, err)
			}
			data, err := protocol.EncodeResult(r)
			if err != nil {
				return err
			}
			// The hash leaves out the compression, which may change between releases.
			key, err := contentKey(machine, r)
			if err != nil {
				return err
			}
			var have int
			if err := t.row("SELECT count(*) FROM runs WHERE job = ? AND agent = ''", key).Scan(&have); err != nil {
				return err
			}
			if have > 0 {
				continue
			}
			summary, err := protocol.Summarise(r)
			if err != nil {
				return err
			}
			added++
			if err := t.insert(entry{job: key, machine: machine, dots: len(r.Dots) > 0, result: summary, data: data}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return added, nil
}

func contentKey(machine string, r protocol.DeviceResult) (string, error) {
	h := sha256.New()
	r.Time = r.Time.UTC()
	err := json.NewEncoder(h).Encode([]any{machine, r})
	return fmt.Sprintf("%x", h.Sum(nil)), err
}

// Count returns the number of stored results.
func (s *Store) Count(ctx context.Context) (int, error) {
	return view(ctx, s, func(t *Tx) (n int, err error) {
		err = t.row("SELECT count(*) FROM runs").Scan(&n)
		return n, err
	})
}

// Result returns the whole result of a run.
func (s *Store) Result(ctx context.Context, run int64) (protocol.DeviceResult, error) {
	return view(ctx, s, func(t *Tx) (protocol.DeviceResult, error) {
		var data []byte
		var device string
		err := t.row("SELECT data, device FROM results JOIN runs ON id = run WHERE run = ?", run).Scan(&data, &device)
		if err != nil {
			return protocol.DeviceResult{}, fmt.Errorf("cannot read run %d: %w", run, err)
		}
		return t.read(data, device, 0), nil
	})
}

// Answer is what one device made of a user's vectors.
type Answer struct {
	Agent, AgentID string
	protocol.DeviceResult
}

// Answers returns the vectors of a job, and the answers that have come, by agent and device.
func (s *Store) Answers(ctx context.Context, id string) (vectors mma.ScaledBatch, answers []Answer, err error) {
	err = s.View(ctx, func(t *Tx) error {
		job, err := s.job(t, id)
		if err != nil {
			return err
		}
		command, err := t.Command(job.ID)
		if err != nil {
			return err
		}
		if command.Vectors == nil {
			return fmt.Errorf(`job %s ran the suite, and no vectors of yours: see "tcprobe report"`, job.ID)
		}
		op := mma.Op{Mode: mma.Mode{K: command.Vectors.K}, Variant: mma.Variant{Scale: job.Filter.Scale, ScaleBlock: job.Filter.ScaleBlock}}
		for _, v := range command.Vectors.ScaledList(job.Filter) {
			vectors.Append(op, v)
		}
		var name, agent, device string
		var data []byte
		return t.each(`SELECT name, agent, device, data FROM runs JOIN results ON run = runs.id JOIN agents ON agents.id = agent
			WHERE job = ? ORDER BY name, device`, []any{job.ID}, []any{&name, &agent, &device, &data}, func() error {
			answers = append(answers, Answer{name, agent, t.read(data, device, job.Vectors)})
			return nil
		})
	})
	return vectors, answers, err
}
