package report

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

func fiveCards(t *testing.T) Report {
	t.Helper()
	found, err := device.Find(t.Context(), strings.Fields("sim:v100 sim:a100 sim:h100 sim:w7900 sim:mi300x"))
	check(0, err)
	var results []protocol.DeviceResult
	for _, f := range found {
		filter := mma.Filter{In: mma.FP16, Instruction: map[bool]string{true: "mfma", false: "wmma"}[f.ID == "sim:mi300x"]}
		if f.ID != "sim:a100" {
			filter.Out = mma.FP32
		}
		r, err := f.Probe(t.Context(), device.Request{Filter: mma.OpFilter{Filter: filter}, Verify: 300, Seed: 29})
		check(0, err)
		results = append(results, r)
	}
	l := lab.Local(results)
	return Devices(l, l.Devices, false)
}

// compilesInAPaper checks a table in two columns of IEEE's class, with no package, and that it stays within the page.
func compilesInAPaper(t *testing.T, table string) {
	t.Helper()
	dir := t.TempDir()
	const paper = `\documentclass[conference]{IEEEtran}
\begin{document}
See Table~\ref{tab:tcprobe}.
\input{table}
\end{document}`
	check(0, os.WriteFile(filepath.Join(dir, "table.tex"), []byte(table), 0o600))
	check(0, os.WriteFile(filepath.Join(dir, "paper.tex"), []byte(paper), 0o600))
	if exec.Command(testenv.Tool(t, "kpsewhich"), "IEEEtran.cls").Run() != nil {
		testenv.Skip(t, "needs IEEEtran.cls, which Debian has in texlive-publishers")
	}
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex")
	cmd.Dir = dir
	log, err := cmd.CombinedOutput()
	labels, _ := os.ReadFile(filepath.Join(dir, "paper.aux"))
	if err != nil || strings.Contains(string(log), "Overfull") || strings.Contains(string(log), "Float too large") || !strings.Contains(string(labels), "tab:tcprobe") {
		t.Errorf("%v\n%s\n%s", err, log, table)
	}
}

func TestOneTableHoldsFiveCards(t *testing.T) {
	table := written(t, fiveCards(t), "latex-table")
	for words, want := range map[string]int{`\begin{table*}`: 1, `\device{`: 5, "seed 29": 5, "with binary32 output": 1, `1 $-$ 1$\times$1`: 1, "Probed with tcprobe": 1, "$2^{-25}$": 1} {
		if got := strings.Count(table, words); got != want {
			t.Errorf("%s is there %d times, want %d:\n%s", words, got, want, table)
		}
	}
	compilesInAPaper(t, table)
}

func TestTheTableTakesAnyNameAndVerdict(t *testing.T) {
	for _, name := range []string{"fleet", "later"} {
		compilesInAPaper(t, written(t, samples(t)[name], "latex-table"))
	}
}

func TestATableIsRefusedBeforeItOutgrowsAPage(t *testing.T) {
	var results []protocol.DeviceResult
	var table string
	for n := range 80 {
		results = append(results, labtest.Run(protocol.Device{ID: fmt.Sprint("cuda:", n), Name: fmt.Sprint("Card ", n)}, 1, labtest.Ampere))
		l := lab.Local(results)
		if r := Fleet(l); r.Write(t.Context(), io.Discard, "latex-table") == nil {
			table = written(t, r, "latex-table")
		}
	}
	if rows := strings.Count(table, `\device{`); rows < 25 || rows == len(results) {
		t.Fatalf("the largest table has %d rows", rows)
	}
	compilesInAPaper(t, table)
}
