package controller

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// kind is one way to choose agents.
type kind struct {
	flag   string
	terms  []string
	every  bool // an agent must meet every term, and not just one
	fits   func(term string, a store.Agent) bool
	offers func(store.Agent) []string // what a term could name
}

func (r Request) kinds(names *store.Names) []kind {
	named := map[[2]string]bool{}
	for _, term := range r.Agents {
		agents, _ := names.Match(term)
		for _, a := range agents {
			named[[2]string{term, a.ID}] = true
		}
	}
	return []kind{{
		flag: "agent", terms: r.Agents,
		fits:   func(term string, a store.Agent) bool { return named[[2]string{term, a.ID}] },
		offers: func(a store.Agent) []string { return []string{a.Name} },
	}, {
		flag: "label", terms: r.Labels, every: true,
		fits: func(term string, a store.Agent) bool { return a.HasLabels(term) },
		offers: func(a store.Agent) (labels []string) {
			for key, value := range a.Labels {
				labels = append(labels, key+"="+value)
			}
			return labels
		},
	}, {
		flag: "gpu", terms: r.GPUs,
		fits: func(term string, a store.Agent) bool {
			return slices.ContainsFunc(a.Devices, func(d protocol.Device) bool { return d.Matches([]string{term}) })
		},
		offers: func(a store.Agent) (names []string) {
			for _, d := range a.Devices {
				names = append(names, d.Name)
			}
			return names
		},
	}}
}

// choose returns the IDs of the agents that the request selects. Each term must match some agent, so that a slip of
// the keys does not quietly leave a machine out.
func (r Request) choose(names *store.Names) ([]string, error) {
	agents := inGoodStanding(names)
	if len(agents) == 0 {
		return nil, errors.New(`no agent has joined: make a token with "tcprobe invite", and give it to "tcprobe agent run --join"`)
	}
	chosen := slices.Clone(agents)
	for _, k := range r.kinds(names) {
		if idle := k.idle(agents); len(idle) > 0 {
			return nil, fmt.Errorf("--%s %.60q matches no agent; %s", k.flag, idle[0], k.choices(agents))
		}
		chosen = slices.DeleteFunc(chosen, func(a store.Agent) bool { return !k.admits(a) })
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf(`no agent matches all of %s: see "tcprobe agents"`, r.selector(names))
	}
	ids := make([]string, len(chosen))
	for i, a := range chosen {
		ids[i] = a.ID
	}
	return ids, nil
}

func inGoodStanding(names *store.Names) []store.Agent {
	return slices.DeleteFunc(slices.Clone(names.Agents), func(a store.Agent) bool { return a.Revoked })
}

// idle lists the terms that match no agent.
func (k kind) idle(agents []store.Agent) []string {
	return slices.DeleteFunc(slices.Clone(k.terms), func(term string) bool {
		return slices.ContainsFunc(agents, func(a store.Agent) bool { return k.fits(term, a) })
	})
}

func (k kind) admits(a store.Agent) bool {
	met := 0
	for _, term := range k.terms {
		if k.fits(term, a) {
			met++
		}
	}
	return met == len(k.terms) || met > 0 && !k.every
}

func (k kind) choices(agents []store.Agent) string {
	var all []string
	for _, a := range agents {
		all = append(all, k.offers(a)...)
	}
	if len(all) == 0 {
		return "no agent has one"
	}
	slices.Sort(all)
	list := "the choices are: " + text.Line(text.Clip(strings.Join(slices.Compact(all), ", "), 500))
	if !k.every {
		list += "\nA pattern must fit the whole name, and * stands for any text"
	}
	return list
}

// selector returns the request's selectors as flags.
func (r Request) selector(names *store.Names) string {
	if r.All {
		return "--all"
	}
	var flags []string
	for _, k := range r.kinds(names) {
		for _, term := range k.terms {
			flags = append(flags, fmt.Sprintf("--%s %q", k.flag, term))
		}
	}
	return strings.Join(flags, " ")
}
