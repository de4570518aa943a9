package report

import (
	"cmp"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/statedir"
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
		options += " " + flags[i] + " " + Word(flags[i+1])
	}
	for _, name := range names {
		operands += " " + Word(name)
	}
	if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "-") }) {
		return "tcprobe " + words + options + " --" + operands
	}
	return "tcprobe " + words + operands + options
}

// Word makes a text one word of this machine's shell.
func Word(s string) string { return quote(s, runtime.GOOS == "windows") }

// Commands returns the commands for some items that have one remedy, as far as the first few.
func (s Shell) Commands(items ...lab.Item) (commands []string) {
	const most, mostAgents = 3, 12
	var agents []string
	add := func(line string) {
		if len(commands) < most && !slices.Contains(commands, line) {
			commands = append(commands, line)
		}
	}
	for _, i := range items {
		switch {
		case len(commands) == most:
		case i.OnMachine != "":
			add(i.OnMachine)
		case i.Alone:
			add(s.Line(i.Command, []string{"--agent", i.Agent}))
		case i.Agent != "" && !slices.Contains(agents, i.Agent):
			agents = append(agents, i.Agent)
		case i.Agent == "" && i.Command != "":
			add(s.Line(i.Command, nil, i.Names...))
		}
	}
	for some := range slices.Chunk(agents, mostAgents) {
		var flags []string
		for _, agent := range some {
			flags = append(flags, "--agent", agent)
		}
		add(s.Line(items[0].Command, flags))
	}
	return commands
}

// Heading returns the words that introduce an item of a kind.
func Heading(kind lab.Kind) string {
	words := map[lab.Kind]string{lab.Reimaged: "re-imaged", lab.StraySeries: "repeated job", lab.Unreadable: "left out"}
	return sentenceCase(cmp.Or(words[kind], string(kind))) + ":"
}

// alike groups the items that a page shows as one. The website groups some kinds by their remedy alone, since their
// texts hold dates and so seldom agree.
func (w *writer) alike(items []lab.Item) (groups [][]lab.Item) {
	var same tally[string, lab.Item]
	for _, i := range items {
		words := i.Text
		switch {
		case i.Finding != nil:
			words = w.findingText(*i.Finding)
		case i.Kind == lab.StraySeries:
			words = i.Job
		case i.Kind == lab.StuckJob, w.medium == website && (i.Kind == lab.StaleDevice || i.Kind == lab.WaitingDevice):
			words = i.Job
		}
		same.add(fmt.Sprint(i.Kind, words, i.Advice, i.OnMachine), i)
	}
	for _, key := range same.keys {
		groups = append(groups, same.of[key])
	}
	return groups
}

// itemLine names the subjects of like items, and says what is wrong with them.
func (w *writer) itemLine(same []lab.Item) []page.Span {
	first, mostNamed := same[0], 12
	if first.Finding != nil {
		return w.findingList(lab.FindingsIn(same))[0]
	} else if w.medium == website {
		mostNamed = 6
	}
	line := []page.Span{{Text: Heading(first.Kind), Tone: page.Warn}}
	if first.Kind == lab.FailedDevice || first.Kind == lab.ControllerFault {
		line[0].Tone = page.Bad
	}
	var devices []*lab.Device
	var machines []string
	for _, i := range same {
		devices, machines = append(devices, i.Device), append(machines, i.Machine)
	}
	switch {
	case first.Device != nil:
		line = append(line, mentions(devices, mostNamed)...)
	case first.Machine != "":
		line = append(line, page.Span{Text: number.Some(machines, mostNamed)})
	case first.Job != "":
		line = append(line, page.Span{Text: first.Job, Link: page.Link{Job: first.Job}})
	}
	words := fullStop(oneLine(first.Text))
	if slices.ContainsFunc(same, func(i lab.Item) bool { return i.Text != first.Text }) {
		words = "for the first of them, " + words
	}
	if len(line) > 1 {
		words = "— " + words
	}
	if w.medium == website {
		words = strings.TrimSpace(words + " " + first.Advice)
	}
	return append(line, page.Span{Text: words})
}

// itemList has a line for each group of like items.
func (w *writer) itemList(items []lab.Item) (list page.List) {
	for _, same := range w.alike(items) {
		list = append(list, w.itemLine(same))
	}
	return list
}

// attention shows what is wrong in a lab. The website adds the commands, and folds all but the first lines of a kind.
func (w *writer) attention(l *lab.Lab, items []lab.Item) page.Section {
	const mostOpen, mostFolded = 2, 100
	s := page.Section{Title: "Needs attention"}
	if w.medium != website {
		s.Add(w.itemList(items))
		return s
	} else if len(items) == 0 && len(l.Devices) > 0 {
		return page.Titled("", page.Para{Text: "Nothing needs attention.", Tone: page.Good})
	}
	s.Anchor = "attention"
	var byNoun tally[string, []lab.Item]
	for _, same := range w.alike(items) {
		noun := map[lab.Kind]string{lab.ControllerFault: "fault", lab.FailedDevice: "failure", lab.SkippedDevice: "failure", lab.AgentFault: "agent problem",
			lab.WrongClock: "wrong clock", lab.Reimaged: "re-imaged machine", lab.StraySeries: "repeated job", lab.StuckJob: "job",
			lab.Unreadable: "unread result", lab.StaleDevice: "stale result", lab.WaitingDevice: "missing result"}[same[0].Kind]
		byNoun.add(cmp.Or(noun, "finding"), same)
	}
	for _, noun := range byNoun.keys {
		groups := byNoun.of[noun]
		rest := page.Section{Title: number.Count(len(groups)-mostOpen, "more "+noun), Folded: true, Anchor: "more-" + strings.ReplaceAll(noun, " ", "-")}
		for i, same := range groups[:min(len(groups), mostOpen+mostFolded)] {
			to := &s
			if i >= mostOpen {
				to = &rest
			}
			if to.Add(page.List{w.itemLine(same)}); same[0].Finding != nil {
				same = same[:1]
			}
			if commands := w.shell.Commands(same...); commands != nil {
				to.Add(page.Code(commands))
			}
		}
		if len(groups) > mostOpen+mostFolded {
			rest.Add(page.Para{Text: fmt.Sprintf(`These are the first %d. "tcprobe report" lists all.`, mostFolded), Tone: page.Quiet})
		}
		s.Add(rest)
	}
	return s
}

// ItemJSON is an item as every JSON document has it.
type ItemJSON struct {
	Kind      lab.Kind `json:"kind"`
	Machine   string   `json:"machine,omitempty"`
	Device    string   `json:"device,omitempty"`
	Simulated bool     `json:"simulated,omitempty"`
	Job       string   `json:"job,omitempty"`
	Text      string   `json:"text"`
}

// ItemsJSON returns items as every JSON document has them.
func ItemsJSON(items ...lab.Item) []ItemJSON {
	list := make([]ItemJSON, len(items))
	for at, i := range items {
		if list[at] = (ItemJSON{Kind: i.Kind, Machine: i.Machine, Job: i.Job, Text: i.Text}); i.Device != nil {
			list[at].Device, list[at].Simulated = i.Device.Address, i.Device.Simulated
		}
	}
	return list
}
