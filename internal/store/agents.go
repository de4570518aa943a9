package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// Silence is how long an agent may send nothing and still count as online: three heartbeats and a little more.
const Silence = 100 * time.Second

// MaxClockOffset is far above the error of one round trip, and above what a synchronised clock drifts.
const MaxClockOffset = time.Minute

// noteLife is how long a note on an agent is shown.
const noteLife = 30 * 24 * time.Hour

// Agent is an enrolled machine.
type Agent struct {
	Name     string    `json:"name"` // unique, in any letter case
	Online   bool      `json:"online"`
	ID       string    `json:"id"`
	Enrolled time.Time `json:"enrolled"`
	LastSeen time.Time `json:"last_seen"`
	Revoked  bool      `json:"revoked"`
	Profile
	Timetable
	// Note is what the controller has noticed, such as a cloned disk.
	Note string `json:"note,omitempty"`
}

// HasLabels reports whether the agent has all of some labels, each written KEY=VALUE.
func (a Agent) HasLabels(labels ...string) bool {
	return !slices.ContainsFunc(labels, func(label string) bool {
		key, want, _ := strings.Cut(label, "=")
		have, ok := a.Labels[key]
		return !ok || have != want
	})
}

// Profile is what an agent says of itself.
type Profile struct {
	Host    string            `json:"host"`
	OS      string            `json:"os"`
	Version string            `json:"version"`
	Labels  map[string]string `json:"labels"`
	Devices []protocol.Device `json:"devices"`
	// Activity describes a probe that the agent started by itself. Probing is set unless that has to wait.
	Activity string `json:"activity,omitempty"`
	Probing  bool   `json:"probing,omitempty"`
	// Problem is a fault of the machine, such as a full disk or a broken driver.
	Problem string `json:"problem,omitempty"`
	// Abilities is what its release can be asked for, and the first could not.
	Abilities []string `json:"abilities,omitempty"`
	// ClockOffset is its clock less the controller's, in seconds, if that is beyond [MaxClockOffset].
	ClockOffset int64 `json:"clock_offset_s,omitempty"`
	// These are as in [protocol.Hello]. Heard is its Terms.
	Heard     protocol.Terms `json:"heard,omitzero"`
	OwnHours  string         `json:"own_hours,omitempty"`
	Rest      protocol.Rest  `json:"rest,omitzero"`
	UTCOffset int            `json:"utc_offset_s,omitempty"`
	Broker    string         `json:"broker,omitempty"`
}

// Agents lists the agents by name, the revoked ones too.
func (s *Store) Agents(ctx context.Context) ([]Agent, error) { return view(ctx, s, s.agents) }

func (s *Store) agents(t *Tx) ([]Agent, error) {
	connected, err := s.connected(t)
	if err != nil {
		return nil, err
	}
	settings, err := t.settings()
	if err != nil {
		return nil, err
	}
	// An outside broker keeps the agents connected while no controller runs.
	reachable := connected || settings.Outside != nil
	agents := []Agent{}
	var a Agent
	var profile []byte
	var enrolled, seen int64
	var terms protocol.Terms
	err = t.each(`SELECT id, name, iif(labels = '{}', profile, json_patch(profile, json_object('labels', json(labels)))),
		iif(max(noted, enrolled) > ?, note, ''), enrolled, last_seen, online, revoked, hours, paused FROM agents WHERE NOT gone ORDER BY name`,
		[]any{t.now.Add(-noteLife).Unix()},
		[]any{&a.ID, &a.Name, &profile, &a.Note, &enrolled, &seen, &a.Online, &a.Revoked, &terms.Hours, &terms.PausedUntil}, func() error {
			a.Enrolled, a.LastSeen, a.Profile = unix(enrolled), unix(seen), Profile{}
			a.Online = a.Online && reachable && !a.Revoked && t.now.Sub(a.LastSeen) < Silence
			err := json.Unmarshal(profile, &a.Profile)
			a.Timetable = t.timetable(terms, a.Profile, a.Online)
			a.Heard, a.Rest = protocol.Terms{}, protocol.Rest{} // the timetable says what follows from them
			if a.Revoked {
				a.Activity, a.Probing, a.Problem, a.ClockOffset, a.Timetable = "", false, "", 0, Timetable{}
			}
			if a.Labels == nil {
				a.Labels = map[string]string{}
			}
			if a.Devices == nil {
				a.Devices = []protocol.Device{}
			}
			agents = append(agents, a)
			return err
		})
	return agents, err
}

// Greet records a hello from an enrolled agent, and returns the agent's name.
func (t *Tx) Greet(id string, h protocol.Hello) (string, error) {
	p := Profile{Host: h.Host, OS: h.OS, Version: h.Version, Labels: h.Labels, Devices: h.Devices, Problem: h.Problem, Abilities: h.Abilities,
		Heard: h.Terms, OwnHours: h.OwnHours, Rest: h.Rest, UTCOffset: h.UTCOffset, Broker: h.Broker}
	for _, j := range h.Jobs {
		if j.Trigger != "" && (p.Activity == "" || j.State != protocol.Accepted) {
			p.Activity = strings.TrimSuffix(fmt.Sprintf("automatic probe (%s), %s: %s", j.Trigger, j.State, j.Reason), ": ")
			p.Probing = !expirable(j.State)
		}
	}
	if offset := time.Unix(h.Time, 0).Sub(t.now); h.Time != 0 && offset.Abs() > MaxClockOffset {
		p.ClockOffset = int64(offset.Round(time.Second).Seconds())
	}
	profile, err := json.Marshal(p)
	if err != nil {
		return "", err
	}
	wanted := h.Name
	if err := t.each("SELECT name FROM agents WHERE id = ? AND pinned", []any{id}, []any{&wanted}, func() error { return nil }); err != nil {
		return "", err
	}
	name, err := t.freeName(id, wanted)
	if err != nil {
		return "", err
	}
	return name, t.exec("UPDATE agents SET name = ?, profile = ?, last_seen = ?, online = 1 WHERE id = ?",
		name, string(profile), t.now.Unix(), id)
}

// freeName returns the wanted name or, if another agent has it, that name with a piece of the ID.
// A revoked agent gives up its name, so that a reinstalled machine can have it back.
func (t *Tx) freeName(id, wanted string) (string, error) {
	holder := func(name string) (other string, revoked bool, err error) {
		err = t.each("SELECT id, revoked FROM agents WHERE name = ? AND id != ?", []any{name, id},
			[]any{&other, &revoked}, func() error { return nil })
		return other, revoked, err
	}
	suffixed := func(id string) (string, error) {
		for n := 4; n <= len(id); n += 4 {
			name := text.Clip(wanted, protocol.MaxName-n-1) + "-" + id[:n]
			if other, _, err := holder(name); err != nil || other == "" {
				return name, err
			}
		}
		return id, nil
	}
	other, revoked, err := holder(wanted)
	switch {
	case err != nil || other == "":
		return wanted, err
	case !revoked:
		return suffixed(id)
	}
	name, err := suffixed(other)
	if err != nil {
		return "", err
	}
	return wanted, t.exec("UPDATE agents SET name = ? WHERE id = ?", name, other)
}

// Part records that an agent has gone, and frees its places.
func (t *Tx) Part(id string) error {
	return errors.Join(t.exec("UPDATE agents SET online = 0 WHERE id = ?", id), t.exec("UPDATE tasks SET placed = 0 WHERE agent = ? AND open AND placed", id))
}

// NoteCopy records that the state of the agent origin was found on another machine, and what came of it.
func (t *Tx) NoteCopy(origin, host, outcome string) error {
	return t.exec("UPDATE agents SET note = ?, noted = ? WHERE id = ?",
		fmt.Sprintf("a copy of its disk started on host %s on %s, and %s", host, date(t.now), outcome), t.now.Unix(), origin)
}
