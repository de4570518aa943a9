package store

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"time"

	"github.com/tcprobe/tcprobe/protocol"
)

// Resume is called by each new courier. If the database is a backup that has not served yet, Resume returns when that
// was made, and has each agent audited.
func (s *Store) Resume(ctx context.Context) (taken time.Time, err error) {
	backup, err := view(ctx, s, func(t *Tx) (backup int64, err error) {
		err = t.row("SELECT backup FROM controller").Scan(&backup)
		return backup, err
	})
	if err != nil || backup == 0 {
		return taken, err
	}
	return unix(backup), s.Update(ctx, func(t *Tx) error {
		return t.exec("UPDATE controller SET backup = 0, restored = max(restored + 1, ?)", t.now.Unix())
	})
}

// Lacks returns those of an agent's delivered results that the database has no record of. Any such shows that the
// database has gone back, however that was done, so each agent is audited.
func (t *Tx) Lacks(agent string, delivered []protocol.Delivered) (lacks []protocol.Delivered, err error) {
	if len(delivered) == 0 {
		return nil, nil
	}
	list, err := json.Marshal(delivered)
	if err != nil {
		return nil, err
	}
	const same = "job = value ->> 'job' AND agent = ?1 AND device = value ->> 'device'"
	var i int
	if err := t.each("SELECT key FROM json_each(?2) WHERE NOT EXISTS (SELECT 1 FROM runs WHERE "+same+") AND NOT EXISTS (SELECT 1 FROM deleted WHERE "+same+")",
		[]any{agent, string(list)}, []any{&i}, func() error {
			lacks = append(lacks, delivered[i])
			return nil
		}); err != nil || lacks == nil {
		return nil, err
	}
	const day = 24 * 60 * 60
	return lacks, t.exec("UPDATE controller SET restored = ?1 WHERE abs(restored - ?1) > ?2", t.now.Unix(), day)
}

// Audit returns, once for each restore, the devices of an idle agent that have no result as they are now. The agent
// has probed them before, and would not do so again by itself. An agent with work to come is left for later.
func (t *Tx) Audit(agent string, devices []protocol.Device) (unprobed []string, err error) {
	var due bool
	if err := t.row(`SELECT audited != restored AND NOT EXISTS (SELECT 1 FROM tasks JOIN jobs ON jobs.id = job WHERE agent = ?1 AND open AND expires > ?2)
		FROM agents, controller WHERE id = ?1`, agent, t.now.Unix()).Scan(&due); err != nil || !due {
		return nil, err
	}
	for _, d := range devices {
		var pieces, body []byte
		var probed protocol.Device
		if err := t.each("SELECT pieces FROM runs WHERE agent = ? AND device = ? AND NOT dots ORDER BY id DESC LIMIT 1",
			[]any{agent, d.ID}, []any{&pieces}, func() error { return nil }); err != nil {
			return nil, err
		}
		first, _ := binary.Uvarint(pieces)
		if err := t.each("SELECT body FROM pieces WHERE id = ?", []any{first}, []any{&body}, func() error {
			return json.Unmarshal(body, &probed)
		}); err != nil {
			return nil, err
		}
		if probed.ID != d.ID || probed.Name != d.Name || probed.UUID != d.UUID || probed.Driver != d.Driver {
			unprobed = append(unprobed, d.ID)
		}
	}
	return unprobed, t.exec("UPDATE agents SET audited = (SELECT restored FROM controller) WHERE id = ?", agent)
}
