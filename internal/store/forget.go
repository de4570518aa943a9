package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Loss is what a deletion takes.
type Loss struct {
	// Agents names the agents that go themselves, and Agent the first of them.
	Agent   string       `json:"agent,omitempty"`
	Agents  []string     `json:"agents,omitempty"`
	Devices []DeviceLoss `json:"devices"`
	Results int          `json:"results"`
	Jobs    int          `json:"jobs"`
	// TokenUses counts the uses that are left of the tokens which those agents hold, and which are withdrawn.
	TokenUses int `json:"uses_withdrawn,omitempty"`
	// Targets is what the names stood for. To delete what was foretold, give these IDs and addresses.
	Targets []string `json:"-"`
}

// DeviceLoss is what a deletion takes of one device.
type DeviceLoss struct {
	Address string    `json:"address"`
	Results int       `json:"results"`
	From    time.Time `json:"from"`
	To      time.Time `json:"to"`
}

var errRehearsal = errors.New("only a rehearsal")

// runDate dates a run as reports do.
const runDate = "iif(agent = '', started, stored)"

// Forget deletes agents, imported machines or devices. Each name is an address, or a pattern of agents. With a day, it
// deletes only their results of that day. A forgotten agent is revoked too. Unless commit is set, it only says what it
// would delete.
func (s *Store) Forget(ctx context.Context, day time.Time, commit bool, typed ...string) (loss Loss, err error) {
	err = s.rehearse(ctx, commit, func(t *Tx) error {
		names, err := s.names(t)
		if err != nil {
			return err
		}
		targets, err := names.targets(typed)
		if err != nil {
			return err
		}
		loss.Devices = []DeviceLoss{}
		for _, target := range targets {
			if err := t.forget(names, target, day, &loss); err != nil {
				return err
			}
		}
		if loss.Agents == nil && loss.Results == 0 {
			return fmt.Errorf(`%.80q has no such result: "tcprobe report --history" lists the devices and the days`, strings.Join(typed, " "))
		}
		return t.sweep()
	})
	return loss, err
}

// rehearse makes a change, and rolls it back unless commit is set, so that what is foretold is what would happen.
func (s *Store) rehearse(ctx context.Context, commit bool, change func(*Tx) error) error {
	err := s.Update(ctx, func(t *Tx) error {
		if err := change(t); err != nil || commit {
			return err
		}
		return errRehearsal
	})
	if errors.Is(err, errRehearsal) {
		return nil
	}
	return err
}

// targets reads names that must each stand for one machine or device, or else be a pattern of agents.
func (n *Names) targets(typed []string) (targets []Target, err error) {
	for _, name := range typed {
		found := n.Find(name)
		if len(found) > 1 {
			return nil, n.ambiguous(name, found[0], found[1])
		} else if len(found) == 0 {
			agents, _ := n.Match(name)
			for _, a := range agents {
				found = append(found, Target{Agent: a.ID})
			}
		}
		if len(found) == 0 {
			return nil, fmt.Errorf(`no agent, import or device is named %.80q: give a name from "tcprobe agents", `+
				`or an address from "tcprobe report", such as lab-07/cuda:0`, name)
		}
		targets = append(targets, slices.DeleteFunc(found, func(t Target) bool { return slices.Contains(targets, t) })...)
	}
	return targets, nil
}

func (t *Tx) forget(names *Names, target Target, day time.Time, loss *Loss) error {
	where, args := "agent = ? AND machine = ? AND ? IN ('', device)", []any{target.Agent, target.Import, target.Device}
	if !day.IsZero() {
		where, args = where+" AND "+runDate+" - ? BETWEEN 0 AND 86399", append(args, day.Unix())
	}
	err := errors.Join(t.tally(names, loss, where, args...), t.deleteRuns(where, args...))
	if err != nil || target.Agent == "" || target.Device != "" || !day.IsZero() {
		loss.Targets = append(loss.Targets, names.Address(target))
		return err
	}
	uses, err := t.Revoke(target.Agent)
	loss.Agents, loss.Targets = append(loss.Agents, names.Address(target)), append(loss.Targets, target.Agent)
	loss.Agent, loss.TokenUses = loss.Agents[0], loss.TokenUses+uses
	return errors.Join(err, t.retire(target.Agent))
}

// tally adds the runs that meet a condition to a loss.
func (t *Tx) tally(names *Names, loss *Loss, where string, args ...any) error {
	var device Target
	var results int
	var from, to int64
	err := t.each("SELECT agent, machine, device, count(*), min("+runDate+"), max("+runDate+") FROM runs WHERE "+where+" GROUP BY agent, machine, device",
		args, []any{&device.Agent, &device.Import, &device.Device, &results, &from, &to}, func() error {
			loss.Devices, loss.Results = append(loss.Devices, DeviceLoss{names.Address(device), results, unix(from), unix(to)}), loss.Results+results
			return nil
		})
	slices.SortFunc(loss.Devices, func(x, y DeviceLoss) int { return strings.Compare(x.Address, y.Address) })
	return err
}

// deleteRuns deletes the runs that meet a condition. An unfinished job runs a device again that it loses.
func (t *Tx) deleteRuns(where string, args ...any) error {
	return errors.Join(
		t.exec("INSERT OR IGNORE INTO deleted SELECT job, agent, device FROM runs WHERE agent != '' AND NOT "+underWay+" AND "+where, args...),
		t.exec("DELETE FROM speeds WHERE run IN (SELECT id FROM runs WHERE "+where+")", args...),
		t.exec("DELETE FROM results WHERE run IN (SELECT id FROM runs WHERE "+where+")", args...),
		t.exec("DELETE FROM runs WHERE "+where, args...))
}

// underWay holds for a run whose task is still open.
const underWay = "EXISTS (SELECT 1 FROM tasks WHERE tasks.job = runs.job AND tasks.agent = runs.agent AND open)"

// sweep deletes the tasks of retired agents, the jobs that have no task left, and the pieces that no run names.
func (t *Tx) sweep() error {
	lists, err := t.pieceLists()
	if err != nil {
		return err
	}
	used := map[uint64]bool{}
	for _, list := range lists {
		for _, id := range list {
			used[id] = true
		}
	}
	const idle = "NOT IN (SELECT job FROM tasks UNION SELECT job FROM schedules)"
	return errors.Join(t.exec("DELETE FROM tasks WHERE NOT retained AND agent IN (SELECT id FROM agents WHERE gone)"),
		t.exec("DELETE FROM checkups WHERE (job, agent) NOT IN (SELECT job, agent FROM tasks)"),
		t.exec("DELETE FROM vectors WHERE job "+idle), t.exec("DELETE FROM jobs WHERE id "+idle),
		t.exec("DELETE FROM pieces WHERE id NOT IN (SELECT value FROM json_each(?))", jsonList(slices.Collect(maps.Keys(used)))))
}
