package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/fleettest"
	"github.com/tcprobe/tcprobe/protocol"
)

// inProcess runs a command on a lab, and reads its JSON.
func inProcess(t *testing.T, s *store.Store, result any, args ...string) error {
	t.Helper()
	var out bytes.Buffer
	root := newRoot()
	root.SetOut(&out)
	root.SetErr(io.Discard)
	at := slices.Index(append(args, "--"), "--")
	root.SetArgs(slices.Insert(slices.Clone(args), at, "--format", "json", "--state", s.Dir))
	if err := root.ExecuteContext(t.Context()); err != nil {
		return err
	}
	return json.Unmarshal(out.Bytes(), result)
}

// confusingLab has these agents and imports, each with a failed device that is named after its machine's number.
func confusingLab(t *testing.T, agents, imports []string) *store.Store {
	s := labtest.Empty(t)
	run := func(i int) protocol.DeviceResult {
		r := labtest.Run(labtest.Card(fmt.Sprint("card ", i), "570.1"), 1)
		r.Error, r.UUID = "it broke", ""
		return r
	}
	fleettest.Check(s.Update(t.Context(), func(tx *store.Tx) error {
		for i, name := range agents {
			id, r := fmt.Sprint("id", i), run(i)
			labtest.Enrol(tx, id, nil, r.Device, r)
			fleettest.Must(tx.Greet(id, protocol.Hello{Name: name, Devices: []protocol.Device{r.Device}}))
		}
		return nil
	}))
	for i, name := range imports {
		fleettest.Must(s.Import(t.Context(), name, run(len(agents)+i)))
	}
	return s
}

// shellWords splits a command that holds only bare and single-quoted words.
func shellWords(line string) (words []string) {
	for _, word := range regexp.MustCompile(`(?:'[^']*'|\\'|[^ '])+`).FindAllString(line, -1) {
		words = append(words, regexp.MustCompile(`'([^']*)'|\\(')`).ReplaceAllString(word, "$1$2"))
	}
	return words
}

// checkNames types each address and command that is printed for a lab, and checks that it reaches exactly its target.
func checkNames(t *testing.T, agents, imports []string) {
	t.Helper()
	s := confusingLab(t, agents, imports)
	l := fleettest.Must(lab.Load(t.Context(), s))
	fail := func(what string, got any, err error) {
		t.Fatalf("with the agents %q and the imports %q, %s reaches %+v: %v", agents, imports, what, got, err)
	}
	for _, item := range l.Attention(lab.DefaultSince) {
		d := item.Device
		if d == nil {
			continue
		}
		for _, address := range []string{text.Line(d.Address), text.Line(d.Machine)} {
			var shown struct{ Devices []struct{ Name string } }
			if err := inProcess(t, s, &shown, "report", "--", address); err != nil || len(shown.Devices) != 1 || shown.Devices[0].Name != d.Name {
				fail("report "+address, shown, err)
			}
			var loss store.Loss
			err := inProcess(t, s, &loss, "agents", "forget", "--dry-run", "--", address)
			wholeAgent := !d.Imported && address == text.Line(d.Machine)
			if err != nil || loss.Results != 1 || loss.Devices[0].Address != d.Address || (len(loss.Agents) == 1) != wholeAgent {
				fail("forget "+address, loss, err)
			}
		}
		if _, model, _ := lab.Simulation(d.Address); model || device.IsLocal(d.Address) {
			fail("diff "+d.Address, "a device of this machine", nil)
		}
		line := report.Shell("").Commands(item)[0]
		var done struct {
			Agents  []store.Task
			Devices []store.DeviceLoss
		}
		if words := shellWords(line)[1:]; d.Imported {
			if err := inProcess(t, s, &done, slices.Insert(words, 2, "--dry-run")...); err != nil || len(done.Devices) != 1 || done.Devices[0].Address != d.Address {
				fail(line, done, err)
			}
		} else if err := inProcess(t, s, &done, words...); err != nil || len(done.Agents) != 1 || done.Agents[0].Name != d.Agent {
			fail(line, done, err)
		}
	}
}

func TestEachPrintedAddressReachesItsTarget(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the commands are read as a POSIX shell would")
	}
	t.Parallel()
	checkNames(t, []string{"LAB-07", "B12", "B12/pc", "rack[3]", "rack3"}, []string{"lab-07"})
	families := [][]string{
		{"a", "A", "a+imported", "A+imported", "+a+imported", "a/cuda:0", "+a/cuda:0", "a/b", "a/", "a+imported/cuda:0"},
		{"*", "?", "[a]", "a", `\a`, "-a", "a b", "it's", "id0", "ID1", "É", "é"},
		{"\x1b", `\x1b`, `+\x1b`, "sim:a100", "+sim:a100", "twin:x", "cuda:0", "exec:x", "vulkan:1", "cpu", "card 0"},
	}
	random := rand.New(rand.NewPCG(1, 22))
	for i := range 9 {
		draw := func() []string {
			names := slices.Clone(families[i%len(families)])
			random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
			return names[:3+random.IntN(4)]
		}
		checkNames(t, draw(), draw())
	}
}

func TestAnAmbiguousNameDeletesNothing(t *testing.T) {
	t.Parallel()
	s := confusingLab(t, []string{"LAB-07", "rack[3]", "rack3"}, []string{"lab-07"})
	fleettest.WantError(t, inProcess(t, s, nil, "agents", "forget", "lab-07", "--yes"), `could mean "LAB-07" or "lab-07+imported"`)
	var shown struct{ Devices []struct{ Device string } }
	fleettest.Check(inProcess(t, s, &shown, "report", "lab-07/cuda:0"))
	if got := fmt.Sprint(shown.Devices); got != "[{LAB-07/cuda:0} {lab-07+imported/cuda:0}]" {
		t.Errorf("report shows %s", got)
	}

	// A series for rack[3] does not pass to rack3.
	fleettest.Check(inProcess(t, s, new(any), "run", "--agent", "rack[3]", "--every", "1h"))
	term := fleettest.Must(s.Schedules(t.Context()))[0].Selectors.Agents[0]
	before, _ := fleettest.Must(s.Names(t.Context())).Match(term)
	fleettest.Check(s.Rename(t.Context(), "rack[3]", "desk"))
	if after, _ := fleettest.Must(s.Names(t.Context())).Match(term); len(before) != 1 || !strings.Contains(before[0].Name, "[") || after != nil {
		t.Errorf("the series is for %v, and after the rename for %v", before, after)
	}
}
