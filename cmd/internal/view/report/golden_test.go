package report

import (
	"encoding/csv"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"
	"golang.org/x/net/html"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/cmd/internal/view/page"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

func check[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func written(t *testing.T, r Report, format string) string {
	t.Helper()
	var b strings.Builder
	if err := r.Write(t.Context(), &b, format); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

// samples returns each kind of report on the sample lab.
func samples(t *testing.T) map[string]Report {
	t.Helper()
	s, ctx := labtest.Store(t), t.Context()
	l := labtest.Lab(t, s)
	whole := func(names ...string) (devices []*lab.Device) {
		for _, name := range names {
			devices = append(devices, check(check(l.One(name)).Complete(ctx, s)))
		}
		return devices
	}
	compare := func(x, y string) *lab.Comparison {
		return check(lab.Compare(ctx, check(l.Source(x)), check(l.Source(y)), mma.OpFilter{}))
	}
	c := compare("sim-1", "lab-3")
	// The search may come to prefer another witness. This is 1 - 2^-25, whose last bit only Hopper keeps.
	c.Pairs[0].Witness = &lab.Witness{ScaledVector: mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x3c00}, B: []uint64{0x3c00}, C: 0xb3000000}}, X: 0x3f800000, Y: 0x3f7fffff}
	c.Pairs[0].Rules = lab.ActingRules(*c.Pairs[0].X.Twin, *c.Pairs[0].Y.Twin, c.Pairs[0].Witness)
	answers := check(l.Answers(ctx, s, labtest.VectorJob))
	for i, task := range answers.Job.Agents {
		if !task.Finished() {
			answers.Job.Agents[i].Reason = "the agent is offline" // without today's date
		}
	}
	later := laterLab(t)
	all := map[string]Report{
		"later":          Devices(later, later.Devices, false),
		"later_fleet":    Fleet(later),
		"later_evidence": Devices(later, later.Devices, true),
		"later_history":  History(later.Devices),
		"later_check":    Check(later.Devices, later.Attention(lab.DefaultSince), "findings", true),
		"later_diff":     Diff(check(lab.Compare(ctx, check(later.Source("partial")), check(later.Source("recorded")), mma.OpFilter{})), ""),
		"fleet":          Fleet(l),
		"summary":        Summary(l, "A summary", "Of the sample lab."),
		"device":         Devices(l, whole("lab-3", "lab-2", "lab-10", "bench", "sim-1", "lab-4", "lab-5", labtest.Hostile), false),
		"evidence":       Devices(l, whole("lab-3", labtest.Hostile), true),
		"history":        History(whole("lab-1", "lab-10", "lab-4", "lab-5", "lab-6", labtest.Hostile)),
		"check":          Check(l.Devices, l.Attention(lab.DefaultSince), "drift, outliers and failed verifications", true),
		"diff":           Diff(c, "my state"),
		"undecided":      Diff(compare("lab-4", labtest.Hostile), ""),
		"job":            Job(answers),
		"one":            Devices(l, whole(labtest.Hostile), false),
		"empty":          Fleet(lab.New(labtest.Now, nil, nil)),
	}
	maps.Copy(all, speedSamples(t))
	for name, r := range maps.Clone(all) {
		r.Full = true
		all[name] = r
		if r.Full = false; name == "fleet" || name == "device" || name == "later" {
			all["brief_"+name] = r
		}
	}
	return all
}

// laterLab has each kind of result that the first release lacks.
func laterLab(t *testing.T) *lab.Lab {
	t.Helper()
	var devices []store.Device
	for name, results := range map[string][]string{
		"partial": {labtest.Partial, labtest.AmpereBF16}, "directed": {labtest.Directed}, "recorded": {labtest.Consistent},
		"scaled": {labtest.Narrow, labtest.Scaled},
	} {
		r := labtest.Run(labtest.Card("Fixture "+name, "570.1"), 1, results...)
		if name == "scaled" {
			r.LeftOut = []protocol.LeftOut{{What: "mma.m16n8k32 e3m4→fp32", Reason: `unknown format "e3m4"`}, {What: labtest.Hostile, Reason: labtest.Hostile}}
		}
		r = check(protocol.DecodeResult(check(protocol.EncodeResult(r))))
		devices = append(devices, store.Device{Agent: name, Device: r.Device, Runs: []store.Run{lab.RunOf(r)}})
	}
	return lab.New(labtest.Now, nil, devices)
}

func TestExports(t *testing.T) {
	t.Setenv("CLICOLOR_FORCE", "")
	goldens := strings.Fields(`fleet.text fleet.csv fleet.markdown fleet.latex fleet.html device.text evidence.text history.text history.csv
		check.text check.json diff.text diff.json diff.csv diff.html undecided.text job.text job.csv one.json one.markdown empty.text
		later.text later.csv later.latex brief_later.text brief_fleet.text later_diff.text
		speed.text speed.csv speed_check.text`)
	extensions := map[string]string{"text": "txt", "json": "json", "csv": "csv", "markdown": "md", "latex": "tex", "html": "html"}
	checks := map[string]func(*testing.T, string){
		"text": checkText, "csv": checkCSV, "html": checkHTML, "markdown": checkMarkdown, "latex": checkLaTeX,
		"json": func(t *testing.T, got string) {
			if err := labtest.Conforms(t, []byte(got)); err != nil {
				t.Error(err)
			}
		},
	}
	for name, r := range samples(t) {
		for _, format := range append(Exports(), "text", "json") {
			if format == "latex-table" || format == "latex" && r.latex == nil || format != "text" && strings.HasPrefix(name, "brief_") {
				continue
			}
			t.Run(name+"."+format, func(t *testing.T) {
				got := written(t, r, format)
				if text.Lines(got) != got {
					t.Error("it holds a character that a terminal would obey")
				}
				checks[format](t, got)
				if slices.Contains(goldens, name+"."+format) && (name != "diff" || runtime.GOOS != "windows") {
					labtest.Golden(t, name+"."+extensions[format], strings.Replace(got, page.CSS, "/* page.css */\n", 1))
				}
			})
		}
	}
}

func checkText(t *testing.T, got string) {
	for line := range strings.Lines(got) {
		if ansi.StringWidth(line) > 100 {
			t.Errorf("wider than 100 columns: %s", line)
		}
	}
}

func checkCSV(t *testing.T, got string) {
	rows, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(got, "\uFEFF"))).ReadAll() // also: rows are of one length
	if err != nil {
		t.Fatal(err)
	}
	for _, cell := range slices.Concat(rows...) {
		for part := range strings.SplitSeq(cell, ";") {
			if strings.IndexAny(strings.TrimSpace(part), "=+@") == 0 {
				t.Errorf("a spreadsheet would run %q", cell)
			}
		}
	}
}

func checkHTML(t *testing.T, got string) {
	ids, links := map[string]bool{}, []string{}
	for node := range check(html.Parse(strings.NewReader(got))).Descendants() {
		if node.Type == html.ElementNode && slices.Contains([]string{"img", "script", "link", "iframe"}, node.Data) {
			t.Errorf("it has the element %s", node.Data)
		}
		for _, a := range node.Attr {
			switch a.Key {
			case "id":
				ids["#"+a.Val] = true
			case "href":
				links = append(links, a.Val)
			}
		}
	}
	for _, link := range links {
		if !ids[link] {
			t.Errorf("the link %s leads nowhere in the file", link)
		}
	}
}

func checkMarkdown(t *testing.T, got string) {
	fence := ""
	for line := range strings.Lines(got) {
		switch bare := strings.NewReplacer(`\\`, "", `\<`, "", `\[`, "", `\$`, "").Replace(line); {
		case line == fence:
			fence = ""
		case fence == "" && strings.HasPrefix(line, "```"):
			fence = line
		case fence == "" && strings.ContainsAny(bare, "<[$"):
			t.Errorf("live markup: %s", line)
		}
	}
	if fence != "" {
		t.Error("a fence is left open")
	}
}

func checkLaTeX(t *testing.T, got string) {
	if strings.Contains(got, `\input`) {
		t.Error("a name became a command")
	}
}

func TestLaTeXCompiles(t *testing.T) {
	program, all := testenv.Tool(t, "pdflatex"), samples(t)
	for _, name := range []string{"fleet", "empty", "later"} {
		dir := t.TempDir()
		every := tex(" !\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~ é ß ő 漢 ≥ → \x00")
		document := strings.Replace(written(t, all[name], "latex"), `\end{document}`, every+`\end{document}`, 1)
		if err := os.WriteFile(filepath.Join(dir, "table.tex"), []byte(document), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), program, "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "table.tex")
		cmd.Dir = dir
		if log, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(log), "Output written on table.pdf") {
			t.Errorf("%s: %v\n%s", name, err, log)
		}
	}
}

func TestSchemaRefuses(t *testing.T) {
	good := written(t, samples(t)["one"], "json")
	for _, change := range [][2]string{
		{`"simulated": false,`, ``}, {`"value": null`, `"value": 1`}, {`"batches"`, `"news": 1, "batches"`}, {`"unexplained"`, `"fine"`},
	} {
		if bad := strings.Replace(good, change[0], change[1], 1); bad == good || labtest.Conforms(t, []byte(bad)) == nil {
			t.Errorf("the schema lets %s become %s", change[0], change[1])
		}
	}
}
