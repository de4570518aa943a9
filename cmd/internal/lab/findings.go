package lab

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// DefaultSince is how long a change stays a finding after later runs have confirmed it.
const DefaultSince = 30 * 24 * time.Hour

// Kind is a kind of finding.
type Kind string

// The kinds of finding.
const (
	Verification Kind = "verification" // a twin failed its verification
	Outlier      Kind = "outlier"      // a device differs from others of its model
	Drift        Kind = "drift"        // a device differs from its own past
	Recheck      Kind = "recheck"      // a result does not follow from its own evidence
)

// Finding is something that a person should look at.
type Finding struct {
	Kind   Kind
	Device *Device
	Modes  []mma.Op
	Text   string  // it follows the device's name, and holds for each of the modes
	Peer   *Device // for an outlier, a device that it differs from
}

type findings []Finding

// add records a finding in one mode, together with any of the same device that reads the same.
func (fs *findings) add(f Finding, mode mma.Op) {
	for i := len(*fs) - 1; i >= 0 && (*fs)[i].Device == f.Device; i-- {
		if g := &(*fs)[i]; g.Kind == f.Kind && g.Text == f.Text {
			if !slices.Contains(g.Modes, mode) {
				g.Modes = append(g.Modes, mode)
			}
			return
		}
	}
	f.Modes = []mma.Op{mode}
	*fs = append(*fs, f)
}

// Findings lists the failed verifications, outliers, drift and bad benchmarks of some devices.
// A change counts while it is the newest
// result of its mode, or younger than since. Stale results count for nothing.
func (l *Lab) Findings(devices []*Device, since time.Duration) []Finding {
	var fs findings
	models, likes := l.countModels(), l.speedsByLike()
	for _, d := range devices {
		if d.Revoked {
			continue
		}
		current := slices.DeleteFunc(slices.Clone(d.Modes), func(m Mode) bool { return d.outdated(m, l.Now) != "" })
		for _, m := range current {
			switch m.Verification.Status {
			case probes.Unstable:
				fs.add(Finding{Kind: Verification, Device: d, Text: "is unstable: it gave two answers to one vector"}, m.Op())
			case probes.Unexplained:
				fs.add(Finding{Kind: Verification, Device: d, Text: "is unexplained: no twin gives its bits"}, m.Op())
			default:
			}
		}
		for _, m := range current {
			if shares := models[modelOf(d, m)]; m.Class != nil && len(shares) > 1 {
				fs.outlier(d, m, shares)
			}
		}
		fs.drift(d, l.Now, since)
		fs.speed(d, likes, l.Now, since)
	}
	return fs
}

// model selects the devices that should agree in a mode.
type model struct {
	name      string
	simulated bool
	mode      mma.Op
	version   int
	controls  string
}

func modelOf(d *Device, m Mode) model {
	return model{d.Name, d.Simulated, m.Op(), m.Fingerprint.Version, m.Run.Device.FloatControls}
}

// share is the part of a class that is of one model.
type share struct {
	class *Class
	first *Device
	count int
}

// countModels returns the shares of each model, largest first.
func (l *Lab) countModels() map[model][]share {
	models := map[model][]share{}
	for _, d := range l.Devices {
		for _, m := range d.Modes {
			if m.Class == nil || d.outdated(m, l.Now) != "" {
				continue
			}
			key := modelOf(d, m)
			i := slices.IndexFunc(models[key], func(s share) bool { return s.class == m.Class })
			if i < 0 {
				i, models[key] = len(models[key]), append(models[key], share{class: m.Class, first: d})
			}
			models[key][i].count++
		}
	}
	for _, shares := range models {
		slices.SortStableFunc(shares, func(x, y share) int { return y.count - x.count })
	}
	return models
}

func (fs *findings) outlier(d *Device, m Mode, shares []share) {
	shares = slices.DeleteFunc(slices.Clone(shares), func(s share) bool { return s.class != m.Class && !s.class.differs(m.Class) })
	if len(shares) < 2 {
		return
	}
	usual, tie := shares[0], shares[0].count == shares[1].count
	if usual.class == m.Class {
		if !tie {
			return
		}
		usual = shares[1]
	}
	noun := "other device"
	if d.Simulated {
		noun = "other simulated device"
	}
	f := Finding{Kind: Outlier, Device: d, Peer: usual.first}
	f.Text = fmt.Sprintf("differs from %s of its model (%s), such as %s", number.Count(usual.count, noun), d.Name, usual.first.Label())
	if usual.first.Driver != d.Driver && usual.first.Driver != "" {
		f.Text += fmt.Sprintf(", which has driver %s where this has %s", usual.first.Driver, orNone(d.Driver))
	}
	if usual.class.Fingerprint == m.Class.Fingerprint {
		f.Text += "; " + onlyTwins
	}
	if tie {
		f.Text += "; no answer is the commonest"
	}
	fs.add(f, m.Op())
}

func (fs *findings) drift(d *Device, now time.Time, since time.Duration) {
	for _, e := range d.History() {
		for _, s := range e.Steps {
			if s.Outcome != Changed || s.Before.Run.Misdated() { // which of the two came first is then unknown
				continue
			}
			newest, ok := d.Mode(s.Op())
			if ok && d.outdated(newest, now) == "" && (newest.Run == e.Run || now.Sub(d.when(e.Run)) < since) {
				text := fmt.Sprintf("changed its bits on %s: %s", d.when(e.Run).UTC().Format(time.DateOnly), s.Cause())
				fs.add(Finding{Kind: Drift, Device: d, Text: text}, s.Op())
			}
		}
	}
}

// RecheckAll checks the newest results of some devices again, from the evidence that the store holds.
func RecheckAll(ctx context.Context, s *store.Store, devices []*Device) ([]Finding, error) {
	var fs findings
	for _, d := range devices {
		full, err := d.Complete(ctx, s)
		if err != nil {
			return nil, err
		}
		for _, m := range full.Modes {
			if err := probes.Recheck(*m.Result); err != nil {
				fs.add(Finding{Kind: Recheck, Device: d, Text: "has a result that its evidence does not support: " + err.Error()}, m.Op())
			}
		}
	}
	return fs, nil
}
