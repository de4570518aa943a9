package lab

import (
	"fmt"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

// ClockNote says how far an agent's clock is off, or is empty.
func ClockNote(a store.Agent) string {
	if a.ClockOffset == 0 {
		return ""
	}
	return "its clock is " + number.Skew(time.Duration(a.ClockOffset)*time.Second) + " the controller's"
}

// Succession holds the addresses of two agents that seem to be one machine, before and after it was installed afresh.
type Succession struct {
	Old    string `json:"old"`
	New    string `json:"new"`
	Reason string `json:"reason"`
}

func (s Succession) String() string {
	return fmt.Sprintf("%s joined after %s fell silent, and has %s.", s.New, s.Old, s.Reason)
}

// Successions finds the agents that joined after another fell silent, and have its card or its host name.
func (l *Lab) Successions() []Succession {
	agents := l.Agents
	byCard, byHost := map[string][]*store.Agent{}, map[string][]*store.Agent{}
	for i, a := range agents {
		for _, d := range cards(a) {
			byCard[d.UUID] = append(byCard[d.UUID], &agents[i])
		}
		byHost[strings.ToLower(a.Host)] = append(byHost[strings.ToLower(a.Host)], &agents[i])
	}
	found := []Succession{}
	for _, a := range agents {
		offered := map[string]bool{a.ID: true}
		offer := func(old *store.Agent, reason string) {
			if !offered[old.ID] && !a.Revoked && !old.Online && !old.LastSeen.After(a.Enrolled) && (a.Online || old.Enrolled.Before(a.Enrolled)) {
				offered[old.ID], found = true, append(found, Succession{l.Address(*old), l.Address(a), reason})
			}
		}
		for _, d := range cards(a) {
			if holders := byCard[d.UUID]; len(holders) <= mostLives {
				for _, old := range holders {
					offer(old, "the same card, "+d.Name)
				}
			}
		}
		// Machines from one image can share a host name, so it counts only where no card and no third agent says otherwise.
		if pair := byHost[strings.ToLower(a.Host)]; len(pair) == 2 && a.Host != "" && (cards(*pair[0]) == nil || cards(*pair[1]) == nil) {
			for _, old := range pair {
				offer(old, "the same host name")
			}
		}
	}
	return found
}

// mostLives is how many agents can have had one card. A UUID that more of them report is of no one card.
const mostLives = 5

// cards lists the devices whose UUID belongs to one board. Other drivers than NVIDIA's may derive theirs from the model
// or the slot.
func cards(a store.Agent) (devices []protocol.Device) {
	for _, d := range a.Devices {
		if strings.HasPrefix(d.UUID, "GPU-") || strings.HasPrefix(d.UUID, "MIG-") {
			devices = append(devices, d)
		}
	}
	return devices
}
