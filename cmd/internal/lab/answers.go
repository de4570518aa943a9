package lab

import (
	"context"
	"slices"
	"strconv"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Answers is a job with, if it ran a user's own vectors, what each device made of them.
type Answers struct {
	Job     store.Job
	Vectors mma.ScaledBatch
	Groups  []*AnswerGroup // real ones first, then largest first
	Silent  []*Device      // they reported, but not in every mode; their status says why
}

// AnswerGroup holds all who gave one list of results. Real and simulated devices never share one.
type AnswerGroup struct {
	Name      string
	Simulated bool
	D         []probes.Bits
	Members   []Member
}

// Member is one instruction of one device.
type Member struct {
	*Device
	Instruction string
	// Unstable is set if the suite caught the device giving two answers in this mode. It then has a group of its own.
	Unstable bool
}

// Answers reads a job, and groups the devices that ran its vectors by their results.
func (l *Lab) Answers(ctx context.Context, s *store.Store, id string) (*Answers, error) {
	job, err := s.Job(ctx, id)
	if err != nil || job.Vectors == 0 {
		return &Answers{Job: job}, err
	}
	vectors, answers, err := s.Answers(ctx, job.ID)
	return l.GroupAnswers(job, vectors, answers), err
}

// GroupAnswers groups the answers to a job's vectors.
func (l *Lab) GroupAnswers(job store.Job, vectors mma.ScaledBatch, answers []store.Answer) *Answers {
	a := &Answers{Job: job, Vectors: vectors}
	for _, answer := range answers {
		d := &Device{Device: answer.Device, Address: l.Names.Address(store.Target{Agent: answer.AgentID, Device: answer.ID}), Agent: answer.Agent, Status: OK}
		for _, dots := range answer.Dots {
			a.add(Member{d, dots.Instruction, l.unstable(d.Address, dots.Op())}, dots.D)
		}
		broken := slices.IndexFunc(answer.Skipped, func(s protocol.Skipped) bool { return s.Failed })
		switch {
		case answer.Error != "":
			d.Status, d.Reason = Failed, answer.Error
		case broken >= 0:
			d.Status, d.Reason = Failed, answer.Skipped[broken].Op().String()+": "+answer.Skipped[broken].Reason
		case len(answer.Dots) > 0:
			continue
		case len(answer.LeftOut) > 0:
			d.Status, d.Reason = Skipped, answer.LeftOut[0].String()
		case len(answer.Skipped) > 0:
			d.Status, d.Reason = Skipped, answer.Skipped[0].Reason
		default:
			d.Status, d.Reason = Skipped, "it has no mode with "+job.Filter.String()
		}
		a.Silent = append(a.Silent, d)
	}
	slices.SortStableFunc(a.Groups, func(x, y *AnswerGroup) int { return len(y.Members) - len(x.Members) })
	var hardware, simulated []*AnswerGroup
	for _, g := range a.Groups {
		if g.Simulated {
			g.Name, simulated = "S"+strconv.Itoa(len(simulated)+1), append(simulated, g)
		} else {
			g.Name, hardware = letters(len(hardware)), append(hardware, g)
		}
	}
	a.Groups = slices.Concat(hardware, simulated)
	return a
}

func (l *Lab) unstable(address string, mode mma.Op) bool {
	i := slices.IndexFunc(l.Modes, func(p *Partition) bool { return p.Op == mode })
	return i >= 0 && slices.ContainsFunc(l.Modes[i].Unstable, func(d *Device) bool { return d.Address == address })
}

func (a *Answers) add(m Member, d []probes.Bits) {
	for _, g := range a.Groups {
		if g.Simulated == m.Simulated && !m.Unstable && !g.Members[0].Unstable && slices.Equal(g.D, d) {
			g.Members = append(g.Members, m)
			return
		}
	}
	a.Groups = append(a.Groups, &AnswerGroup{Simulated: m.Simulated, D: d, Members: []Member{m}})
}

// Disputed lists the indices of the vectors that have more than one answer.
func (a *Answers) Disputed() []int {
	disputed := []int{}
	for i := range a.Vectors.Len() {
		if slices.ContainsFunc(a.Groups, func(g *AnswerGroup) bool { return g.D[i] != a.Groups[0].D[i] }) {
			disputed = append(disputed, i)
		}
	}
	return disputed
}
