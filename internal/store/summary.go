package store

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// remainder is the piece of a summary that is neither the device nor a mode.
type remainder struct {
	Version   string             `json:"version"`
	Skipped   []protocol.Skipped `json:"skipped,omitempty"`
	Error     string             `json:"error,omitempty"`
	Unmatched string             `json:"unmatched,omitempty"`
	LeftOut   []protocol.LeftOut `json:"left_out,omitempty"`
}

// summarise stores the pieces of a result's summary, and returns the list of their IDs.
func (t *Tx) summarise(r protocol.Summary) ([]byte, error) {
	rest := remainder{r.Version, slices.Clone(r.Skipped), r.Error, r.Unmatched, r.LeftOut}
	for i := range rest.Skipped {
		rest.Skipped[i].Log = ""
	}
	device, deviceErr := json.Marshal(r.Device)
	others, err := json.Marshal(rest)
	if err = errors.Join(deviceErr, err); err != nil {
		return nil, err
	}
	var list []byte
	for _, body := range append([][]byte{device, others}, r.ModeJSON...) {
		hash := sha256.Sum256(body)
		id, known := t.pieces[hash]
		if !known {
			err = t.row("SELECT id FROM pieces WHERE hash = ?", hash[:]).Scan(&id)
		}
		if errors.Is(err, sql.ErrNoRows) {
			err = t.row("INSERT INTO pieces (hash, body) VALUES (?, ?) RETURNING id", hash[:], body).Scan(&id)
		}
		if err != nil {
			return nil, err
		}
		t.pieces[hash] = id
		list = binary.AppendUvarint(list, id)
	}
	return list, nil
}

// summaries decodes each piece once, however many runs share it.
type summaries struct {
	bodies     map[uint64][]byte
	devices    map[uint64]*protocol.Device
	remainders map[uint64]*remainder
	modes      map[uint64]*probes.Result
}

func (t *Tx) summaries() (*summaries, error) {
	s := &summaries{map[uint64][]byte{}, map[uint64]*protocol.Device{}, map[uint64]*remainder{}, map[uint64]*probes.Result{}}
	var id uint64
	var body []byte
	return s, t.each("SELECT id, body FROM pieces", nil, []any{&id, &body}, func() error {
		s.bodies[id] = body
		return nil
	})
}

// fill completes a run from its list of pieces.
func (s *summaries) fill(run *Run, list []byte) error {
	r := bytes.NewReader(list)
	device, err := piece(s, s.devices, r)
	if err != nil {
		return err
	}
	rest, err := piece(s, s.remainders, r)
	if err != nil {
		return err
	}
	run.Device, run.Version, run.Skipped, run.Error, run.Unmatched = *device, rest.Version, rest.Skipped, rest.Error, rest.Unmatched
	run.Modes, run.LeftOut = make([]*probes.Result, 0, r.Len()), rest.LeftOut
	for r.Len() > 0 {
		mode, err := piece(s, s.modes, r)
		if err != nil {
			return err
		}
		run.Modes = append(run.Modes, mode)
	}
	return nil
}

func piece[T any](s *summaries, decoded map[uint64]*T, list *bytes.Reader) (*T, error) {
	id, err := binary.ReadUvarint(list)
	if err == nil && decoded[id] == nil {
		decoded[id] = new(T)
		err = json.Unmarshal(s.bodies[id], decoded[id])
	}
	if err != nil {
		return nil, fmt.Errorf("a summary is damaged: %w: restore the database from a backup", err)
	}
	return decoded[id], nil
}
