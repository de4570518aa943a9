package store

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// importedMark follows the name of an imported machine, where an agent has the same name in any letter case.
const importedMark = "+imported"

// localSpec matches a name that commands would take for a device of this machine, or for a twin.
var localSpec = regexp.MustCompile(`(?i)^\s*(cpu|cuda|vulkan|sim|twin|exec):`)

// Target is a machine or, if Device is set, one of its devices.
type Target struct {
	Agent  string // an agent's ID; or else
	Import string // the name under which results were imported
	Device string
}

// Machine returns the machine that a target belongs to.
func (t Target) Machine() Target { return Target{Agent: t.Agent, Import: t.Import} }

// Names gives each machine and device an address, and is the only reader of the names that users type. An address
// reaches its own target and no other, also once [text.Line] has escaped it.
type Names struct {
	Agents []Agent // by name, the revoked ones too

	machines map[Target]string
	exact    map[string]Target
	loose    map[string][]Target // by their names in lower case
}

// NewNames names the agents, the devices that they list, and some further devices.
func NewNames(agents []Agent, devices []Target) *Names {
	n := &Names{Agents: agents, machines: map[Target]string{}, exact: map[string]Target{}, loose: map[string][]Target{}}
	type machine struct {
		Target
		name string
	}
	var machines, imports []machine
	owned, agentNames := map[Target][]string{}, map[string]bool{}
	for _, a := range agents {
		m := Target{Agent: a.ID}
		machines, n.exact[a.ID], agentNames[strings.ToLower(a.Name)] = append(machines, machine{m, a.Name}), m, true
		for _, d := range a.Devices {
			owned[m] = append(owned[m], d.ID)
		}
	}
	for _, d := range devices {
		m := d.Machine()
		if m.Agent == "" && owned[m] == nil {
			imports = append(imports, machine{m, m.Import})
		}
		if !slices.Contains(owned[m], d.Device) {
			owned[m] = append(owned[m], d.Device)
		}
	}
	// Where two would share an address, the plainer name keeps it.
	plainFirst := func(x, y machine) int {
		return cmp.Or(strings.Count(x.name, "/")-strings.Count(y.name, "/"), strings.Compare(x.name, y.name))
	}
	slices.SortFunc(machines, plainFirst)
	slices.SortFunc(imports, plainFirst)
	for _, m := range append(machines, imports...) {
		address, aliases := m.name, []string{m.name}
		if m.Agent == "" {
			if aliases = append(aliases, m.name+importedMark); agentNames[strings.ToLower(m.name)] {
				address += importedMark
			}
		}
		n.add(m.Target, address, aliases, owned[m.Target])
	}
	return n
}

// add gives a machine the address that it wants, with as many + before it as keep it and its devices apart from others.
func (n *Names) add(m Target, address string, aliases, devices []string) {
	targets := []Target{m}
	for _, device := range devices {
		targets = append(targets, Target{m.Agent, m.Import, device})
	}
	taken := func(t Target) bool {
		other, found := n.exact[text.Line(join(address, t.Device))]
		return found && other != t
	}
	for localSpec.MatchString(address) || slices.ContainsFunc(targets, taken) {
		address = "+" + address
	}
	n.machines[m] = address
	for _, t := range targets {
		n.exact[text.Line(join(address, t.Device))] = t
		for _, name := range append(aliases, address) {
			if key := looseKey(join(name, t.Device)); !slices.Contains(n.loose[key], t) {
				n.loose[key] = append(n.loose[key], t)
			}
		}
	}
}

func join(machine, device string) string {
	if device == "" {
		return machine
	}
	return machine + "/" + device
}

func looseKey(name string) string { return strings.ToLower(text.Line(name)) }

// Address returns the address of a target, such as "lab-07" or "lab-07/cuda:0".
func (n *Names) Address(t Target) string { return join(n.machines[t.Machine()], t.Device) }

// Find returns the target that has an address or an ID or, if none has, all that have that name in any letter case.
func (n *Names) Find(name string) []Target {
	if t, found := n.exact[text.Line(name)]; found {
		return []Target{t}
	}
	return slices.Clone(n.loose[looseKey(name)])
}

// Match returns the agents that have a name, an address or an ID or, only if none has, whose name fits it as a pattern.
func (n *Names) Match(pattern string) (agents []Agent, isPattern bool) {
	isAgent := func(t Target) bool { return t.Agent != "" && t.Device == "" }
	named := n.Find(pattern)
	if !slices.ContainsFunc(named, isAgent) {
		named = n.loose[looseKey(pattern)]
	}
	isPattern = !slices.ContainsFunc(named, isAgent)
	for _, a := range n.Agents {
		if slices.Contains(named, Target{Agent: a.ID}) || isPattern && protocol.Match(pattern, a.Name) {
			agents = append(agents, a)
		}
	}
	return agents, isPattern
}

// Agent returns the one agent that has a name, an address or an ID.
func (n *Names) Agent(name string) (Agent, error) {
	switch agents, isPattern := n.Match(name); {
	case isPattern:
		return Agent{}, noAgent(name)
	case len(agents) > 1:
		return Agent{}, n.ambiguous(name, Target{Agent: agents[0].ID}, Target{Agent: agents[1].ID})
	default:
		return agents[0], nil
	}
}

// Select returns the agents that some names and patterns stand for, each once. Each of those must stand for one at
// least, so that a slip of the keys does not quietly leave a machine out.
func (n *Names) Select(patterns ...string) ([]Agent, error) {
	chosen := map[string]bool{}
	for _, pattern := range patterns {
		agents, isPattern := n.Match(pattern)
		if _, err := n.Agent(pattern); err != nil && (!isPattern || len(agents) == 0) {
			return nil, err
		}
		for _, a := range agents {
			chosen[a.ID] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(n.Agents), func(a Agent) bool { return !chosen[a.ID] }), nil
}

func noAgent(name string) error {
	return fmt.Errorf(`no agent is named %.60q: "tcprobe agents" lists them`, name)
}

func (n *Names) ambiguous(name string, x, y Target) error {
	return fmt.Errorf("%.80q could mean %q or %q: write the one that you mean", name, n.Address(x), n.Address(y))
}

// Names returns the names of all that the lab holds.
func (s *Store) Names(ctx context.Context) (*Names, error) { return view(ctx, s, s.names) }

func (s *Store) names(t *Tx) (*Names, error) {
	agents, err := s.agents(t)
	if err != nil {
		return nil, err
	}
	var devices []Target
	var d Target
	err = t.each("SELECT DISTINCT agent, machine, device FROM runs", nil, []any{&d.Agent, &d.Import, &d.Device}, func() error {
		devices = append(devices, d)
		return nil
	})
	return NewNames(agents, devices), err
}

// selected is [Names.Select] within a transaction.
func (s *Store) selected(t *Tx, patterns ...string) ([]Agent, error) {
	names, err := s.names(t)
	if err != nil {
		return nil, err
	}
	return names.Select(patterns...)
}
