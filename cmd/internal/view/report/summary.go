package report

import (
	"slices"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Summary is [Fleet] with a short page for a lab of a few devices: the paper's table for each, and its headlines.
func Summary(l *lab.Lab, title, story string) Report {
	r := Fleet(l)
	r.page = func(w *writer) page.Section {
		s := page.Titled(title, page.Para{Text: story}, w.itemList(slices.DeleteFunc(l.Attention(lab.DefaultSince), func(i lab.Item) bool {
			return i.Kind != lab.AgentFault && i.Kind != lab.WrongClock // each device's section has its own
		})))
		if !slices.ContainsFunc(l.Devices, func(d *lab.Device) bool { return device.IsGPU(d.ID) }) {
			s.Add(page.Para{Text: `No GPU was probed: "tcprobe doctor" says why. A simulated device is a software model.`, Tone: page.Warn})
		}
		for _, simulated := range []bool{false, true} {
			for _, d := range l.Devices {
				if d.Simulated == simulated {
					s.Add(w.summary(d))
				}
			}
		}
		s.Add(page.Para{Text: "Each table shows the usual instruction for each pair of formats. " + paperKey + roundingKey, Tone: page.Quiet})
		return s
	}
	return r
}

func (w *writer) summary(d *lab.Device) page.Section {
	var entries []entry
	for _, m := range d.Modes {
		if usual, _ := (mma.OpFilter{Filter: mma.Filter{In: m.In, Out: m.Out}}).Pick(d.ModeList()); m.Op() == usual {
			entries = append(entries, entry{Result: m.Result})
		}
	}
	t := w.paperTable(entries, "")
	t.Notes = t.Notes[1:] // the tables share one key
	headlines := slices.Concat(troubles([]*lab.Device{d}), w.verdicts(d), w.headlines(d))
	s := page.Titled(d.Address+": "+d.Name, t, headlines)
	s.Marks = d.Marks()
	return s
}

// lookalikes names the known GPUs that match a device in each mode that they share with it. It leaves out a simulated
// device's own model.
func (w *writer) lookalikes(d *lab.Device) []string {
	w.findKnown(d)
	var names []string
	for _, g := range twin.Catalogue() {
		shared, same, name := 0, 0, g.Name
		for _, m := range d.Modes {
			if _, ok := g.EntryOp(m.Op()); ok {
				if m.Verification.Status == probes.Consistent {
					return nil // a recording has no fingerprint
				}
				shared++
				for _, match := range w.known(m.Result) {
					if match.GPU == g.Name {
						same, name = same+1, max(name, match.Name())
					}
				}
			}
		}
		if shared > 0 && same == shared && (!d.Simulated || d.Name != g.Name) {
			names = append(names, name)
		}
	}
	return names
}
