package report

import (
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// about begins a matter of some devices.
func about(devices []*lab.Device, words string) []page.Span {
	status := devices[0].Status
	item := append([]page.Span{{Text: sentenceCase(string(status)) + ":", Tone: statusTone(status)}}, mentions(devices, mostMentions)...)
	return append(item, page.Span{Text: "— " + oneLine(words)})
}

// probe returns the command that probes some devices' machines again.
func (s Shell) probe(devices []*lab.Device) string {
	const mostAgents = 12
	var flags []string
	for _, d := range devices {
		if !slices.Contains(flags, d.Agent) {
			flags = append(flags, "--agent", d.Agent)
		}
		if len(flags) > 2*mostAgents {
			return s.Line("run --all", nil)
		}
	}
	return s.Line("run", flags)
}

func (s Shell) failures(devices []*lab.Device) (matters []matter) {
	type key struct {
		reason   string
		imported bool
	}
	var alike tally[key, *lab.Device]
	for _, d := range devices {
		alike.add(key{d.Reason, d.Imported}, d)
	}
	for _, k := range alike.keys {
		same := alike.of[k]
		m := matter{about(same, fullStop(k.reason)+` Run "tcprobe doctor" on the machine, and then probe it again:`), page.Code{s.probe(same)}}
		if k.imported {
			m = matter{about(same, fullStop(k.reason)+" Import a new result, or delete this one:"), s.forget(same, address)}
		}
		matters = append(matters, m)
	}
	return matters
}

func address(d *lab.Device) string { return d.Address }
func machine(d *lab.Device) string { return d.Agent }

// forget returns a command for each of the first few names.
func (s Shell) forget(devices []*lab.Device, name func(*lab.Device) string) (commands page.Code) {
	const most = 3
	for _, d := range devices {
		if line := s.Line("agents forget", nil, name(d)); len(commands) < most && !slices.Contains(commands, line) {
			commands = append(commands, line)
		}
	}
	return commands
}

// remedy is what mends a device. Devices are grouped by it, since their reasons hold dates and so seldom agree.
type remedy struct {
	advice   string
	commands func([]*lab.Device) page.Code
}

func byRemedy(devices []*lab.Device, choose func(*lab.Device) *remedy) (matters []matter) {
	var alike tally[*remedy, *lab.Device]
	for _, d := range devices {
		alike.add(choose(d), d)
	}
	for _, r := range alike.keys {
		same := alike.of[r]
		reason := fullStop(same[0].Reason)
		if slices.ContainsFunc(same, func(d *lab.Device) bool { return d.Reason != same[0].Reason }) {
			reason = "for the first of them, " + reason
		}
		matters = append(matters, matter{about(same, reason+" "+r.advice), r.commands(same)})
	}
	return matters
}

func agentsByName(l *lab.Lab) map[string]store.Agent {
	agents := make(map[string]store.Agent, len(l.Agents))
	for _, a := range l.Agents {
		agents[a.Name] = a
	}
	return agents
}

func (s Shell) staleDevices(l *lab.Lab, devices []*lab.Device) []matter {
	forgetting := func(advice string, name func(*lab.Device) string) *remedy {
		return &remedy{advice, func(devices []*lab.Device) page.Code { return s.forget(devices, name) }}
	}
	imported := forgetting("Import a new result, or delete the old:", address)
	revoked := forgetting("If you no longer need its results:", machine)
	absent := forgetting("Start the machine or, if it has gone for good:", machine)
	removed := forgetting("If the device has gone for good:", address)
	old := &remedy{"Probe it again:", func(devices []*lab.Device) page.Code { return page.Code{s.probe(devices)} }}
	agents, replaced := agentsByName(l), map[string]bool{}
	for _, pair := range lab.Successions(l.Agents) {
		replaced[pair.Old] = true
	}
	// To forget a machine that was re-imaged would lose its history.
	devices = slices.DeleteFunc(devices, func(d *lab.Device) bool { return replaced[d.Agent] && !d.Imported })
	return byRemedy(devices, func(d *lab.Device) *remedy {
		switch a := agents[d.Agent]; {
		case d.Imported:
			return imported
		case d.Revoked:
			return revoked
		case !slices.ContainsFunc(a.Devices, func(e protocol.Device) bool { return e.ID == d.ID }):
			return removed
		case l.Now.Sub(a.LastSeen) > store.StaleAfter:
			return absent
		}
		return old
	})
}

func (s Shell) waitingDevices(l *lab.Lab, devices []*lab.Device) []matter {
	fixed := func(advice, line string) *remedy {
		return &remedy{advice, func([]*lab.Device) page.Code { return page.Code{line} }}
	}
	offline := fixed("Start the machine, or run this on it:", "tcprobe agent status")
	working := fixed("Follow it with:", s.Line("agents", nil))
	queued := fixed("Follow it with:", s.Line("jobs", nil))
	idle := &remedy{"", func(devices []*lab.Device) page.Code { return page.Code{s.probe(devices)} }}
	agents := agentsByName(l)
	return byRemedy(devices, func(d *lab.Device) *remedy {
		switch {
		case !d.Online:
			return offline
		case strings.HasPrefix(d.Reason, "job "):
			return queued
		case agents[d.Agent].Activity != "":
			return working
		}
		return idle
	})
}
