package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Fleet says which devices of a lab give the same bits.
func Fleet(l *lab.Lab) Report {
	return Report{
		page: func(w *writer) page.Section { return w.fitting(func() page.Section { return w.fleet(l) }) },
		json: func(w *writer, out io.Writer) error {
			return w.devicesJSON(out, l.Devices, l.Findings(l.Devices, lab.DefaultSince), l)
		},
		csv:   func(w *writer, s *sheet) { w.devicesCSV(s, l.Devices) },
		latex: func(out io.Writer) error { return latex(out, l.Devices) },
		cited: l.Devices,
	}
}

func (w *writer) fleet(l *lab.Lab) page.Section {
	s := page.Section{Title: "The lab"}
	items := l.Attention(lab.DefaultSince)
	findings := lab.FindingsIn(items)
	if w.medium == plain {
		s.Add(page.Para{Text: headcount(l)})
	} else {
		s.Add(tiles(l, findings, len(items)-len(findings)))
	}
	if len(l.Devices) == 0 {
		s.Add(page.Para{Text: `No device is known yet. Enrol a machine with "tcprobe invite", or take in a file with "tcprobe import".`})
	} else if !slices.ContainsFunc(l.Devices, func(d *lab.Device) bool { return !d.Simulated }) {
		s.Add(page.Para{Text: "Every device here is simulated: nothing below was measured on hardware.", Tone: page.Warn})
	}
	s.Add(w.attention(l, items))
	classes := page.Titled("Which devices give the same bits")
	if w.medium == plain {
		classes.Add(groupTable(l))
		classes.Add(w.classTables(l)...)
	} else {
		classes.Add(w.grid(l, findings))
	}
	if len(l.Groups) > 0 {
		classes.Add(page.Para{Text: w.classKey(l), Tone: page.Quiet})
	}
	if s.Add(classes); w.medium != plain {
		s.Add(page.Titled("Groups", groupTable(l)))
	}
	s.Add(w.labSpeeds(l))
	if w.medium == website {
		s.Add(page.Titled("Latest jobs", jobTable(l.Jobs[:min(len(l.Jobs), 3)])))
	} else {
		s.Add(page.Titled("Your own vectors", vectorJobs(l.Jobs)))
	}
	if w.brief {
		s.Add(fullHint(`every mode and for what each group does, or name a device`))
	} else {
		s.Add(page.Titled("What each group does", w.groupFeatures(l)))
	}
	if w.medium == htmlFile {
		s.Add(page.Titled("Devices", w.profiles(l)...))
	}
	return s
}

func count(devices []*lab.Device, has func(*lab.Device) bool) int {
	n := 0
	for _, d := range devices {
		if has(d) {
			n++
		}
	}
	return n
}

// makeUp counts devices, such as "5 devices (2 simulated, 1 imported)".
func makeUp(devices []*lab.Device) string {
	var marks []string
	if n := count(devices, func(d *lab.Device) bool { return d.Simulated }); n > 0 {
		marks = append(marks, number.Grouped(n)+" simulated")
	}
	if n := count(devices, func(d *lab.Device) bool { return d.Imported }); n > 0 {
		marks = append(marks, number.Grouped(n)+" imported")
	}
	if marks == nil {
		return number.Count(len(devices), "device")
	}
	return number.Count(len(devices), "device") + " (" + strings.Join(marks, ", ") + ")"
}

func online(l *lab.Lab) (n int) {
	for _, a := range l.Agents {
		if a.Online {
			n++
		}
	}
	return n
}

func headcount(l *lab.Lab) string {
	return fmt.Sprintf("%s in %s. %d of %s online. As of %s.", makeUp(l.Devices), number.Count(len(l.Groups), "group"),
		online(l), number.Count(len(l.Agents), "agent"), stamp(l.Now))
}

func tiles(l *lab.Lab, findings []lab.Finding, others int) page.Tiles {
	figure, label, _ := strings.Cut(makeUp(l.Devices), " ")
	flagged := map[*lab.Device]bool{}
	for _, f := range findings {
		flagged[f.Device] = true
	}
	alarm := func(n int, label string, tone page.Tone) page.Tile {
		if n == 0 {
			tone = ""
		}
		return page.Tile{Figure: number.Grouped(n), Label: label, Tone: tone}
	}
	return page.Tiles{
		{Figure: figure, Label: label},
		{Figure: number.Grouped(online(l)) + " of " + number.Grouped(len(l.Agents)), Label: "agents online"},
		{Figure: number.Grouped(len(l.Groups)), Label: "groups, by the bits that they give"},
		alarm(len(flagged), "drifted, outlying or unexplained", page.Bad),
		alarm(others, "failed, waiting, stale or otherwise wrong", page.Warn),
	}
}

// troubles lists the devices that are failed, skipped, waiting or stale, by their reason.
func troubles(devices []*lab.Device) page.List {
	const mostNamed = 12
	type trouble struct {
		status lab.Status
		reason string
	}
	var alike tally[trouble, *lab.Device]
	for _, d := range devices {
		if d.Status != lab.OK {
			alike.add(trouble{d.Status, d.Reason}, d)
		}
		for _, text := range d.Unread() {
			alike.add(trouble{"left out", text}, d)
		}
		if d.Pending != "" {
			alike.add(trouble{lab.Waiting, d.Pending}, d)
		}
	}
	var list page.List
	for _, t := range alike.keys {
		item := []page.Span{{Text: sentenceCase(string(t.status)) + ":", Tone: statusTone(t.status)}}
		item = append(item, mentions(alike.of[t], mostNamed)...)
		list = append(list, append(item, page.Span{Text: "— " + fullStop(oneLine(t.reason))}))
	}
	return list
}

func groupSpan(g *lab.Group) page.Span { return page.Span{Text: g.Name, Class: g.Index + 1} }

func groupTable(l *lab.Lab) page.Table {
	const mostNamed = 6
	t := page.Table{Head: []string{"Group", "Models", "Devices"}}
	for _, g := range l.Groups {
		t.Rows = append(t.Rows, []page.Span{groupSpan(g), {Text: census(g.Devices)}, {Text: lab.Addresses(g.Devices, mostNamed)}})
	}
	return t
}

// classSpan names the class of a device in a mode.
func classSpan(d *lab.Device, mode mma.Op) page.Span {
	switch m, ok := d.Mode(mode); {
	case ok && m.Class != nil:
		return groupSpan(m.Class.First)
	case ok && m.Verification.Status == probes.Unstable:
		return page.Span{Text: "≠", Tone: page.Bad}
	}
	return page.Span{}
}

// classTables has a row for each mode and a column for each group, in as many tables as that takes.
func (w *writer) classTables(l *lab.Lab) []page.Block {
	const mostColumns = 12
	var tables []page.Block
	for groups := range slices.Chunk(l.Groups, mostColumns) {
		t := page.Table{Head: []string{"Formats", "Instruction"}}
		for _, g := range groups {
			t.Head = append(t.Head, g.Name)
		}
		type class struct {
			name  string
			tone  page.Tone
			index int
		}
		var ops []mma.Op
		var rows [][mostColumns]class
		for _, p := range l.Modes {
			var row [mostColumns]class
			for i, g := range groups {
				s := classSpan(g.Devices[0], p.Op)
				row[i] = class{s.Text, s.Tone, s.Class}
			}
			if row != [mostColumns]class{} {
				ops, rows = append(ops, p.Op), append(rows, row)
			}
		}
		for _, row := range mergeIf(w.brief, ops, rows) {
			spans := page.Cells(row.formats, row.instructions)
			for _, c := range row.value[:len(groups)] {
				if c.name == "" {
					c = class{name: "·", tone: page.Quiet}
				}
				spans = append(spans, page.Span{Text: c.name, Tone: c.tone, Class: c.index})
			}
			t.Rows = append(t.Rows, spans)
		}
		tables = append(tables, t)
	}
	return tables
}

func (w *writer) classKey(l *lab.Lab) string {
	var vectors, versions []int
	unstable, divided := false, false
	for _, p := range l.Modes {
		for _, c := range p.Classes {
			vectors, versions = append(vectors, c.Fingerprint.Vectors), append(versions, c.Fingerprint.Version)
			divided = divided || c.Twins != 0
		}
		unstable = unstable || len(p.Unstable) > 0
	}
	var key string
	if len(vectors) > 0 {
		n := number.Count(slices.Min(vectors), "vector")
		if slices.Min(vectors) != slices.Max(vectors) {
			n += " or more"
		}
		key = "Each cell names a class. Within one mode, the devices of a class are the same on " + n + ", which is not a proof. "
		if divided {
			key += "Some classes have one fingerprint, but verified twins that differ on a witness. " +
				"Devices with that fingerprint and no verified twin have a class of their own. "
		}
		if slices.Min(versions) != slices.Max(versions) {
			key += "Some fingerprints are of another version and cannot be compared, so different names may hide equal bits: " +
				"upgrade those agents. "
		}
	}
	if l.Groups[len(l.Groups)-1].Simulated {
		key += "Names with S and a number are simulated, and are never compared with real devices. "
	}
	if unstable {
		key += "≠ is unstable, and has no class. "
	}
	if w.brief {
		key += "A row with several modes holds for each, and does not compare them. "
	}
	if w.medium != plain {
		return key + "A boxed cell with ! has a finding, and an empty one has no result."
	}
	return key + "· is a mode with no result."
}

// groupFeatures is the paper's table across the lab. A group's instructions with the same row appear only once.
func (w *writer) groupFeatures(l *lab.Lab) page.Table {
	var entries []entry
	var scratch footnotes
	for _, g := range l.Groups {
		// The members' fingerprints are equal, but one may have been verified further than another.
		for _, results := range distinct(g.Devices).keys {
			seen := map[paperRow]bool{}
			for _, m := range results.Modes {
				row := scratch.row(m.Result)
				if row.mode.Instruction, row.mode.K = "", 0; !seen[row] && m.K == largestK(results, m.Op()) {
					seen[row] = true
					entries = append(entries, entry{g.Name, m.Result})
				}
			}
		}
	}
	t := w.paperTable(entries, "Groups")
	t.Notes = append(t.Notes, "This shows the largest shape of each instruction, and leaves out those that repeat a row. "+
		`"tcprobe report DEVICE" shows them all.`)
	return t
}

// largestK is the k of the device's largest shape of a mode's family and formats.
func largestK(d *lab.Device, mode mma.Op) (k int) {
	for _, m := range d.Modes {
		if m.In == mode.In && m.Out == mode.Out && m.Variant == mode.Variant && m.Op().Family() == mode.Family() {
			k = max(k, m.K)
		}
	}
	return k
}

// distinct collects devices of one model that share all their results, under the first of them.
func distinct(devices []*lab.Device) tally[*lab.Device, *lab.Device] {
	var same tally[*lab.Device, *lab.Device]
	first := map[string]*lab.Device{}
	for _, d := range devices {
		key := fmt.Appendf(nil, "%q %#v %v", d.Marked(d.Name), d.Skipped, d.LeftOut)
		for _, m := range d.Modes {
			key = fmt.Appendf(key, "%p", m.Result)
		}
		if first[string(key)] == nil {
			first[string(key)] = d
		}
		same.add(first[string(key)], d)
	}
	return same
}

// profiles holds the report of each device, once for all that share it.
func (w *writer) profiles(l *lab.Lab) []page.Block {
	var blocks []page.Block
	same := distinct(l.Devices)
	for _, first := range same.keys {
		devices := same.of[first]
		s := page.Section{Title: first.Name + ": " + lab.Addresses(devices, 3), Marks: first.Marks()}
		t := page.Table{Head: []string{"Device", "Identity", "Status"}}
		for _, d := range devices {
			t.Rows = append(t.Rows, page.Cells(d.Label(), identityLine(d), strings.TrimSuffix(string(d.Status)+": "+oneLine(d.Reason), ": ")))
		}
		// A link to something inside a folded section opens it.
		s.Folded, s.Blocks = true, []page.Block{page.Section{Anchor: w.anchor(devices...), Blocks: []page.Block{t}}}
		s.Add(w.results(first)...)
		blocks = append(blocks, s)
	}
	return blocks
}
