package lab

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// SlowBelow is the share of its like's speed, or of its own past, below which a device is a finding.
const SlowBelow = 0.8

// The kinds of finding that benchmarks give.
const (
	Wrong Kind = "wrong" // a device gave wrong results under load
	Slow  Kind = "slow"  // a device is much slower than others of its model, or than it was
)

// Timed returns the devices of some benchmarks of this machine.
func Timed(results []protocol.DeviceResult) (devices []*Device) {
	for _, r := range results {
		d := &Device{Device: r.Device, Address: r.ID, Status: OK}
		for _, b := range r.Benchmarks {
			d.Speeds = append(d.Speeds, store.Speed{Benchmark: b, History: []store.Figure{store.FigureOf(b, r.Time, r.Driver)}})
		}
		if d.Speeds = inOrder(d.Speeds); r.Error != "" {
			d.Status, d.Reason = Failed, r.Error
		} else if r.Unmatched != "" {
			d.Status, d.Reason = Skipped, r.Unmatched
		}
		devices = append(devices, d)
	}
	return devices
}

// inOrder sorts speeds by mode, with a soak after the short benchmark of its mode.
func inOrder(speeds []store.Speed) []store.Speed {
	soak := func(s store.Speed) int { return slices.Index([]bool{false, true}, s.Soak != nil) }
	return slices.SortedFunc(slices.Values(speeds), func(x, y store.Speed) int {
		return cmp.Or(CompareModes(x.Op(), y.Op()), soak(x)-soak(y))
	})
}

// TimedModes lists the modes that have a benchmark.
func (d *Device) TimedModes() (modes []mma.Op) {
	for _, s := range d.Speeds {
		modes = append(modes, s.Op())
	}
	return slices.Compact(modes)
}

// counts reports whether a benchmark still describes the device.
func (d *Device) counts(s store.Speed, now time.Time) bool {
	return !d.Revoked && (d.stale == "" || now.Sub(s.History[0].Time) < store.StaleAfter)
}

// like selects the figures that should agree.
type like struct {
	name       string
	processors int
	mode       mma.Op
	soak       bool
}

func likeOf(d *Device, s store.Speed) like { return like{d.Name, s.Processors, s.Op(), s.Soak != nil} }

// fair reports whether a figure tells what the device can do. One that was throttled does: that is what its users get.
func fair(f store.Figure) bool { return f.Flops > 0 && !f.Shared }

// speedsByLike returns the newest figures of the lab, slowest first. A simulated device has no like, since its speed is
// that of its host.
func (l *Lab) speedsByLike() map[like][]int64 {
	likes := map[like][]int64{}
	for _, d := range l.Devices {
		for _, s := range d.Speeds {
			if d.counts(s, l.Now) && fair(s.History[0]) && !d.Simulated {
				likes[likeOf(d, s)] = append(likes[likeOf(d, s)], s.Flops)
			}
		}
	}
	for _, figures := range likes {
		slices.Sort(figures)
	}
	return likes
}

// usualOfOthers is the median of sorted figures without one's own, and the lower if there are two.
func usualOfOthers(figures []int64, own int64) int64 {
	if len(figures) < 2 {
		return 0
	}
	middle := (len(figures) - 2) / 2
	if figures[middle] >= own {
		middle++
	}
	return figures[middle]
}

// usualOfPast is the median of the three best earlier figures. So one lucky run sets no standard, and to stay slow does
// not become the standard.
func usualOfPast(history []store.Figure) int64 {
	var figures []int64
	for _, f := range history[1:] {
		if fair(f) {
			figures = append(figures, f.Flops)
		}
	}
	if slices.Sort(figures); figures == nil {
		return 0
	}
	return figures[max(len(figures)-2, 0)]
}

// speed adds what a device's benchmarks show. A wrong result counts while it is the newest, or younger than since.
func (fs *findings) speed(d *Device, likes map[like][]int64, now time.Time, since time.Duration) {
	var others, past shortfall
	for _, s := range d.Speeds {
		if !d.counts(s, now) {
			continue
		}
		if text := wrongResults(s, now, since); text != "" {
			fs.add(Finding{Kind: Wrong, Device: d, Text: text}, s.Op())
		}
		if fair(s.History[0]) {
			figures := likes[likeOf(d, s)]
			others.note(s, usualOfOthers(figures, s.Flops), number.Count(len(figures)-1, "other device")+" of its model")
			past.note(s, usualOfPast(s.History), "its own past")
		}
	}
	for _, s := range []shortfall{others, past} {
		if s.modes != nil {
			*fs = append(*fs, Finding{Kind: Slow, Device: d, Modes: slices.Compact(s.modes), Text: s.text})
		}
	}
}

func wrongResults(s store.Speed, now time.Time, since time.Duration) string {
	day := func(f store.Figure) string { return f.Time.UTC().Format(time.DateOnly) }
	switch {
	case len(s.Suspects) > 0:
		return fmt.Sprintf("gave wrong results under load on %s, from %s", day(s.History[0]), number.Some(s.Suspects, 4))
	case s.Mismatches > 0:
		return "gave wrong results under load on " + day(s.History[0])
	case s.Wrong():
		return "gave two answers to one vector before its benchmark on " + day(s.History[0])
	}
	for _, f := range s.History {
		if f.Mismatches > 0 && now.Sub(f.Time) < since {
			return fmt.Sprintf("gave wrong results under load on %s, though none in its newest run", day(f))
		}
	}
	return ""
}

// shortfall gathers the modes in which a device is slow, and describes the worst.
type shortfall struct {
	modes []mma.Op
	worst float64
	text  string
}

func (f *shortfall) note(s store.Speed, usual int64, whose string) {
	share := float64(s.Flops) / float64(max(usual, 1))
	if share >= SlowBelow {
		return
	}
	if f.modes == nil || share < f.worst {
		f.worst, f.text = share, fmt.Sprintf("runs at under %.0f%% of the speed of %s: at worst %d%%, %s against %s",
			100*SlowBelow, whose, int(100*share), number.Flops(s.Flops), number.Flops(usual))
		if len(s.Throttled) > 0 {
			f.text += ", while throttled (" + number.Some(s.Throttled, 3) + ")"
		}
	}
	f.modes = append(f.modes, s.Op())
}
