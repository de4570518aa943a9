package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tcprobe/tcprobe/protocol"
)

// addCheckup stores an agent's answer to "doctor --agent", and ends that job. One that nobody waits for is dropped.
func (t *Tx) addCheckup(agent string, r protocol.Result) error {
	body, err := json.Marshal(r.Checkup)
	if err != nil {
		return err
	}
	var asked bool
	if err := t.row("SELECT count(*) > 0 FROM tasks JOIN jobs ON jobs.id = job WHERE job = ? AND agent = ? AND "+isCheckup, r.Job, agent).Scan(&asked); !asked {
		return err
	}
	return errors.Join(t.exec("INSERT OR IGNORE INTO checkups VALUES (?, ?, ?)", r.Job, agent, body), t.conclude(Ref{r.Job, agent}, Done, ""))
}

// isCheckup holds for a job that asks for a checkup.
const isCheckup = "(spec ->> 'checkup' IS NOT NULL)"

// Checkup returns the answer to a job that asks one agent for a checkup.
func (s *Store) Checkup(ctx context.Context, job Job) (protocol.Checkup, error) {
	return view(ctx, s, func(t *Tx) (c protocol.Checkup, err error) {
		var body []byte
		if err = t.row("SELECT body FROM checkups WHERE job = ?", cmp.Or(job.Agents[0].Follows, job.ID)).Scan(&body); err != nil {
			return c, fmt.Errorf(`job %s has no checkup: ask again with "tcprobe doctor --agent": %w`, job.ID, err)
		}
		err = json.Unmarshal(body, &c)
		return c, err
	})
}
