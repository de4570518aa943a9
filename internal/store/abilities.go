package store

import (
	"encoding/json"
	"errors"

	"github.com/tcprobe/tcprobe/protocol"
)

// Unable is the final state of a task whose job needs what its agent's release lacks.
const Unable protocol.State = "unable"

// endUnable ends each waiting task that its agent cannot be given, among those that meet a condition.
func (t *Tx) endUnable(where string, arg any) error {
	reasons := map[Ref]string{}
	var task Ref
	var job, profile []byte
	err := t.each(`SELECT job, agent, spec, profile FROM tasks JOIN jobs ON jobs.id = job JOIN agents ON agents.id = agent
		WHERE state = 'waiting' AND `+where, []any{arg}, []any{&task.Job, &task.Agent, &job, &profile}, func() error {
		var s spec
		var p Profile
		err := errors.Join(json.Unmarshal(job, &s), json.Unmarshal(profile, &p))
		if why := s.job(task.Job, 0).Unable(p.Abilities); why != "" {
			reasons[task] = why
		}
		return err
	})
	for task, why := range reasons {
		err = errors.Join(err, t.finish(task.Job, task.Agent, Unable, why))
	}
	return err
}
