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

// importedMark follows the name of an imported machine, where an agent has the same name.
const importedMark = "+imported"

// Loss is what a deletion takes.
type Loss struct {
	Agent   string       `json:"agent,omitempty"` // set if the agent itself goes
	Devices []DeviceLoss `json:"devices"`
	Results int          `json:"results"`
	Jobs    int          `json:"jobs"`
	// TokenUses counts the uses that are left of the token which admitted the agent, and which is withdrawn.
	TokenUses int `json:"uses_withdrawn,omitempty"`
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

// Forget deletes an agent, an imported machine or one device, named as in reports. With a day, it deletes only their
// results of that day. A forgotten agent is revoked too. Unless commit is set, it only says what it would delete.
func (s *Store) Forget(ctx context.Context, name string, day time.Time, commit bool) (loss Loss, err error) {
	err = s.Update(ctx, func(t *Tx) (err error) {
		switch loss, err = t.forget(name, day); {
		case err != nil:
			return err
		case !commit: // it is done and rolled back, so that what is foretold is what would happen
			return errRehearsal
		}
		return t.sweep()
	})
	if errors.Is(err, errRehearsal) {
		err = nil
	}
	return loss, err
}

func (t *Tx) forget(name string, day time.Time) (loss Loss, err error) {
	key, err := t.locate(name)
	if err != nil {
		return loss, err
	}
	where, args := "agent = ? AND machine = ? AND ? IN ('', device)", []any{key.agent, key.machine, key.device}
	if !day.IsZero() {
		where, args = where+" AND "+runDate+" - ? BETWEEN 0 AND 86399", append(args, day.Unix())
	}
	loss, err = t.tally(where, args...)
	switch err = errors.Join(err, t.deleteRuns(where, args...)); {
	case err != nil:
	case key.agent != "" && key.device == "" && day.IsZero():
		err = t.row("SELECT name FROM agents WHERE id = ?", key.agent).Scan(&loss.Agent)
		uses, revoking := t.Revoke(key.agent)
		loss.TokenUses, err = uses, errors.Join(err, revoking, t.retire(key.agent))
	case loss.Results == 0:
		err = fmt.Errorf(`%.80q has no such result: "tcprobe report --history" lists the devices and the days`, name)
	}
	return loss, err
}

// locate reads the address of a device or the name of a machine. An agent comes before an import of the same name.
func (t *Tx) locate(name string) (deviceKey, error) {
	splits := [][2]string{{name, ""}}
	for i := range len(name) - 1 {
		if name[i] == '/' {
			splits = append(splits, [2]string{name[:i], name[i+1:]})
		}
	}
	var imports []string
	var machine string
	if err := t.each("SELECT DISTINCT machine FROM runs WHERE agent = ''", nil, []any{&machine}, func() error {
		imports = append(imports, machine)
		return nil
	}); err != nil {
		return deviceKey{}, err
	}
	for _, split := range splits {
		if id, err := t.agentID(split[0]); !errors.Is(err, errNoAgent) {
			return deviceKey{agent: id, device: split[1]}, err
		}
		for _, machine := range []string{split[0], strings.TrimSuffix(split[0], importedMark)} {
			if slices.Contains(imports, machine) {
				return deviceKey{machine: machine, device: split[1]}, nil
			}
		}
	}
	return deviceKey{}, fmt.Errorf(`no agent, import or device is named %.80q: give a name from "tcprobe agents", `+
		`or an address from "tcprobe report", such as lab-07/cuda:0`, name)
}

// tally describes the runs that meet a condition.
func (t *Tx) tally(where string, args ...any) (Loss, error) {
	loss := Loss{Devices: []DeviceLoss{}}
	var d DeviceLoss
	var from, to int64
	err := t.each(`SELECT coalesce((SELECT name FROM agents WHERE agents.id = agent),
			machine || iif(EXISTS (SELECT 1 FROM agents WHERE name = machine COLLATE BINARY), '`+importedMark+`', '')) || '/' || device AS address,
		count(*), min(`+runDate+`), max(`+runDate+`) FROM runs WHERE `+where+` GROUP BY agent, machine, device ORDER BY address`,
		args, []any{&d.Address, &d.Results, &from, &to}, func() error {
			d.From, d.To = unix(from), unix(to)
			loss.Devices, loss.Results = append(loss.Devices, d), loss.Results+d.Results
			return nil
		})
	return loss, err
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
		t.exec("DELETE FROM vectors WHERE job "+idle), t.exec("DELETE FROM jobs WHERE id "+idle),
		t.exec("DELETE FROM pieces WHERE id NOT IN (SELECT value FROM json_each(?))", jsonList(slices.Collect(maps.Keys(used)))))
}
