package lab

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// The kinds of item that are no finding.
const (
	ControllerFault Kind = "controller" // "serve" cannot do part of its work
	FailedDevice    Kind = "failed"
	SkippedDevice   Kind = "skipped"
	AgentFault      Kind = "agent"
	WrongClock      Kind = "clock"
	Reimaged        Kind = "reimaged"
	StraySeries     Kind = "series" // a selector of a repeated job matches nobody
	StuckJob        Kind = "job"    // its machine is offline, or could not do it
	Unreadable      Kind = "left_out"
	StaleDevice     Kind = "stale"
	WaitingDevice   Kind = "waiting"
)

// Kinds lists the kinds of item in [Lab.Attention], the gravest first.
func Kinds() []Kind {
	return []Kind{ControllerFault, Verification, Wrong, Outlier, Drift, Slow, FailedDevice, SkippedDevice, AgentFault, WrongClock,
		Reimaged, StraySeries, StuckJob, Unreadable, StaleDevice, WaitingDevice}
}

// Item is one thing that needs attention.
type Item struct {
	Kind    Kind
	Machine string  // its address; empty for an item of the whole lab
	Device  *Device // nil for an item of a whole machine
	Job     string
	Text    string   // what is wrong
	Finding *Finding // set if "report --check" counts it
	Remedy

	// Passing is set if work that is under way should end the item, and Absent if it is there because a machine is offline.
	Passing, Absent bool

	detail string // tells apart items of one kind and subject
}

// Remedy is what mends an item, or shows more of it.
type Remedy struct {
	Advice string // a sentence that leads to the command
	// Command is the words of a command of the controller, Names its operands, and Agent its --agent.
	Command, Agent string
	Names          []string
	Alone          bool // the command takes only one --agent
	// OnMachine is a whole command to run on the machine, in place of those.
	OnMachine string
}

// Subject returns the address of the item's device or machine or, if it has neither, the ID of its job.
func (i Item) Subject() string {
	if i.Device != nil {
		return i.Device.Address
	}
	return cmp.Or(i.Machine, i.Job)
}

// Key stays the same for as long as the item lasts, though the dates and figures in its text change, or its machine is
// renamed. Jobs that wait for one machine share a key.
func (l *Lab) Key(i Item) string {
	var subject store.Target
	if found := l.Names.Find(i.Subject()); len(found) > 0 {
		subject = found[0]
	}
	return fmt.Sprintf("%s %q %q", i.Kind, []string{subject.Agent, subject.Import, subject.Device}, i.detail)
}

// Attention lists all that is wrong in the lab, the gravest kinds first. Every view shows this one list. A change counts
// as in [Lab.Findings].
func (l *Lab) Attention(since time.Duration) []Item {
	return l.AttentionWith(l.Findings(l.Devices, since))
}

// AttentionWith is [Lab.Attention] with findings that the caller has.
func (l *Lab) AttentionWith(findings []Finding) []Item {
	items := slices.Concat(l.controllerItems(), findingItems(findings), l.deviceItems(), l.agentItems(), l.jobItems())
	kinds := Kinds()
	slices.SortStableFunc(items, func(x, y Item) int { return slices.Index(kinds, x.Kind) - slices.Index(kinds, y.Kind) })
	return items
}

// Concerning returns the items of some devices, and of their machines as a whole.
func Concerning(items []Item, devices []*Device) []Item {
	subjects := map[string]bool{}
	for _, d := range devices {
		subjects[d.Address], subjects[d.Machine] = true, true
	}
	return slices.DeleteFunc(slices.Clone(items), func(i Item) bool { return !subjects[i.Subject()] })
}

// FindingsIn returns the findings among some items.
func FindingsIn(items []Item) (findings []Finding) {
	for _, i := range items {
		if i.Finding != nil {
			findings = append(findings, *i.Finding)
		}
	}
	return findings
}

func findingItems(findings []Finding) (items []Item) {
	for _, f := range findings {
		item := Item{Kind: f.Kind, Machine: f.Device.Machine, Device: f.Device, Text: f.Text, Finding: &f,
			Remedy: Remedy{Command: "report --evidence", Names: []string{f.Device.Address}}}
		switch {
		case f.Peer != nil:
			item.Command, item.Names = "diff", append(item.Names, f.Peer.Address)
		case f.Kind == Drift: // each change is news
			item.Command, item.detail = "report --history", f.Text
		case f.Kind == Slow || f.Kind == Wrong:
			item.Command = "report --speed --history"
		}
		items = append(items, item)
	}
	return items
}

func (l *Lab) controllerItems() (items []Item) {
	for _, f := range l.Faults {
		items = append(items, Item{Kind: ControllerFault, Text: f.Text, detail: f.Duty})
	}
	return items
}

func (l *Lab) deviceItems() (items []Item) {
	agents, reimaged := map[string]store.Agent{}, map[string]bool{}
	for _, a := range l.Agents {
		agents[l.Address(a)] = a
	}
	for _, pair := range l.Successions() {
		reimaged[pair.Old] = true
	}
	for _, d := range l.Devices {
		item := Item{Kind: Kind(d.Status), Machine: d.Machine, Device: d, Text: d.Reason}
		switch a := agents[d.Machine]; {
		case d.Status == Stale && reimaged[d.Machine]: // to forget it would lose its history
			item.Remedy = Remedy{Advice: "Its machine seems to have been re-imaged:", Command: "agents"}
		case d.Status == Waiting:
			item.Remedy, item.Absent = waitingRemedy(d, a), !d.Online
			item.Passing = d.Online && item.Agent == ""
		default:
			item.Remedy = l.deviceRemedy(d, a)
		}
		if d.Status != OK {
			items = append(items, item)
		}
		for _, text := range d.Unread() {
			items = append(items, Item{Kind: Unreadable, Machine: d.Machine, Device: d, Text: text})
		}
	}
	return items
}

func probeAgain(d *Device, advice string) Remedy {
	return Remedy{Advice: advice, Command: "run", Agent: d.Machine}
}

func forget(address, advice string) Remedy {
	return Remedy{Advice: advice, Command: "agents forget", Names: []string{address}}
}

var startMachine = Remedy{Advice: "Start the machine, or run this on it:", OnMachine: "tcprobe agent status"}

// deviceRemedy is for a device that is failed, skipped or stale.
func (l *Lab) deviceRemedy(d *Device, a store.Agent) Remedy {
	switch {
	case d.Imported:
		return forget(d.Address, "Import a new result, or delete the old:")
	case d.Status != Stale:
		return probeAgain(d, `Run "tcprobe doctor" on the machine, and then probe it again:`)
	case d.Revoked:
		return forget(d.Machine, "If you no longer need its results:")
	case !slices.ContainsFunc(a.Devices, func(e protocol.Device) bool { return e.ID == d.ID }):
		return forget(d.Address, "If the device has gone for good:")
	case l.Now.Sub(a.LastSeen) > store.StaleAfter:
		return forget(d.Machine, "Start the machine or, if it has gone for good:")
	}
	return probeAgain(d, "Probe it again:")
}

func waitingRemedy(d *Device, a store.Agent) Remedy {
	switch {
	case !d.Online:
		return startMachine
	case strings.HasPrefix(d.Reason, "job "):
		return Remedy{Advice: "Follow it with:", Command: "jobs"}
	case a.Activity != "":
		return Remedy{Advice: "Follow it with:", Command: "agents"}
	}
	return probeAgain(d, "")
}

func (l *Lab) agentItems() (items []Item) {
	for _, a := range l.Agents {
		if a.Revoked {
			continue
		}
		if a.Problem != "" || len(a.Devices) == 0 {
			remedy := Remedy{Advice: "On the machine, run:", OnMachine: "tcprobe doctor"}
			if (protocol.Job{Checkup: true}).Unable(a.Abilities) == "" && !strings.Contains(a.Problem, "cannot write") { // or it takes no job
				remedy = Remedy{Advice: "Ask the machine:", Command: "doctor", Agent: l.Address(a), Alone: true}
			}
			items = append(items, Item{Kind: AgentFault, Machine: l.Address(a), Text: cmp.Or(a.Problem, "it has reported no device"),
				Remedy: remedy})
		}
		if note := ClockNote(a); note != "" {
			remedy := Remedy{Advice: "On the one that is wrong, run:", OnMachine: "timedatectl set-ntp true"}
			if strings.HasPrefix(a.OS, "windows") {
				remedy.OnMachine = "w32tm /resync"
			}
			items = append(items, Item{Kind: WrongClock, Machine: l.Address(a), Text: note, Remedy: remedy})
		}
	}
	for _, pair := range l.Successions() {
		items = append(items, Item{Kind: Reimaged, Machine: pair.New, Text: fmt.Sprintf("it joined after %s fell silent, and has %s", pair.Old, pair.Reason),
			Remedy: Remedy{Advice: "If they are one machine:", Command: "agents replace", Names: []string{pair.Old, pair.New}}})
	}
	return items
}

// jobItems lists the series that have strayed, the offline machines that jobs wait for, and the machines whose newest
// job was not done.
func (l *Lab) jobItems() (items []Item) {
	for _, s := range l.Schedules {
		if s.Problem != "" {
			items = append(items, Item{Kind: StraySeries, Job: s.Job, Text: s.Problem, detail: s.Job,
				Remedy: Remedy{Advice: "Cancel it, and start it again with other selectors:", Command: "cancel", Names: []string{s.Job}}})
		}
	}
	item := func(job store.Job, task store.Task) Item {
		return Item{Kind: StuckJob, Machine: l.Names.Address(store.Target{Agent: task.AgentID}), Job: job.ID,
			Text: fmt.Sprintf("job %s is %s: %s", job.ID, task.State, task.Reason)}
	}
	first, later := map[string]int{}, map[int]int{}
	for _, job := range slices.Backward(l.Open) {
		for _, task := range job.Agents {
			if task.Online || task.Finished() {
				continue
			} else if at, listed := first[task.AgentID]; listed {
				later[at]++
				continue
			}
			waiting := item(job, task)
			waiting.Remedy, waiting.Absent = startMachine, true
			first[task.AgentID], items = len(items), append(items, waiting)
		}
	}
	for at, n := range later {
		items[at].Text += "; it also has " + number.Count(n, "later job")
	}
	failed := map[string]bool{} // whose own item says why
	for _, d := range l.Devices {
		failed[d.Machine] = failed[d.Machine] || d.Status == Failed
	}
	for _, job := range l.Jobs {
		for _, task := range job.Agents {
			if job.Checkup {
				continue
			}
			_, seen := first[task.AgentID]
			first[task.AgentID] = 0
			if seen || task.State != protocol.Failed && task.State != store.Expired && task.State != store.Unable {
				continue
			}
			undone := item(job, task)
			undone.Remedy = Remedy{Advice: "A later job on the machine ends this item. See:", Command: "jobs", Names: []string{job.ID}}
			if undone.detail = string(task.State); !failed[undone.Machine] || task.State != protocol.Failed {
				items = append(items, undone)
			}
		}
	}
	return items
}
