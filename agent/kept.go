package agent

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/statedir"
	"github.com/tcprobe/tcprobe/protocol"
)

// keptBytes bounds the results that the agent keeps after their receipt, beside [protocol.MaxDelivered].
const keptBytes = 32 << 20

// keep holds on to a result that the controller has signed for, since the controller may go back to a backup.
func (a *agent) keep(p *parcel) {
	if !p.delivered {
		a.turn++
		path := a.path(keptDir, a.id, fmt.Sprintf("%012d.json", a.turn))
		if p.unsaved == nil && move(p.path, path) != nil { // it waits in memory for the disk to have room
			if p.unsaved = (&entry{}); load(p.path, p.unsaved) != nil {
				return
			}
			_ = os.Remove(p.path)
		}
		p.path, p.delivered = path, true
		if p.unsaved != nil {
			a.saveParcel(p, p.unsaved)
		}
	}
	a.kept = append(a.kept, p)
	slices.SortFunc(a.kept, func(x, y *parcel) int { return strings.Compare(x.path, y.path) })
	size := 0
	for i, q := range slices.Backward(a.kept) {
		if size += q.size; len(a.kept)-i > protocol.MaxDelivered || size > keptBytes {
			for _, old := range a.kept[:i+1] {
				_ = os.Remove(old.path)
			}
			a.kept = slices.Delete(a.kept, 0, i+1)
			return
		}
	}
}

// restoreKept reads the delivered results, and deletes those of keys that the machine no longer has.
func (a *agent) restoreKept() {
	folders, _ := list(a.path(keptDir))
	for _, folder := range folders {
		if !a.identity.holds(filepath.Base(folder)) {
			_ = statedir.RemoveAll(folder)
		}
	}
	paths, _ := list(a.path(keptDir, a.id))
	for _, path := range paths {
		var e entry
		if _, err := fmt.Sscanf(filepath.Base(path), "%d.json", &a.turn); cmp.Or(err, load(path, &e)) != nil {
			_ = os.Remove(path) // the controller has it
			continue
		}
		p := a.newParcel(path, &e)
		p.delivered = true
		a.kept = append(a.kept, p)
	}
}

// delivered lists the results that the controller should have.
func (a *agent) delivered() (list []protocol.Delivered) {
	for _, p := range slices.Concat(a.outbox, a.kept) {
		if p.delivered && len(list) < protocol.MaxDelivered {
			list = append(list, protocol.Delivered{Job: p.job, Device: p.device})
		}
	}
	return list
}

// resend puts the results that the controller has lost back in the outbox, ahead of newer ones.
func (a *agent) resend(lacks *protocol.Lacks) {
	if lacks == nil {
		return
	}
	var again []*parcel
	a.kept = slices.DeleteFunc(a.kept, func(p *parcel) bool {
		lost := slices.Contains(lacks.Results, protocol.Delivered{Job: p.job, Device: p.device})
		if lost {
			p.sent, again = false, append(again, p)
		}
		return lost
	})
	if len(again) > 0 {
		a.Log.Warn("the controller has gone back to a backup; sending again what it lacks", "results", len(again))
		a.outbox = append(again, a.outbox...)
	}
}
