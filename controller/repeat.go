package controller

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/store"
)

func newJobID() string { return link.RandomID(6) }

// selectors returns what later turns choose by. A name such as rack[3] is escaped, or it would be taken for a pattern
// once its agent had gone.
func (r Request) selectors(names *store.Names) store.Selectors {
	s := store.Selectors{Agents: slices.Clone(r.Agents), Labels: r.Labels, GPUs: r.GPUs}
	for i, term := range s.Agents {
		if a, err := names.Agent(term); err == nil && strings.ContainsAny(term, `*?[\`) {
			s.Agents[i] = strings.NewReplacer(`*`, `[*]`, `?`, `[?]`, `[`, `[[]`, `\`, `\\`).Replace(a.Name)
		}
	}
	return s
}

// chooseAgain selects the agents for a later turn of a repeated job. Nobody is there to mend a selector that has ceased
// to match, so the job goes to the agents that are left, and the schedule says what is wrong.
func chooseAgain(s store.Selectors, names *store.Names) (ids []string, problem string) {
	agents := inGoodStanding(names)
	chosen := slices.Clone(agents)
	var problems []string
	for _, k := range (Request{Agents: s.Agents, Labels: s.Labels, GPUs: s.GPUs}).kinds(names) {
		for _, term := range k.idle(agents) {
			problems = append(problems, fmt.Sprintf("--%s %.60q matches no agent", k.flag, term))
		}
		chosen = slices.DeleteFunc(chosen, func(a store.Agent) bool { return !k.admits(a) })
	}
	if len(chosen) == 0 && problems == nil {
		return nil, "no agent matches"
	}
	for _, a := range chosen {
		ids = append(ids, a.ID)
	}
	return ids, strings.Join(problems, "; ")
}
