package report

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// JobsPage lists a lab's newest jobs.
func JobsPage(l *lab.Lab) page.Section {
	jobs := jobTable(l.Jobs)
	jobs.Notes = []string{`"tcprobe jobs" also lists any older ones that are unfinished.`}
	s := page.Titled("Jobs and agents", page.Titled("Newest jobs", jobs))
	if len(l.Jobs) == 0 {
		s.Add(page.Para{Text: `There is no job yet. Start one with "tcprobe run --all".`})
	}
	s.Add(Schedules(l.Schedules))
	t := page.Table{Head: []string{"Agent", "State", "Last seen", "Devices", "Labels", "Version", "Notes"}}
	for _, a := range l.Agents {
		var devices []string
		for _, d := range a.Devices {
			devices = append(devices, (&lab.Device{Device: d}).Marked(d.Name))
		}
		row := page.Cells(a.Name, presence(a.Online), stamp(a.LastSeen), strings.Join(devices, ", "), labels(a.Labels), a.Version,
			oneLine(a.Activity+" "+a.Problem+" "+lab.ClockNote(a)+" "+a.Note+" "+Timetable(a)))
		if a.Revoked {
			row[1] = page.Span{Text: "revoked", Tone: page.Bad}
		} else if a.Online {
			row[1].Tone = page.Good
		}
		t.Rows = append(t.Rows, row)
	}
	s.Add(page.Titled(number.Count(len(l.Agents), "agent"), t))
	return s
}

// Timetable says when an agent may work, or is empty if that is at any time.
func Timetable(a store.Agent) string {
	var parts []string
	if a.Resting != "" {
		parts = append(parts, a.Resting)
	}
	if a.Hours != "" && !strings.Contains(a.Resting, a.Hours) {
		parts = append(parts, "its hours are "+a.Hours)
	}
	if a.OwnHours != "" && !strings.Contains(a.Resting, a.OwnHours) {
		parts = append(parts, "its own settings allow only "+a.OwnHours)
	}
	if a.HeldBack {
		parts = append(parts, "its release cannot keep hours, so the controller holds its jobs back, by the controller's time zone, "+
			"and cannot stop its automatic probes: upgrade it")
	} else if a.Unheard {
		parts = append(parts, "it has yet to hear of the latest change")
	}
	return strings.Join(parts, "; ")
}

// jobOp holds the formats of a job's vectors.
func jobOp(j store.Job) mma.Op {
	f := j.Filter
	return mma.Op{Mode: mma.Mode{In: f.In, Out: f.Out}, Variant: mma.Variant{InB: f.InB, Scale: f.Scale, ScaleBlock: f.ScaleBlock}}
}

// Schedules lists the jobs that are repeated.
func Schedules(schedules []store.Schedule) page.Section {
	t := page.Table{Head: []string{"Job", "Every", "Next", "Sent to", "Problem"}}
	for _, s := range schedules {
		row := page.Cells(s.Job, number.Duration(time.Duration(s.Every)*time.Second), stamp(s.Next), s.Selector, s.Problem)
		row[0].Link.Job = s.Job
		t.Rows = append(t.Rows, row)
	}
	return page.Titled("Repeated until cancelled", t)
}

func jobWork(j store.Job) string {
	switch f := j.Filter; {
	case j.Checkup:
		return "the checks of doctor"
	case j.Bench != nil && f == mma.OpFilter{}:
		return BenchWork(*j.Bench)
	case j.Bench != nil:
		return BenchWork(*j.Bench) + ", for " + f.String()
	case j.Vectors > 0:
		return number.Count(j.Vectors, "vector") + " in " + strings.TrimSpace(f.Instruction+" "+jobOp(j).Formats())
	case f == mma.OpFilter{}:
		return "the whole suite"
	default:
		return "the suite, for " + f.String()
	}
}

func jobTable(jobs []store.Job) page.Table {
	t := page.Table{Head: []string{"Job", "Started", "Runs", "Sent to", "Agents"}}
	for _, j := range jobs {
		var states tally[protocol.State, store.Task]
		for _, task := range j.Agents {
			states.add(task.State, task)
		}
		var counts []string
		for _, state := range states.keys {
			counts = append(counts, fmt.Sprint(len(states.of[state]), " ", state))
		}
		if held := states.of[protocol.Held]; held != nil {
			counts[len(counts)-1] += " (" + held[0].Name + ": " + oneLine(held[0].Reason) + ")"
		}
		row := page.Cells(j.ID, stamp(j.Created), jobWork(j), j.Selector, strings.Join(counts, ", "))
		row[0].Link.Job = j.ID
		t.Rows = append(t.Rows, row)
	}
	return t
}

// vectorJobs points to the newest jobs that ran a user's vectors.
func vectorJobs(jobs []store.Job) page.List {
	const most = 3
	var list page.List
	for _, j := range jobs {
		if j.Vectors > 0 && len(list) < most {
			list = append(list, page.Cells(fmt.Sprintf(`%s: %s. See "tcprobe report --job %s".`, stamp(j.Created), jobWork(j), j.ID)))
		}
	}
	return list
}

// Job shows how far a job has come, and groups the answers to a user's vectors.
func Job(a *lab.Answers) Report {
	return Report{
		page: func(w *writer) page.Section {
			j := a.Job
			s := page.Titled("Job "+j.ID, page.Facts{{"Started", stamp(j.Created)}, {"Runs", jobWork(j)}, {"Sent to", j.Selector}})
			s.Add(page.Titled("Devices by answer", answerGroups(a)...), page.Titled("Answers", answerTable(a)...))
			s.Add(page.Titled("No answer", troubles(a.Silent)))
			t := page.Table{Head: []string{"Agent", "State", "Results", "Reason"}}
			for _, task := range j.Agents {
				if j.Vectors == 0 || w.medium == website || task.Results == 0 || !task.Finished() {
					t.Rows = append(t.Rows, page.Cells(task.Name, string(task.State), fmt.Sprint(task.Results), oneLine(task.Reason)))
				}
			}
			s.Add(page.Titled("Agents", t))
			return s
		},
		json: func(_ *writer, out io.Writer) error { return answersJSON(out, a) },
		csv: func(_ *writer, s *sheet) {
			s.row(nameHead, cells("instruction", "unstable", "group", "vector", "d"))
			for _, g := range a.Groups {
				for _, m := range g.Members {
					name, member := nameCells(m.Device), cells(m.Instruction, m.Unstable, g.Name)
					for i, d := range g.D {
						s.row(name, member, cells(i+1, a.Job.Filter.Out.Hex(uint64(d))))
					}
				}
			}
		},
	}
}

func answerGroups(a *lab.Answers) []page.Block {
	const mostNamed = 6
	t := page.Table{Head: []string{"Group", "Instructions", "Models", "Devices"}}
	for i, g := range a.Groups {
		var byDevice tally[*lab.Device, string]
		for _, m := range g.Members {
			byDevice.add(m.Device, m.Instruction)
		}
		var alike tally[string, *lab.Device]
		for _, d := range byDevice.keys {
			alike.add(strings.Join(byDevice.of[d], ", "), d)
		}
		for _, instructions := range alike.keys {
			devices := alike.of[instructions]
			row := page.Cells(g.Name, instructions, census(devices), lab.Addresses(devices, mostNamed))
			if row[0].Class = i + 1; g.Members[0].Unstable {
				row[3].Marks = []string{"unstable"}
			}
			t.Rows = append(t.Rows, row)
		}
	}
	t.Notes = []string{"The members of a group are the same on " + number.Count(a.Vectors.Len(), "vector") +
		". Simulated and unstable devices are kept apart."}
	return []page.Block{t}
}

// answerTable shows the vectors that have more than one answer or, if none has, the first few.
func answerTable(a *lab.Answers) []page.Block {
	const most = 20
	if len(a.Groups) == 0 {
		return nil
	}
	shown := a.Disputed()
	summary := page.Para{Text: fmt.Sprintf("The answers differ on %s of %s.", number.Grouped(len(shown)), number.Count(a.Vectors.Len(), "vector"))}
	if len(shown) == 0 {
		summary.Text = "All answers are the same on " + number.Count(a.Vectors.Len(), "vector") + "."
		for i := range a.Vectors.Len() {
			shown = append(shown, i)
		}
	}
	if len(shown) > most {
		summary.Text += fmt.Sprintf(" Here are the first %d; --format csv or json has every answer.", most)
	}
	op, out := jobOp(a.Job), a.Job.Filter.Out
	t := page.Table{Head: []string{"Vector", "Exact value", "Answer", "Groups"}}
	for _, i := range shown[:min(len(shown), most)] {
		var answers tally[probes.Bits, string]
		for _, g := range a.Groups {
			answers.add(g.D[i], g.Name)
		}
		index, exact := fmt.Sprint(i+1), number.Powers(number.Exact(op, a.Vectors.Vector(i)))
		for _, d := range answers.keys {
			t.Rows = append(t.Rows, page.Cells(index, exact, number.Pattern(out, uint64(d)), strings.Join(answers.of[d], ", ")))
			index, exact = "", ""
		}
	}
	return []page.Block{summary, t}
}

func answersJSON(out io.Writer, a *lab.Answers) error {
	type member struct {
		nameJSON
		Instruction string `json:"instruction"`
		Unstable    bool   `json:"unstable,omitempty"`
	}
	type group struct {
		Group   string   `json:"group"`
		Members []member `json:"members"`
		D       []string `json:"d"`
	}
	groups := []group{}
	for _, g := range a.Groups {
		answer := group{Group: g.Name}
		for _, m := range g.Members {
			answer.Members = append(answer.Members, member{nameOf(m.Device), m.Instruction, m.Unstable})
		}
		answer.D = hexes(a.Job.Filter.Out, g.D)
		groups = append(groups, answer)
	}
	return writeJSON(out, struct {
		Version  int           `json:"schema_version"`
		Job      string        `json:"job"`
		Filter   mma.OpFilter  `json:"filter"`
		Vectors  int           `json:"vectors"`
		Answers  []group       `json:"answers"`
		Troubles []troubleJSON `json:"not_ok"`
		Agents   []store.Task  `json:"agents"`
	}{SchemaVersion, a.Job.ID, a.Job.Filter, a.Job.Vectors, groups, troublesJSON(a.Silent), a.Job.Agents})
}
