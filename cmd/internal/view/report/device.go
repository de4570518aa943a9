package report

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

// Devices says what some devices of a lab do. If withEvidence is set, its pages also show each verdict's vectors,
// which JSON holds whenever the devices do.
func Devices(l *lab.Lab, devices []*lab.Device, withEvidence bool) Report {
	found := func() []lab.Finding {
		var listed []*lab.Device // the lab knows its own devices, not the copies that hold their evidence
		for _, d := range l.Devices {
			if slices.ContainsFunc(devices, func(e *lab.Device) bool { return e.Address == d.Address }) {
				listed = append(listed, d)
			}
		}
		return l.Findings(listed, lab.DefaultSince)
	}
	return Report{
		page: func(w *writer) page.Section {
			var s page.Section
			w.abridge = w.abridge && !withEvidence
			findings := found()
			for _, d := range devices {
				own := slices.DeleteFunc(slices.Clone(findings), func(f lab.Finding) bool {
					return f.Device.Address != d.Address || f.Kind == lab.Verification
				})
				part := w.fitting(func() page.Section { return w.device(d, own) })
				part.Add(w.speedSection(d))
				if w.medium != plain && d.Agent != "" {
					part.Add(page.Titled("History", historyBlocks(d)...))
				}
				if withEvidence {
					part.Add(evidenceSection(d))
				}
				if len(devices) == 1 {
					return part
				}
				s.Blocks = append(s.Blocks, part)
			}
			return s
		},
		json:  func(w *writer, out io.Writer) error { return w.devicesJSON(out, devices, found(), nil) },
		csv:   func(w *writer, s *sheet) { w.devicesCSV(s, devices) },
		latex: func(out io.Writer) error { return latex(out, devices) },
		cited: devices,
	}
}

func evidenceSection(d *lab.Device) page.Section {
	s := page.Section{Title: "Evidence"}
	for _, m := range d.Modes {
		s.Add(evidence(m))
	}
	return s
}

func (w *writer) device(d *lab.Device, findings []lab.Finding) page.Section {
	if w.brief {
		return w.briefDevice(d, findings)
	}
	s := page.Section{Title: d.Address + ": " + d.Name, Marks: d.Marks(), Anchor: w.anchor(d)}
	s.Add(identity(d))
	s.Add(cautions(d)...)
	s.Add(page.Titled("Needs attention", w.findingList(findings)))
	s.Add(w.results(d)...)
	return s
}

// results is the part of a device's report that follows from its modes alone.
func (w *writer) results(d *lab.Device) []page.Block {
	calls, d := callSections(d)
	if calls != nil && d.Modes == nil {
		return calls
	}
	blocks := []page.Block{
		page.Titled("Features", w.paperTable(entriesOf(d), "")),
		page.Titled("Verification", append(w.verdicts(d), counterexamples(d)...)),
		page.Titled("In plain words", w.plainWords(d)),
		page.Titled("Known GPUs", w.knownGPUs(d)...),
		page.Titled("Further features", furtherTable(d)),
		page.Titled("Not run", w.notRun(d)...),
	}
	if w.medium != plain {
		blocks = slices.Insert(blocks, 0, page.Block(page.Titled("The accumulator", accumulators(d)...)))
	}
	return append(calls, blocks...)
}

func identity(d *lab.Device) page.Facts {
	facts := page.Facts{
		{"Labels", labels(d.Labels)}, {"UUID", d.UUID}, {"PCI", d.PCI}, {"Compute capability", d.ComputeCapability},
		{"SMs", strings.TrimPrefix(strconv.Itoa(d.SMs), "0")}, {"Subgroup size", strings.TrimPrefix(strconv.Itoa(d.SubgroupSize), "0")},
		{"Float controls", d.FloatControls}, {"Driver", d.Driver}, {"OS", d.OS},
	}
	if d.Agent != "" && !d.Imported {
		facts = append(facts, [2]string{"Agent", presence(d.Online)})
	}
	if len(d.Modes) > 0 {
		byTime := func(x, y lab.Mode) int { return x.Run.Time.Compare(y.Run.Time) }
		oldest, newest := slices.MinFunc(d.Modes, byTime).Run, slices.MaxFunc(d.Modes, byTime).Run
		when := stamp(newest.Time) + ", by tcprobe " + newest.Version
		if oldest != newest {
			when += "; some modes as early as " + oldest.Time.UTC().Format(time.DateOnly)
		}
		facts = append(facts, [2]string{"Probed", when})
	}
	return slices.DeleteFunc(facts, func(f [2]string) bool { return f[1] == "" })
}

func identityLine(d *lab.Device) string {
	var facts []string
	for _, f := range identity(d) {
		facts = append(facts, f[0]+": "+f[1])
	}
	return strings.Join(facts, ". ")
}

func presence(online bool) string {
	if online {
		return "online"
	}
	return "offline"
}

func statusTone(s lab.Status) page.Tone {
	if s == lab.Failed {
		return page.Bad
	}
	return page.Warn
}

func cautions(d *lab.Device) []page.Block {
	var blocks []page.Block
	if d.Simulated {
		blocks = append(blocks, page.Para{Text: "Simulated: these results come from a software model, not from hardware.", Tone: page.Warn})
	}
	if d.Imported {
		blocks = append(blocks, page.Para{Text: "Imported: these results came from a file, and no agent signed them.", Tone: page.Warn})
	}
	if d.Status != lab.OK {
		blocks = append(blocks, page.Para{Text: fullStop(sentenceCase(string(d.Status)) + ": " + oneLine(d.Reason)), Tone: statusTone(d.Status)})
	}
	for _, text := range d.Unread() {
		blocks = append(blocks, page.Para{Text: "Left out: " + text, Tone: page.Warn})
	}
	if d.Pending != "" {
		blocks = append(blocks, page.Para{Text: fullStop("A newer result is to come: " + oneLine(d.Pending)), Tone: page.Quiet})
	}
	return blocks
}

// oneLine joins the lines of a message that was written for a terminal.
func oneLine(s string) string { return strings.Join(strings.Fields(s), " ") }

// notRunList lists the skipped modes by their reason.
func (w *writer) notRunList(d *lab.Device) page.List {
	var reasons tally[protocol.Skipped, mma.Op]
	all := d.ModeList()
	for _, s := range d.Skipped {
		reasons.add(protocol.Skipped{Reason: s.Reason, Failed: s.Failed}, s.Op())
		all = append(all, s.Op())
	}
	var list page.List
	for _, s := range reasons.keys {
		lead := page.Span{Text: "Skipped", Tone: page.Lead}
		if s.Failed {
			lead = page.Span{Text: "Failed", Tone: page.Bad}
		}
		lead.Text += " in " + w.describe(reasons.of[s], all) + ":"
		list = append(list, []page.Span{lead, {Text: fullStop(oneLine(s.Reason))}})
	}
	return list
}

// notRun is that list, with the compiler's log of the modes that failed.
func (w *writer) notRun(d *lab.Device) []page.Block {
	blocks := []page.Block{w.notRunList(d)}
	for _, s := range d.Skipped {
		if s.Log != "" {
			log := page.Code(strings.Split(strings.TrimSpace(strings.ReplaceAll(s.Log, "\r\n", "\n")), "\n"))
			blocks = append(blocks, page.Section{Title: "The driver's log for " + s.Op().String(), Folded: true, Blocks: []page.Block{log}})
		}
	}
	return blocks
}

// findingList writes findings. Devices with the same one share a line, as after a driver update across the lab.
func (w *writer) findingList(findings []lab.Finding) page.List {
	const mostNamed = 12
	var alike tally[string, lab.Finding]
	for _, f := range findings {
		alike.add(w.findingText(f), f)
	}
	var list page.List
	for _, text := range alike.keys {
		same := alike.of[text]
		item := []page.Span{{Text: sentenceCase(string(same[0].Kind)) + ":", Tone: page.Bad}}
		if len(same) > 1 {
			item = append(item, page.Span{Text: "each of"})
		}
		devices := make([]*lab.Device, len(same))
		for i, f := range same {
			devices[i] = f.Device
		}
		item = append(append(item, mentions(devices, mostNamed)...), page.Span{Text: text})
		if f := same[0]; f.Peer != nil && w.medium == website {
			item = append(item, page.Span{Text: "Compare them", Link: page.Link{Device: f.Device.Address, Against: f.Peer.Address}})
		}
		list = append(list, item)
	}
	return list
}

func (w *writer) findingText(f lab.Finding) string {
	among := f.Device.ModeList()
	if f.Kind == lab.Wrong || f.Kind == lab.Slow {
		among = append(among, slices.DeleteFunc(f.Device.TimedModes(), func(op mma.Op) bool { return slices.Contains(among, op) })...)
	}
	return fmt.Sprintf("%s. This holds in %s.", f.Text, w.describe(f.Modes, among))
}
