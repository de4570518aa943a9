package report

import (
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/internal/store"
)

// Shell writes commands for the controller's own shell. It is the path of the state folder, or empty for the usual one.
type Shell string

// Line returns a command: its words, flags and their values in turn, and then the names that it acts on.
func (s Shell) Line(words string, flags []string, names ...string) string {
	if state, err := filepath.Abs(string(s)); s != "" && err == nil && state != statedir.Controller() {
		flags = append(slices.Clone(flags), "--state", state)
	}
	var options, operands string
	for i := 0; i < len(flags); i += 2 {
		options += " " + flags[i] + " " + quote(flags[i+1], runtime.GOOS == "windows")
	}
	for _, name := range names {
		operands += " " + quote(name, runtime.GOOS == "windows")
	}
	if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "-") }) {
		return "tcprobe " + words + options + " --" + operands
	}
	return "tcprobe " + words + operands + options
}

// matter is one thing that needs attention, and the commands that mend it or show more.
type matter struct {
	item     []page.Span
	commands page.Code
}

// Limits on what a large lab shows at first sight.
const (
	mostOpen     = 2 // matters of one kind; the others are folded
	mostFolded   = 100
	mostMentions = 6 // devices or agents in one matter
)

// attention lists what is wrong in a lab, the gravest kinds first.
func (w *writer) attention(l *lab.Lab, findings []lab.Finding) page.Section {
	s, sh := page.Section{Title: "Needs attention", Anchor: "attention"}, w.shell
	having := func(statuses ...lab.Status) []*lab.Device {
		return slices.DeleteFunc(slices.Clone(l.Devices), func(d *lab.Device) bool { return !slices.Contains(statuses, d.Status) })
	}
	for _, kind := range []struct {
		noun    string // empty if there are never many
		matters []matter
	}{
		{"finding", w.findingMatters(findings)},
		{"failure", sh.failures(having(lab.Failed, lab.Skipped))},
		{"agent problem", agentProblems(l.Agents)},
		{"wrong clock", wrongClocks(l.Agents)},
		{"re-imaged machine", sh.successions(l.Agents)},
		{"repeated job", sh.strayedSchedules(l.Schedules)},
		{"", sh.staleDevices(l, having(lab.Stale))},
		{"", sh.waitingDevices(l, having(lab.Waiting))},
	} {
		rest := page.Section{Title: number.Count(len(kind.matters)-mostOpen, "more "+kind.noun), Folded: true,
			Anchor: "more-" + strings.ReplaceAll(kind.noun, " ", "-")}
		for i, m := range kind.matters[:min(len(kind.matters), mostOpen+mostFolded)] {
			to := &s
			if i >= mostOpen && kind.noun != "" {
				to = &rest
			}
			to.Add(page.List{m.item}, m.commands)
		}
		if len(kind.matters) > mostOpen+mostFolded {
			rest.Add(page.Para{Text: fmt.Sprintf(`These are the first %d. "tcprobe report" and "tcprobe agents" list all.`, mostFolded), Tone: page.Quiet})
		}
		s.Add(rest)
	}
	if len(s.Blocks) == 0 && len(l.Devices) > 0 {
		return page.Titled("", page.Para{Text: "Nothing needs attention.", Tone: page.Good})
	}
	return s
}

func (w *writer) findingMatters(findings []lab.Finding) (matters []matter) {
	var alike tally[string, lab.Finding]
	for _, f := range findings {
		alike.add(fmt.Sprint(f.Text, f.Modes, f.Device.ModeList()), f)
	}
	for _, key := range alike.keys {
		f := alike.of[key][0]
		command := w.shell.Line("report --evidence", nil, f.Device.Address)
		switch {
		case f.Peer != nil:
			command = w.shell.Line("diff", nil, f.Device.Address, f.Peer.Address)
		case f.Kind == lab.Drift:
			command = w.shell.Line("report --history", nil, f.Device.Address)
		case f.Kind == lab.Slow || f.Kind == lab.Wrong:
			command = w.shell.Line("report --speed --history", nil, f.Device.Address)
		}
		matters = append(matters, matter{w.findingList(alike.of[key])[0], page.Code{command}})
	}
	return matters
}

// byWords groups the agents of which say has the same to say.
func byWords(agents []store.Agent, lead, advice string, commands page.Code, say func(store.Agent) string) (matters []matter) {
	var alike tally[string, string]
	for _, a := range agents {
		if words := say(a); words != "" && !a.Revoked {
			alike.add(words, a.Name)
		}
	}
	for _, words := range alike.keys {
		text := number.Some(alike.of[words], mostMentions) + " — " + fullStop(oneLine(words)) + " " + advice
		matters = append(matters, matter{[]page.Span{{Text: lead, Tone: page.Warn}, {Text: text}}, commands})
	}
	return matters
}

func agentProblems(agents []store.Agent) []matter {
	return byWords(agents, "Agent:", "On the machine, run:", page.Code{"tcprobe doctor"}, agentProblem)
}

func wrongClocks(agents []store.Agent) (matters []matter) {
	for system, command := range map[bool]string{false: "timedatectl set-ntp true", true: "w32tm /resync"} {
		matters = append(matters, byWords(agents, "Clock:", "On the one that is wrong, run:", page.Code{command}, func(a store.Agent) string {
			if strings.HasPrefix(a.OS, "windows") != system {
				return ""
			}
			return lab.ClockNote(a)
		})...)
	}
	slices.SortFunc(matters, func(x, y matter) int { return strings.Compare(x.item[1].Text, y.item[1].Text) })
	return matters
}

func (s Shell) successions(agents []store.Agent) (matters []matter) {
	for _, pair := range lab.Successions(agents) {
		matters = append(matters, matter{[]page.Span{{Text: "Re-imaged?", Tone: page.Warn}, {Text: pair.String() + " If they are one machine:"}},
			page.Code{s.Line("agents replace", nil, pair.Old, pair.New)}})
	}
	return matters
}

func (s Shell) strayedSchedules(schedules []store.Schedule) (matters []matter) {
	for _, job := range schedules {
		if job.Problem != "" {
			matters = append(matters, matter{[]page.Span{{Text: "Repeated job:", Tone: page.Warn}, {Text: job.Job, Link: page.Link{Job: job.Job}},
				{Text: "— " + fullStop(job.Problem) + " Cancel it, and start it again with other selectors:"}}, page.Code{s.Line("cancel", nil, job.Job)}})
		}
	}
	return matters
}

func agentProblem(a store.Agent) string {
	if a.Problem == "" && len(a.Devices) == 0 {
		return "it has reported no device"
	}
	return a.Problem
}
